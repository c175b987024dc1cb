"""Cohorts as the data of a model."""

from typing import Any

from fishstan.errors import unknown
from fishstan.salmon.cohorts import Cohorts
from fishstan.salmon.read import read_cohorts

TYPE = Cohorts
_TABLES = ("releases", "recoveries", "effort", "areas")
_ARGUMENTS = (*_TABLES, "mouth", "weeks", "name", "simulated", "delimiter", "decimal", "encoding")


def read(data: Any, **arguments: Any) -> Cohorts:
    for key in arguments.keys() - set(_ARGUMENTS):
        raise unknown("argument for reading cohorts", key, _ARGUMENTS)
    return data if isinstance(data, Cohorts) else read_cohorts(data, **arguments)


def coords(cohorts: Cohorts) -> dict[str, Any]:
    return {dim: cohorts.recoveries[dim].to_numpy().tolist() for dim in ("cohort", "week", "area")}
