"""Whether a user's function still builds the model that was fitted.

A fit keeps its graphs, but a refit or a worker calls the function again. By then a global that it reads may have been
edited, or a helper that it calls.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fishstan.core import graphs
from fishstan.core.assessment import Assessment, assess
from fishstan.core.catalog import Factory
from fishstan.core.noted import warn_each
from fishstan.errors import DataError


def model_digest(assessment: Assessment) -> str:
    """Of the density, of all that is derived, and of the caveats, which say what reference points are for."""
    model = assessment.model
    outputs = [*model.logp(sum=False), *model.replace_rvs_by_values(model.deterministics)]
    return " ".join([graphs.digest(outputs), *assessment.record.caveats, *assessment.record.cautions])


@dataclass(frozen=True, eq=False)
class Witness:
    """What a user's function was given when it was fitted, and the `digest` of the model that it then built."""

    factory: Factory
    data: Any
    priors: Mapping[str, Any]
    options: Mapping[str, Any]
    told: Mapping[str, Any]
    digest: str

    @classmethod
    def of(cls, assessment: Assessment) -> "Witness | None":
        """None for fishstan's own models, and for a PyMC model, which has no function to call again."""
        factory, record = assessment.factory, assessment.record
        if not factory.is_own or factory.ready_made or not assessment.has_model:
            return None
        digest = model_digest(assessment)
        told = {"narrowed": record.narrowed, "edition": record.edition}
        return cls(factory, record.data, assessment.stated, assessment.options, told, digest)

    def changed(self) -> bool:
        try:
            with warnings.catch_warnings(action="ignore"):  # the fit has given them
                again = assess(self.factory, self.data, [(self.priors, self.options)], False, **self.told)
        except Exception:  # it ran when it was fitted
            return True
        return model_digest(again) != self.digest

    @property
    def _problem(self) -> str:
        return (
            f"{self.factory.name} no longer builds the model that was fitted. Something that it reads has changed: "
            "a global, a function that it calls, its data, or random numbers that it draws."
        )

    def refuse_change(self) -> None:
        """Before a result that sets the fit beside a new model of the same function."""
        if self.changed():
            raise DataError(
                f"{self._problem} This result would mix two models. Undo the change, or fit again with fishstan.fit. "
                "To vary a value, make it an option of the function, which workers are also sent."
            )

    def warn_of_change(self) -> None:
        """Before a new fit, for which the change may well have been made."""
        if self.changed():
            warn_each([f"{self._problem} The new fit is of the model as it is now."])
