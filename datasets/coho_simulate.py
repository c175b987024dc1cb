"""Write the simulated coho data in coho_simulated/:  python datasets/coho_simulate.py

From Newman (2000) come the releases, the ranges of effort (97,000 to 127,000 boat-days, 66 to 84% Canadian) and the
true parameters, which are the empirical Bayes estimates of his Table 2. The coast is illustrative, the effort's
pattern is made up, and the recoveries are simulated fish by fish.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from fishstan.salmon.likelihood.fish import simulate_fish

WEEKS, MOUTH, SEED = 16, 47.0, 2000
EDGES = np.array([42.0, 42.7, 44.0, 45.1, 45.8, 46.6, 47.5, 48.0, 48.5, 49.4, 50.9, 51.9, 54.7])
US = ["Brookings", "Coos Bay", "Newport", "Tillamook", "Astoria", "Grays Harbor", "Quillayute", "Cape Flattery"]
CANADA = ["SW Vancouver Island", "NW Vancouver Island", "Central BC", "Northern BC"]
SHARE = np.array([8, 24, 22, 9, 8, 11, 7, 11, 36, 30, 12, 22])  # of each country's effort, before noise
YEARS = pd.DataFrame(
    [
        (1986, 150_498, 121_000, 0.78, 5.39, 2.26, 7.20, 3.93, 31.95, 1.95),
        (1987, 63_360, 109_000, 0.70, 1.42, 1.99, 3.67, 4.01, 42.69, 25.83),
        (1988, 76_714, 127_000, 0.66, 6.61, 2.36, 4.58, 3.33, 29.57, 0.76),
        (1989, 78_760, 112_000, 0.69, 4.28, 2.13, 12.84, 10.18, 37.45, 0.86),
        (1990, 70_584, 104_000, 0.79, 2.43, 2.72, 19.51, 3.49, 31.94, 42.46),
        (1991, 80_082, 97_000, 0.84, 5.77, 2.92, 16.01, 3.02, 32.13, 19.91),
    ],
    columns=["cohort", "releases", "effort", "canada", "survival", "initial", "q_us", "q_canada", "move1", "move2"],
).set_index("cohort")


def effort(rng, total, canadian_share):
    """[fleet, week, area]: a summer peak with noise. U.S. waters close after week 13, and for one week in six."""
    week = np.arange(1, WEEKS + 1)[:, None]
    pattern = SHARE * np.exp(-0.5 * ((week - 6.5) / 4) ** 2) * rng.gamma(8, 1 / 8, (WEEKS, len(SHARE)))
    american = np.arange(len(SHARE)) < len(US)
    fleets = [
        pattern * american * (week <= 13) * (rng.random(pattern.shape) > 1 / 6),
        pattern * ~american * (week <= 15),
    ]
    shares = 1 - canadian_share, canadian_share
    return np.rint([total * share * fleet / fleet.sum() for fleet, share in zip(fleets, shares, strict=True)])


def tables():
    rng, rows = np.random.default_rng(SEED), []
    for cohort, year in YEARS.iterrows():
        fishing = effort(rng, year["effort"], year["canada"])
        theta, q = {**year, "initial2": 2.0, "mortality": 0.0}, year[["q_us", "q_canada"]].to_numpy()
        _, recovered = simulate_fish(rng, int(year["releases"]), fishing, EDGES, MOUTH, theta, q)
        for (t, a), count in np.ndenumerate(recovered):
            rows.append((cohort, t + 1, (US + CANADA)[a], int(fishing[:, t, a].sum()), int(count)))
    cells = pd.DataFrame(rows, columns=["cohort", "week", "area", "effort", "recoveries"])
    areas = pd.DataFrame({"area": US + CANADA, "country": ["US"] * len(US) + ["Canada"] * len(CANADA)})
    return {
        "releases": YEARS["releases"].reset_index(),
        "recoveries": cells[cells["recoveries"] > 0].drop(columns="effort"),
        "effort": cells[cells["effort"] > 0].drop(columns="recoveries"),
        "areas": areas.assign(south=EDGES[:-1], north=EDGES[1:], mouth=areas["area"].map({"Grays Harbor": MOUTH})),
    }


HEADINGS = {
    "releases": "Tagged coho released from the Humptulips hatchery, by year of recovery (Newman 2000, section 5).",
    "recoveries": "SIMULATED tag recoveries, in fish, from coho_simulate.py. Week 16 counts every fish left.",
    "effort": "SIMULATED troll effort, in boat-days, from coho_simulate.py.",
    "areas": "An illustrative coast, in degrees north. These are not the boundaries that Newman (2000) used.",
}

if __name__ == "__main__":
    for name, table in tables().items():
        text = f"# {HEADINGS[name]}\n" + table.to_csv(index=False, lineterminator="\n")
        (Path(__file__).with_name("coho_simulated") / f"{name}.csv").write_text(text, encoding="utf-8")
