"""What a model and its priors expect, before they have seen the data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fishstan.core.assessment import Assessment
from fishstan.core.catalog import located
from fishstan.engine.summary import Table, describe
from fishstan.errors import DataError, unknown


class PriorPredictive:
    """The result of `fishstan.prior_predictive`. `idata` has the groups prior, prior_predictive and observed_data."""

    def __init__(self, assessment: Assessment, draws: int, rng: np.random.Generator) -> None:
        self._assessment, model = assessment, assessment.model
        prior, predicted = assessment.prior(draws, rng)
        finite = [np.isfinite(values).mean() > 0.5 for values in predicted.values()]
        if not finite or not all(finite):
            vague = "has a flat prior, or such vague ones that its draws overflow. Give firmer priors"
            why = vague if model.observed_RVs else "has no data"
            raise DataError(f"{assessment.name} has no prior predictive: it {why}.")
        groups = {"prior": prior, "prior_predictive": predicted, "observed_data": assessment.observed_data()}
        self.idata = xr.DataTree.from_dict(groups)
        unseen = ", ".join(
            each.name for each in model.potentials if each.name not in assessment.record.derived.values()
        )
        self.notes = [f"These draws take no account of status priors or other Potentials: {unseen}."] * bool(unseen)

    def summary(self, names: str | Sequence[str] | None = None) -> pd.DataFrame:
        """The mean, sd, median and 95% interval under the priors, of the main variables or of `names`."""
        prior = self.idata["prior"].to_dataset()
        chosen = self._assessment.headline(prior) if names is None else [names] if isinstance(names, str) else names
        for name in set(chosen) - set(prior):
            raise unknown("variable", name, map(str, prior))
        return Table(describe(prior[list(chosen)]))

    def plot(self, *, ax: Any = None) -> Any:
        """What the priors expect, beside what was observed."""
        return located(self._assessment.prior_figure)(self._assessment, self.idata, ax)

    def __repr__(self) -> str:
        heading = f"{self._assessment.name}, before the data: {self.idata['prior'].sizes['draw']:,} draws"
        return "\n".join([heading, *(f"Note: {note}" for note in self.notes), repr(self.summary())])
