"""`fishstan.observe`: the indices as draws from a law, which is then all that is known of how they are made."""

import contextlib
import dataclasses
import functools
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.abstract import MeasurableOp
from scipy import special

from fishstan.biomass.calendar import Calendar
from fishstan.biomass.stand_ins import standard_errors
from fishstan.biomass.stock import Stock
from fishstan.core.record import current, note
from fishstan.core.tracing import Arguments, Key, Traced, Values
from fishstan.engine.arrays import evaluate
from fishstan.engine.search import boundary
from fishstan.errors import DataError, unknown

_MEDIAN_DRAWS = 101


def observations(stock: Stock) -> pd.DataFrame:
    """`Stock.observations`, with each one's place among the series (`column`) and the years (`row`)."""
    table = stock.observations
    return table.assign(column=stock.index.columns.get_indexer(table["series"]), row=table["year"] - stock.years[0])


def observe(
    stock: Stock, P: Any, law: Callable[..., Any], *, indices: Any = None, time_of_year: Any = 0.0, **inputs: Any
) -> Any:
    """Add the stock's indices to the current model, as observations of the path `P` from `biomass_path`.

    law: returns the distribution of one observation, such as `pm.LogNormal.dist(pt.log(Q * P), tau)`. It takes, by
        name, any of that year's `P`, `catch`, `year` and covariates; `series`, which counts the stock's indices from 0;
        `se`, the observation's standard error on a log scale; and any of `inputs`. A blank SE is the median of its
        index's, or else of the other indices' under this law. If none has any, `se` is 0.
    indices: the name of the index that this law is for, or a list of them. By default it is for all.
    time_of_year: how much of its year has gone when an observation is made, from 0 to 1: one number, or one each.
        The law's `P` is then that far along the line from this year's to next year's.
    inputs: anything else that is known for each observation, as an array in the order of `stock.observations`.
    """
    model, record = current("observe")
    if record.parts.get("P") is not P or stock != record.parts["stock"]:
        raise DataError("observe needs the stock and the P of this model's biomass_path. Scale P inside the law.")
    calendar, arguments, everything = record.parts["process"].calendar, Arguments(), observations(stock)
    series = _chosen(stock, indices, record.narrowed, record.parts["laws"])
    offered = [*calendar.offered, "series", "se"]
    known = {"series": everything["column"].to_numpy(), "se": np.zeros(len(everything))}
    known |= {name: _per_observation(name, values, len(everything), offered) for name, values in inputs.items()}
    own = np.flatnonzero(everything["series"].isin(series))
    if not len(own):
        return None
    single = Traced.of(_distribution(arguments.call(law, "the law", [*offered, *inputs])), arguments)
    _check(single, stock, everything.iloc[own], indices)
    if "se" in single.names:
        known["se"][own] = standard_errors(everything.iloc[own], record.parts.get("own_error", ()))
    name = "index" if len(own) == len(everything) else "_".join(["index", *(re.sub(r"\W", "_", x) for x in series)])
    name += "_" * (model.name_for(name) in model.named_vars)
    years, within = everything["year"].to_numpy()[own], _times(time_of_year, len(everything))[own]
    if (late := (years > calendar.last) & (within > 0)).any():
        note(f"With no catch for {calendar.last + 1}, an index of that year is taken to be from its start.")
    found = Law(name, single, own, years, {k: v[own] for k, v in known.items()}, calendar, within * ~late)
    every = Arguments(found.arguments(P, record.parts["catch"], calendar.first)).call(
        law, "the law", [*offered, *inputs]
    )
    if not every.ndim:
        every = pm.distributions.shape_utils.change_dist_size(every, (len(own),))
    dim = "observation" if name == "index" else f"observation_{name[6:]}"
    model.add_coord(dim, np.array(model.coords["observation"])[own].tolist())
    values = pm.Data(f"observed_{name}", everything["value"].to_numpy()[own].astype(every.dtype), dims=dim)
    record.parts["laws"].append(found)
    record.family = "biomass"
    return model.register_rv(every, name, observed=values, dims=(dim,))


