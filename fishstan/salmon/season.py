"""What a salmon model is built from: which parameters vary among cohorts, and the likelihood of the recoveries."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt

from fishstan.core.record import current
from fishstan.errors import DataError, unknown
from fishstan.salmon.cohorts import Cohorts
from fishstan.salmon.hierarchy import Hierarchy
from fishstan.salmon.likelihood.op import CohortModel
from fishstan.salmon.rough import TYPICAL, rough_values


class Season:
    """The cohorts' season, for the current model. A parameter is the same number in every cohort if it is `fixed`, or
    is `known` and not made `free`. The rest are `varying`.

    `effects` has, by name, each (parameter, covariate by cohort in sds from its mean) that `covariates` asks for.
    """

    def __init__(
        self,
        cohorts: Cohorts,
        likelihood: str,
        last_week: str,
        max_survival: float,
        known: Mapping[str, float],
        free: Sequence[str],
        fixed: Mapping[str, float],
        covariates: Mapping[str, Sequence[str]],
    ) -> None:
        if not 0.001 <= max_survival <= 100:
            raise DataError(f"The option max_survival must be a number from 0.001 to 100, not {max_survival!r}.")
        names = ["survival", "initial", "initial2", *cohorts.q_names, "mortality", "move1", "move2"]
        for name in [*free, *fixed]:
            if name not in names:
                raise unknown("parameter", name, names)
            if name in free and name in fixed:
                raise DataError(f"{name} cannot be both free and fixed.")
            if (value := fixed.get(name, 1)) < 0 or (value == 0 and name not in names[-3:]):
                raise DataError(f"{name} cannot be fixed at {value:g}.")
        self.cohorts, self.cohort_model = cohorts, CohortModel(cohorts, likelihood, last_week)
        self.fixed = {name: float(value) for name, value in {**known, **fixed}.items() if name not in free}
        self.varying = [name for name in names if name not in self.fixed]
        if not self.varying:
            raise DataError("Every parameter is fixed, so there is nothing to estimate.")
        self.hierarchy = Hierarchy(self.varying, max_survival, self._pairs(covariates), cohorts.covariates)
        self.rough, self.scaled_by_data = rough_values(self.cohort_model, self.fixed), set[str]()
        slopes = self.hierarchy.design()[..., len(self.varying) :].sum(axis=1).T
        each = zip(self.hierarchy.effect_names, self.hierarchy.effects, slopes, strict=True)
        self.effects = {label: (name, slope) for label, (name, _), slope in each}

    def _pairs(self, covariates: Mapping[str, Sequence[str]]) -> tuple[tuple[str, str], ...]:
        table = self.cohorts.covariates
        pairs = tuple((name, each) for name, chosen in covariates.items() for each in dict.fromkeys(chosen))
        for name, covariate in pairs:
            if name not in self.varying:
                raise unknown("parameter for a covariate", name, self.varying)
            if covariate not in table:
                raise unknown("covariate (a column of the releases table)", covariate, table.columns)
            if not (known := np.isfinite(table[covariate])).all():
                raise DataError(f"The covariate {covariate!r} has no value for cohort {known.idxmin()}.")
            if table[covariate].nunique() < 2:
                raise DataError(f"The covariate {covariate!r} is the same in every cohort, so it can explain nothing.")
        return pairs

    def typical(self, name: str) -> float:
        """A rough value of a parameter. A catchability's comes from the data."""
        return float(np.mean(self.rough[name])) if name in self.cohorts.q_names else TYPICAL.get(name, 0.0)

    def catchability_scale(self, name: str, published: float | None) -> float:
        """The `published` one, if its fleet and unit seem to be in use; otherwise 0.4 of a typical value."""
        if published and 0.5 < self.typical(name) / published < 10:
            return published
        self.scaled_by_data.add(name)
        return float(f"{self.typical(name) / 2.5:.1g}")

    def observe(self, name: str, theta: Mapping[str, Any], dispersion: Any) -> Any:
        """Add the recoveries to the current model. Each of `theta`, and `dispersion`, has a value a cohort."""
        current("ops.salmon.Season")[1].parts["season"] = self
        values = {each: np.full(len(self.cohorts.releases), value) for each, value in self.fixed.items()}
        values |= {**theta, "dispersion": dispersion}
        x = pt.stack([values[each] for each in self.cohort_model.names], axis=1)
        return self.cohort_model.observe(name, x, ("cohort", "week", "area"))
