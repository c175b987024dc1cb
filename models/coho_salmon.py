"""Newman (2000): harvest and migration of tagged salmon, with a hierarchy over cohorts and the hyperpriors he proposed.

    omega                     ~ its prior                                       section 6.1
    survival_k / max_survival ~ Beta(w_k, scale)                                section 5.1
    any other theta_k         ~ Gamma(shape w_k, scale)
    w_k                       = omega exp(sum of effect x covariate_k)          covariates in sds from their mean
    recoveries_k              ~ the season of cohort k, given theta_k           section 3

A season begins with `survival` per cent of the releases, spread along the coast as Beta(`initial`, `initial2`). Each
week a fish may die (`mortality`), be caught (a `q` for each fleet, times its effort), or move toward the river
(`move1`, `move2`). `Season` gives the probability of the recoveries: exactly, or as in the paper by a Kalman filter.
"""

from typing import Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from fishstan import Cohorts, prior
from fishstan.ops.salmon import Season
from fishstan.priors import LogNormal, LogUniform, Normal

KNOWN = {"initial2": 2.0, "mortality": 0.0}
SCALES = {"survival": 2.3, "initial": 0.1, "initial2": 0.1, "mortality": 5.0, "move1": 1.1, "move2": 30.0}
Q_SCALES = {"q_us": 5.0, "q_canada": 2.0}


def newman_salmon(
    cohorts: Cohorts,
    *,
    likelihood: Literal["exact", "gaussian"] = "exact",
    last_week: Literal["everywhere", "home"] = "everywhere",
    max_survival: float = 10.0,
    free: list[str] = [],  # noqa: B006
    fixed: dict[str, float] = {},  # noqa: B006
    covariates: dict[str, list[str]] = {},  # noqa: B006
):
    season = Season(cohorts, likelihood, last_week, max_survival, KNOWN, free, fixed, covariates)
    model, varying = pm.modelcontext(None), season.varying
    model.add_coords({"parameter": varying, "covariate": list(season.effects)})

    def usual_scale(names):
        """The paper's. For a fleet or a unit of effort that is not the paper's, one that gives a shape like its own."""
        (name,) = names
        return SCALES[name] if name in SCALES else season.catchability_scale(name, Q_SCALES.get(name))

    scale = prior("scale", usual_scale, "scale among cohorts; for survival, the second shape", each="parameter")

    def usual_shape(names):
        """One that centres the cohorts on a typical value."""
        (name,) = names
        shape = season.typical(name) / max(scale.tag.priors[varying.index(name)].quantile(0.5), 1e-12)
        return LogNormal(median=2.0 if name == "survival" else float(f"{shape:.1g}"), log_sd=1.0)

    omega = prior("omega", usual_shape, "shape among cohorts", each="parameter")
    shapes = {name: omega[i] for i, name in enumerate(varying)}
    if season.effects:
        effect = prior(
            "effect", Normal(mean=0, sd=0.5), "change in log omega per SD of the covariate", each="covariate"
        )
        for i, (name, covariate) in enumerate(season.effects.values()):
            shapes[name] = shapes[name] * pt.exp(effect[i] * covariate)

    theta = {}
    for i, name in enumerate(varying):  # section 5.1
        if name == "survival":
            theta[name] = max_survival * pm.Beta("survival_share", shapes[name], scale[i], dims="cohort")
        else:
            theta[name] = pm.Gamma(name, alpha=shapes[name], beta=1 / scale[i], dims="cohort")
    pm.Deterministic("theta", pt.stack(list(theta.values()), axis=1), dims=("cohort", "parameter"))

    # Recoveries that were expanded from a sample of the catch are fractional, and vary more than plain counts do.
    expanded = np.any(cohorts.recoveries % 1 != 0)
    spread = LogUniform(lower=1, upper=min(100.0, cohorts.releases.min() / 2 + 1)) if expanded else 1
    meaning = "variance of recoveries over that of plain counts"
    dispersion = prior("dispersion", spread, meaning, dims="cohort", lower=1, closed=True)
    season.observe("recoveries", theta, dispersion)  # section 3
