"""What is read from a model of runs."""

import dataclasses
from typing import Any

import numpy as np
import xarray as xr

from fishstan.core.assessment import one_draw
from fishstan.core.building import Given
from fishstan.errors import DataError
from fishstan.spawners.assessment import SpawnersAssessment
from fishstan.spawners.runs.data import COLUMNS, MEASURED, Runs


class RunsAssessment(SpawnersAssessment):
    kind = "runs"
    report = "fishstan.spawners.runs.report"
    data: Runs

    def result(self, idata: xr.DataTree) -> str:
        return "fishstan.spawners.runs.fit:RunsFit"

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        """Broods of the usual size. For our own model, also a curve through them: vague priors do not say where."""
        size, found = self.data.typical, dict[str, Any]()
        if self.model.named_vars_to_dims.get("log_R") == ("brood",):
            found["log_R"] = rng.normal(np.log(size), 0.3, len(self.data.broods))
        a, phi = rng.uniform(0.7, 2), rng.uniform(-0.3, 0.5)
        curve = {"a": a, "beta": a / size, "phi": phi, "sigma2": 0.3, "mu0": np.log(size), "variance0": 0.3}
        ours = [name for name in curve if name in self.record.defaulted and not self.factory.is_own]
        return found | {name: curve[name] for name in ours}

    def headline(self, draws: xr.Dataset) -> list[str]:
        shown = draws.drop_vars(self.record.auxiliary, errors="ignore")
        return [str(name) for name, x in shown.items() if not any(str(d).endswith(("year", "brood")) for d in x.dims)]

    def simulate(self, truth: Given, rng: np.random.Generator) -> tuple[Runs, dict[str, Any]]:
        _, true, data = self.truth(truth, rng)
        table, drawn = self.data.table.copy(), one_draw(data)
        for name in drawn.keys() - {*MEASURED, "counts"}:
            raise DataError(f"Runs have no place for the simulated {name}: only for escapement, harvest and counts.")
        for name, values in drawn.items():
            if not np.all(np.isfinite(values) & ((values > 0) | (name == "counts"))):
                raise DataError(f"At these values the simulated {name} is zero or infinite. Give more in truth=.")
            table.loc[values.index, table.columns[len(COLUMNS) :] if name == "counts" else name] = values.to_numpy()
        name = self.data.name if self.data.simulated else f"simulated {self.data.name}"
        return dataclasses.replace(self.data, table=table, name=name, simulated=True, notes=()), one_draw(true)
