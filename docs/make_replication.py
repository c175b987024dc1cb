"""Write replication.md, published against fitted values, and the README's picture: python docs/make_replication.py"""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import fishstan
from fishstan.engine.summary import figures
from fishstan.priors import LogNormal, LogUniform

HERE = Path(__file__).parent
SETTINGS = {"seed": 1, "draws": 10_000, "target_accept": 0.95, "progress": False}


def markdown(table: pd.DataFrame, corner: str = "") -> str:
    def cell(value: object) -> str:
        return (
            figures(value, 3)
            if isinstance(value, float)
            else " ".join(map(str, value))
            if isinstance(value, tuple)
            else str(value)
        )

    rows = [
        [corner, *table.columns],
        *([label, *values] for label, values in zip(table.index, table.astype(object).to_numpy(), strict=True)),
    ]
    lines = ["| " + " | ".join(map(cell, row)) + " |" for row in rows]
    return "\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:]])


def side_by_side(fit: fishstan.Fit) -> str:
    table = fit.published()
    cells = table["published"].map(lambda x: figures(x, 3)) + " / " + table["fitted"].map(lambda x: figures(x, 3))
    quantities, statistics = (table.index.get_level_values(level).unique() for level in (0, 1))
    return markdown(cells.unstack().reindex(index=quantities, columns=statistics).fillna(""))


def value(fit: fishstan.Fit, name: str, statistic: str) -> str:
    return figures(fit.summary(name).loc[name, statistic], 3)


def main() -> None:
    dd, schaefer, albacore, simulated = (
        fishstan.fit(name, **SETTINGS)
        for name in ("yellowfin_dd", "yellowfin_schaefer", "albacore_schaefer", "simulated_dd")
    )
    printed_r = dd.refit(priors={"r": LogNormal(quantiles={0.1: 0.155, 0.9: 0.445})})
    wider_K = dd.refit(priors={"K": LogUniform(lower=100, upper=100_000)})
    vague_K = albacore.refit(priors={"K": LogUniform(lower=10, upper=10_000)})
    low, high = (albacore.refit(priors={"sigma2": LogUniform(lower=bound, upper=1)}) for bound in (0.0001, 0.001))
    salmon = fishstan.fit("coho_salmon", seed=1, progress=False).published()
    page = f"""# Replication

Published values beside fishstan's, as **published / fitted**. `python docs/make_replication.py` writes this page, from four NUTS
chains of 10,000 draws. No prior or bound was chosen to improve a match other than as said here. The tests also hold the three fits to
real data, under NUTS, to long JAGS 4.3.1 runs of the same models.

## Meyer and Millar 1999: yellowfin

Table 2, `yellowfin_dd`:

{side_by_side(dd)}

Table 3, `yellowfin_schaefer`:

{side_by_side(schaefer)}

- **The printed prior on r does not give Table 2.** The text puts its 10% and 90% points at 0.155 and 0.445, which gives a median K of
  {value(printed_r, "K", "median")}. The paper's own formula, (1 - exp(-M))^2 at M = 0.2 and 1, gives 0.0329 and 0.3996, and those give the table. The card uses them.
  The printed points are the same formula at M = 0.5 and 1.1.
- **The paper's log-flat priors on K and sigma2 leave the posterior improper**, and it states no bounds. The cards use 100 to 10,000 and
  0.001 to 1, which reproduce both tables. K's upper bound matters: at 100,000, the mean of K is {value(wider_K, "K", "mean")} and its median {value(wider_K, "K", "median")}.
- The variances differ by a few percent. The paper's weights came from an S-PLUS smoother whose output it does not print, and the card's
  only approximate them. That is a likely cause, not an established one.

Table 4, from `fit.published_projection()`: median P under a constant catch, and the risk that P in 1973 is below 0.3.

{markdown(dd.published_projection(), "catch")}

The medians agree. **The paper's risks are higher, most of all at the largest catch, and the cause is not established.** A JAGS run gives
0.071, 0.138, 0.208 and 0.291, as fishstan does. Here neither biomass nor what the catch leaves may fall below zero; the paper does not
say how it treats a collapsed stock.

## Millar and Meyer 2000: albacore

{side_by_side(albacore)}

Eopt is in hundreds of millions of hooks; the paper prints millions. **The mean of sigma2 is lower than printed**, as it is under JAGS, and
we cannot say why. The paper's interval for MSY is also a little wider than ours or JAGS's (14.3 to 23.7).

{markdown(albacore.ppc()[["published", "p_value"]].rename(columns={"p_value": "fitted"}), "predictive p-value")}

The test of constant variance matches only if it ranks the absolute residual. With the signed one, as the paper prints it, the p-value is
about 0.5 and tests nothing about the variance.

| sensitivity analysis | published | fitted |
|---|---|---|
| mean MSY, K log-flat from 10 to 10,000 | 18.7 | {value(vague_K, "MSY", "mean")} |
| mean sigma2, log-flat from 0.0001 to 1 | 0.0071 | {value(low, "sigma2", "mean")} |
| mean sigma2, log-flat from 0.001 to 1 | 0.0071 | {value(high, "sigma2", "mean")} |

The second analysis cannot be matched: its answer depends on a lower bound that the paper does not give.

## Campillo and Rakotozafy 2004: simulated data

The paper prints no estimates and not its simulated series, so `simulated_dd` is a new series from its true values. q is estimated here,
which the paper's sampler could not do.

{markdown(simulated.published())}

## Kimura, Balsiger and Ito 1996, and Newman 2000

[Validation](validation.md#the-kalman-simulation-study) sets the simulation study beside that paper's Tables 2 to 4, and says where they differ.

Newman's data could not be found, so his estimates cannot be repeated. [Validation](validation.md#salmon) recovers his Table 1 from his Table 2. On the
zoo's simulated cohorts, {salmon["covered"].sum()} of the {len(salmon)} true parameters lie in their 95% intervals.
"""
    (HERE / "replication.md").write_text(page, encoding="utf-8")
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained")
    dd.plot.index(ax=left)
    dd.plot.biomass(relative=True, ax=right)
    figure.savefig(HERE / "yellowfin.png", dpi=90)


if __name__ == "__main__":
    main()
