"""What is read from a biomass model that observes nothing."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from fishstan.biomass.assessment import BiomassAssessment
from fishstan.errors import DataError


class CatchOnlyAssessment(BiomassAssessment):
    report = "fishstan.biomass.catch_only.report"

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        if names := list(self.data.index.columns):
            notes = (*self.data.notes, f"catch_only uses no index, and has left out {', '.join(names)}.")
            self.data = dataclasses.replace(self.data, index=None, se=None, notes=notes)  # type: ignore[arg-type]

    def result(self, idata: xr.DataTree) -> str:
        return "fishstan.biomass.catch_only.fit:CatchOnlyFit"

    def _as_one_index(self, group: xr.Dataset) -> xr.Dataset:
        return group

    def simulate(self, truth: Mapping[str, Any], rng: np.random.Generator) -> Any:
        raise DataError("catch_only observes nothing, so there are no data to simulate. Simulate from production.")
