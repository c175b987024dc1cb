"""Write simulated_sockeye.csv and simulated_rivers.csv, and print the true values for their cards."""

from pathlib import Path

import numpy as np
import pandas as pd

import fishstan

here = Path(__file__).parent

layout = pd.DataFrame(
    {"escapement": 1.0, "escapement_cv": 0.05, "harvest": 1.0, "harvest_cv": 0.2, "age4": 30, "age5": 30, "age6": 40},
    index=pd.RangeIndex(1988, 2023, name="year"),
)
layout.loc[:1996, "escapement_cv"] = 0.25  # counts from the air, before a weir was built
layout.loc[[1999, 2000], ["escapement", "escapement_cv"]] = np.nan
layout.loc[[1988, 1989], ["harvest", "harvest_cv"]] = np.nan
layout.loc[[1988, 1989, 1999, 2000, 2020], ["age4", "age5", "age6"]] = 0
truth = {"a": 1.5, "beta": 5e-5, "phi": 0.3, "sigma2": 0.2, "mu0": 10.3, "variance0": 0.2, "nu": 0.45}
truth |= {"harvest_spread": 0.35, "age_spread": 0.22, "maturing[4]": 0.3, "maturing[5]": 0.8}
runs, true = fishstan.simulate("ricker_run", fishstan.Runs(layout), truth=truth, seed=2013)  # the paper's year
whole = runs.table.round({"escapement": 0, "harvest": 0})
whole.to_csv(here / "simulated_sockeye.csv", float_format="%g")
print({name: true[name] for name in ("Smsy", "Umsy", "next_run")})

rng = np.random.default_rng(2003)
latitude = pd.Series(
    np.linspace(44, 63, 12).round(1), [f"River {letter}" for letter in "ABCDEFGHIJKL"], name="latitude"
)
rows = latitude.index.repeat(rng.integers(6, 15, len(latitude)))
stock = rng.lognormal(1.8 + 0.2 * (latitude[rows] - latitude.mean()), 0.6).round(3)
layout = fishstan.Rivers(pd.DataFrame({"river": rows, "stock": stock, "recruits": 1.0}), latitude.to_frame())
truth = {
    "alpha": 0.2,
    "beta_centred": 1.5,
    "c": 0.5,
    "delta": 0.1,
    "kappa_centred": 0.2,
    "sigma2_h": 0.4,
    "sigma2": 0.2,
}
rivers, true = fishstan.simulate("ricker_rivers", layout, truth=truth, seed=2003)
table = rivers.pairs.join(latitude, on="river").round(3)
unmonitored = pd.DataFrame({"river": ["River M"], "latitude": [58.0]})
pd.concat([table, unmonitored]).to_csv(here / "simulated_rivers.csv", index=False)