def _chosen(stock: Stock, indices: Any, narrowed: bool, earlier: Sequence["Law"]) -> list[str]:
    columns = list(stock.index.columns)
    names = columns if indices is None else [indices] if isinstance(indices, str) else list(indices)
    for name in names:
        if name not in columns and not narrowed:
            raise unknown("index", name, columns)
        if name in columns and any(columns.index(name) in law.known["series"] for law in earlier):
            raise DataError(f"The index {name} is observed twice. Give each law its own, with indices=.")
    return [name for name in columns if name in names]


def _per_observation(name: str, values: Any, count: int, taken: Sequence[str]) -> np.ndarray:
    if name in taken:
        raise DataError(f"The law is given {name} already. Call your own input something else.")
    if (
        isinstance(values, pt.Variable)
        or np.shape(values) != (count,)
        or not np.isfinite(np.asarray(values, float)).all()
    ):
        raise DataError(f"The input {name} must be {count} known numbers, one for each row of stock.observations.")
    return np.asarray(values, dtype=float)


def _times(given: Any, count: int) -> np.ndarray:
    times = _per_observation("time_of_year", [given] * count if np.isscalar(given) else given, count, ())
    if times.min() < 0 or times.max() > 1:
        raise DataError("A time of year must be from 0 to 1. For July, give 0.5.")
    return times


def _distribution(returned: Any) -> Any:
    if not isinstance(getattr(getattr(returned, "owner", None), "op", None), MeasurableOp):
        raise DataError(f"The law must return a distribution, such as pm.LogNormal.dist(...), not {returned!r:.60}.")
    if returned.ndim:
        raise DataError(
            "The law must be that of one observation, and it returned a vector's. Choose from a vector by index with "
            "Q[series]. Pass an array with a value for each observation as an input: observe(..., w=weights)."
        )
    return returned


def _check(law: Traced, stock: Stock, table: pd.DataFrame, indices: Any) -> None:
    if indices is None and len(stock.index.columns) > 1 and "series" not in law.names:
        raise DataError(
            f"This model takes one index, and these data have {', '.join(stock.index.columns)}. Choose one, or use "
            "schaefer, fox, pella_tomlinson or delay_difference, which take several. In a model of your own, give the "
            "law the argument `series`, or say with indices= which it is for."
        )
    if ("catch", 0) in law.arguments and table["year"].max() > stock.years[-1]:
        raise DataError(f"The law needs the year's catch, and there is an index in {table['year'].max()} with none.")
    if law.output.dtype.startswith("int") and (table["value"] % 1 != 0).any():
        raise DataError("The law is for counts, and the index has values that are not whole numbers.")
    if "se" not in law.names and table["se"].notna().any():
        note("The standard errors in the data are not used: this model's law has no place for them.")


@dataclass(frozen=True, eq=False)
class Law:
    """One call of `observe`. Its observations stand at `places` among the stock's, and have these `years`, times
    `within` them and `known` inputs. On arrays, observations run along the last axis, and `given` is what `inputs`
    returns."""

    name: str
    single: Traced
    places: np.ndarray
    years: np.ndarray
    known: dict[str, np.ndarray]
    calendar: Calendar
    within: np.ndarray
    _graphs: dict[tuple[Any, Any], Any] = field(default_factory=dict)
    """Shared with the laws that are made from this one."""

    def only(self, chosen: Any) -> "Law":
        """The law of some of its observations."""
        known = {name: values[chosen] for name, values in self.known.items()}
        places, years, within = self.places[chosen], self.years[chosen], self.within[chosen]
        return dataclasses.replace(self, places=places, years=years, known=known, within=within)

    @property
    def needed(self) -> np.ndarray:
        """The latest year whose P each observation sees."""
        return self.years + (self.within > 0)

    def arguments(self, P: Any, catch: Any, start: int) -> Callable[[Key], Any]:
        yearly = self.calendar.arguments(P, catch, start, self.years)

        def argument(key: Key) -> Any:
            if key[0] in self.known and key[1] and key[0] != "series":
                raise DataError(f"{key[0]} belongs to one observation, and cannot be lagged.")
            if key[0] == "P" and self.within.any():
                later = self.calendar.arguments(P, catch, start, self.needed)(key)
                return yearly(key) * (1 - self.within) + later * self.within
            return self.known[key[0]] if key[0] in self.known else yearly(key)

        return argument

    def inputs(self, p: Values, P: np.ndarray, catch: np.ndarray, start: int | None = None) -> dict[Any, Any]:
        """`P` and `catch` are by year, from `start` or from the first."""
        given = self.single.inputs(p, self.arguments(P, catch, start or self.calendar.first))
        return given | {None: (*P.shape[:-1], len(self.years))}

    def _at(self, function: Callable[..., Any], given: Mapping[Any, Any], value: Any, kind: str) -> np.ndarray:
        """PyMC's logp, logcdf or icdf of the law."""
        if (key := (function, self.single)) not in self._graphs:
            symbol = pt.scalar(dtype=kind)
            self._graphs[key] = symbol, function(self.single.output, symbol)
        symbol, graph = self._graphs[key]
        return np.broadcast_to(evaluate([graph], {**given, symbol: np.asarray(value, kind)})[0], given[None])

    def log_density(self, given: Mapping[Any, Any], value: Any) -> np.ndarray:
        return self._at(pm.logp, given, value, self.single.output.dtype)

    def log_cdf(self, given: Mapping[Any, Any], value: Any) -> np.ndarray:
        """For a count, half way between the probabilities of reaching it and of staying below it."""
        try:
            upper = self._at(pm.logcdf, given, value, kind := self.single.output.dtype)
        except NotImplementedError:
            raise DataError("This needs the law's distribution function, which PyMC does not have.") from None
        return np.logaddexp(upper, self._at(pm.logcdf, given, value - 1, kind)) - np.log(2) if "int" in kind else upper

    def draw(self, given: Mapping[Any, Any], rng: np.random.Generator) -> np.ndarray:
        try:
            return evaluate([self.single.output], given, rng, given[None])[0].astype(float)
        except NotImplementedError:
            raise DataError(
                "This needs draws from the law, which PyMC cannot make. Give its CustomDist dist=."
            ) from None

    def quantile(self, given: Mapping[Any, Any], share: np.ndarray) -> np.ndarray:
        """By PyMC's formula, or else by search among positive values."""
        with contextlib.suppress(NotImplementedError):
            return self._at(pm.icdf, given, share, "float64").astype(float)
        counts, ends = "int" in self.single.output.dtype, np.full(given[None], 40.0)

        def below(log: np.ndarray) -> np.ndarray:
            return self._at(pm.logcdf, given, np.exp(log), self.single.output.dtype) < np.log(share)

        try:
            found = np.exp(boundary(below, -ends, ends))
        except NotImplementedError:
            raise DataError("This needs the law's distribution function, which PyMC does not have.") from None
        return found.round() if counts else found

    def median(self, given: Mapping[Any, Any]) -> np.ndarray:
        """The expected index. Where PyMC has no formula it is estimated from draws, and without those it is NaN."""
        try:
            return self._at(pm.icdf, given, 0.5, "float64").astype(float)
        except NotImplementedError:
            rng = np.random.default_rng(0)
        try:
            return np.median([self.draw(given, rng).astype("float32") for _ in range(_MEDIAN_DRAWS)], axis=0).astype(
                float
            )
        except DataError:
            return np.full(given[None], np.nan)


@dataclass(frozen=True, eq=False)
class Indices:
    """All of a stock's observations, each under its own law, for some draws of the parameters and the path."""

    laws: Sequence[Law]
    p: Values
    P: np.ndarray
    catch: np.ndarray

    def _joined(self, compute: Callable[[Law, Mapping[Any, Any]], np.ndarray]) -> np.ndarray:
        found = np.empty((*self.P.shape[:-1], sum(len(law.places) for law in self.laws)))
        for law in self.laws:
            found[..., law.places] = compute(law, law.inputs(self.p, self.P, self.catch))
        return found

    @functools.cached_property
    def expected(self) -> np.ndarray:
        return self._joined(Law.median)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        return self._joined(lambda law, given: law.draw(given, rng))

    def log_density(self, values: np.ndarray) -> np.ndarray:
        return self._joined(lambda law, given: law.log_density(given, values[..., law.places]))

    def scores(self, values: np.ndarray) -> np.ndarray:
        """The standard normal value that is as far into its law as each of these is."""
        below = self._joined(lambda law, given: law.log_cdf(given, values[..., law.places]))
        return special.ndtri_exp(np.minimum(below, 0.0)).clip(-37, 37)
