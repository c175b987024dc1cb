"""`fishstan.biomass_path`: a stock's biomass in every year, from a function that gives next year's from this year's."""

import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import rvs_in_graph
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomType

from fishstan.biomass.calendar import Calendar, checked_names, finite
from fishstan.biomass.data import coords, path_years
from fishstan.biomass.process import Process
from fishstan.biomass.stock import Stock
from fishstan.core.derived_priors import log_weight, require_positive_support
from fishstan.core.priors import Normal, Removed
from fishstan.core.record import Record, current, note
from fishstan.core.sequence import sequence_variable
from fishstan.core.tracing import Arguments, Traced
from fishstan.engine.arrays import evaluate
from fishstan.engine.settings import is_number
from fishstan.errors import DataError, unknown

STATUS = re.compile(r"(P|B_Bmsy|F_Fmsy)\[([1-9]\d*)\]")


def biomass_path(
    next_year: Callable[..., Any],
    stock: Stock,
    *,
    K: Any,
    sigma: Any,
    first: Any = 1.0,
    errors: Literal["lognormal", "normal"] = "lognormal",
    catch: Any = None,
    peak: Any = None,
    reference: Mapping[str, float] | None = None,
    states: Literal["P", "B"] = "P",
    autocorrelation: Any = None,
    walks: Mapping[str, Any] | None = None,
    escapement: float = 0.0,
) -> Any:
    """Add P = B/K, at the start of each year with a catch and of the year after, to the current model, and return it.

    next_year: gives the P expected next year. It takes, by name, any of this year's `P`, `catch`, `year` and
        covariates, each one number; `fishstan.lag` gives earlier years'. It is the only statement of the dynamics.
    K: the biomass that P is a share of. first: the P expected in the first year.
    sigma: the sd of the process error. If it is fixed at 0, the path follows `next_year` exactly.
    errors: "lognormal", under which the expected P is at least 0.001, or "normal".
    catch: the true catch in each year, if it is not the stock's own. It is reported as C.
    peak: the P at which the yield peaks, if there is a formula. Reference points are found without it. With it they are
        also variables of the model, which status priors on B_Bmsy and F_Fmsy need. It is checked against `next_year`.
    reference: the covariates' values for reference points, in place of their historical means.
    states: "B" makes biomass the free variable. The posterior is the same, and slower to sample.
    autocorrelation: that of the process errors from one year to the next. `sigma` is still the sd of each.
    walks: random walks that `next_year` may take by name, each with the sd of its yearly step, as in {"shift": 0.1}.
        A walk is 0 in the first year, and goes on in projections.
    escapement: a share of this year's P, such as 0.2, in place of the floor of 0.001. If next year's is expected to
        be less, the catch bites less and less, smoothly. A projected catch leaves at least this share.
    """
    model, record = current("biomass_path")
    _check(stock, record, errors, states, catch is None, escapement)
    _add_coords(model, stock)
    K, sigma, first = (single(*each) for each in {"K": K, "sigma": sigma, "first": first}.items())
    K = declared("K", K)
    reported = pm.Data("catch", stock.catch.fillna(0.0).to_numpy(dtype=float), dims="catch_year")
    catch = reported if catch is None else declared("C", _by_year(catch, stock), "catch_year")
    calendar, arguments = Calendar.of(stock), Arguments()
    walks = {name: single(f"The sd of {name}", sd) for name, sd in (walks or {}).items()}
    returned = arguments.call(_walking(next_year, walks, calendar), "next_year", calendar.offered)
    step = Traced.of(single("What next_year returns", returned), arguments)
    if any(isinstance(each.type, RandomType) for each in ancestors([step.output])):
        raise DataError("next_year must return the expected P, and draw nothing: sigma= gives the process error.")
    if "catch" not in step.names:
        raise DataError("next_year does not use its argument `catch`, so no projected catch could affect the stock.")
    at = _reference(step, calendar, {} if reference is None else reference)
    error = None if _is_zero(sigma) else Traced.of(sigma)
    rho = None if autocorrelation is None else Traced.of(single("autocorrelation", autocorrelation))
    if rho and not error:
        raise DataError("With sigma fixed at 0 there are no process errors to be autocorrelated.")
    steps = {model.name_for(name): Traced.of(sd) for name, sd in walks.items()}
    process = Process(
        step, error, Traced.of(first), Traced.of(catch), errors == "lognormal", calendar, at, rho, escapement, steps
    )
    _check_covariates(process)
    P = _path(process, K, states)
    record.parts |= {"stock": stock, "process": process, "P": P, "catch": catch, "laws": []}
    status = {"P": P} | ({} if peak is None else _reference_points(process, single("peak", peak), K, P, catch))
    record.parts["status"] = status
    _status_priors(record, stock, status)
    return P


def _path(process: Process, K: Any, states: str) -> Any:
    """Declare P and B."""
    start, scale = np.full(len(process.years) + 1, 0.8), K.name if states == "B" else None
    if not process.sigma:
        P = pm.Deterministic("P", process.without_error(pm.modelcontext(None).root.named_vars), dims="year")
    else:
        P = sequence_variable(states, process, "BiomassPath", start, ("year",), process.lognormal, scale)
        if states == "B":
            return pm.Deterministic("P", P / K, dims="year")
    pm.Deterministic("B", K * P, dims="year")
    return P


def _is_zero(value: Any) -> bool:
    return not rvs_in_graph(value) and bool(evaluate([value], {})[0] == 0)


def standard_normal(name: str, *dims: str) -> Any:
    errors = pm.Normal(name, dims=dims)
    errors.tag.priors = [Normal(mean=0, sd=1)]  # simulated by quantile, as named priors are
    return errors


def _walking(next_year: Callable[..., Any], sds: Mapping[str, Any], calendar: Calendar) -> Callable[..., Any]:
    """Declare the walks, and return a `next_year` that looks each up by its year."""
    if not sds or not callable(next_year):
        return next_year
    own, walks = inspect.signature(next_year).parameters, {}
    for name, sd in sds.items():
        if name in calendar.offered or name not in own:
            raise DataError(f"The walk {name!r} must be an argument of next_year, and have a name of its own.")
        steps = standard_normal(f"{name}_steps", "catch_year")
        steps.tag.auxiliary, later = True, np.arange(calendar.last - calendar.first + 1) > 0
        walks[name] = pm.Deterministic(name, (sd * later * steps).cumsum(), dims="catch_year")

    def looking_up(**given: Any) -> Any:
        row = pt.maximum(given["year"] - calendar.first, 0)
        return next_year(**{x: given[x] for x in given if x in own}, **{x: walk[row] for x, walk in walks.items()})

    kept = {name: each for name, each in own.items() if name not in walks}
    kept = {name: each.replace(kind=each.KEYWORD_ONLY) for name, each in kept.items()}
    kept["year"] = inspect.Parameter("year", inspect.Parameter.KEYWORD_ONLY)
    looking_up.__signature__ = inspect.Signature(list(kept.values()))  # type: ignore[attr-defined]
    return looking_up


def _check(stock: Any, record: Record, errors: str, states: str, reported: bool, escapement: Any) -> None:
    if not isinstance(stock, Stock):
        raise DataError(
            f"biomass_path needs a Stock, not a {type(stock).__name__}. Read it with fishstan.read_stock, "
            "or call the function's first parameter `stock`."
        )
    if record.data is not None and stock != record.data:
        raise DataError(
            "biomass_path must be given the stock that the function was given. With any other, a retrospective "
            "would not see its years peeled. Change the stock before fitting it."
        )
    if "process" in record.parts:
        raise DataError("A model can have one biomass_path. Write several areas or stages in plain PyMC.")
    if reported and stock.catch.isna().any():
        raise DataError(
            f"biomass_path needs a catch in every year, and {stock.catch.isna().idxmax()} has none. Estimate it, and "
            "give every year's as catch=."
        )
    if not is_number(escapement) or not 0 <= escapement <= 0.5 or escapement and errors == "normal":
        raise DataError(f"escapement must be a share from 0 to 0.5, with lognormal errors, not {escapement!r:.40}.")
    for what, value, choices in (("errors", errors, ("lognormal", "normal")), ("states", states, ("P", "B"))):
        if value not in choices:
            raise unknown(f"choice of {what}", value, choices)


def _add_coords(model: pm.Model, stock: Stock) -> None:
    for name, values in coords(stock).items():
        if name not in model.coords:
            model.add_coord(name, values)
        elif not np.array_equal(model.coords[name], values):
            raise DataError(
                f"The model has its own dimension {name!r}, and biomass_path needs that name. It runs `year` to the "
                "year after the last catch, and `catch_year` over the years with one."
            )


def single(what: str, value: Any) -> Any:
    try:
        tensor = pt.as_tensor(value, dtype="float64") if np.isscalar(value) else pt.as_tensor(value)
    except (NotImplementedError, TypeError, ValueError):
        raise DataError(
            f"{what} must be a number or an expression in the model's variables, not {value!r:.60}."
        ) from None
    if tensor.ndim:
        raise DataError(f"{what} must be one number, not a vector. For a value a year, use a covariate or `year`.")
    return tensor if tensor.dtype == "float64" else tensor.astype("float64")


def _by_year(catch: Any, stock: Stock) -> Any:
    tensor = pt.as_tensor(catch if isinstance(catch, pt.Variable) else np.asarray(catch, dtype=float))
    if tensor.ndim != 1 or tensor.type.shape[0] not in (None, len(stock.years)):
        raise DataError(f"catch must have a value for each of the {len(stock.years)} years with a catch.")
    return tensor


def declared(name: str, value: Any, dims: str | None = None) -> Any:
    """`value`, as the model's variable of this name."""
    model = pm.modelcontext(None)
    if model.name_for(name) not in model.named_vars:
        return pm.Deterministic(name, value, dims=dims)
    if model[name] is not value:
        raise DataError(f"The model has a variable {name}, and its path reports another under that name. Rename it.")
    return value


def _reference(step: Traced, calendar: Calendar, given: Any) -> dict[str, float]:
    needed = [name for name in step.names if name in calendar.covariates]
    chosen = {name: finite(f"The reference {name}", value) for name, value in checked_names(given, needed).items()}
    at = {name: chosen.get(name, calendar.usual(name)) for name in needed}
    said = [f"{name} = {value:.4g}" + ", its historical mean" * (name not in chosen) for name, value in at.items()]
    said += [f"the dynamics of {calendar.last}, the last year with a catch"] * ("year" in step.names)
    if said:
        record = current("biomass_path")[1]
        record.parts["reference_caveat"] = f"Reference points are for {'; '.join(said)}."
        record.caveats.append(record.parts["reference_caveat"])
    return at | {"year": calendar.last}


def _check_covariates(process: Process) -> None:
    calendar = process.calendar
    for name, back in process.step.arguments:
        if name in process.covariates:
            calendar.covariate(name, process.years - back)
            if calendar.covariates[name].reindex(process.years - back).isna().any():
                note(f"The lag on {name} reaches back before its first value, where its historical mean is used.")


def _reference_points(process: Process, peak: Any, K: Any, P: Any, catch: Any) -> dict[str, Any]:
    """Declare them, with MSY as the growth at the peak, and return the status by year."""
    given = {"P": peak, "catch": pt.constant(0.0, dtype="float64")}
    given |= {name: pt.constant(np.array(value)) for name, value in process.reference.items()}
    inputs = process.step.inputs(pm.modelcontext(None).root.named_vars, lambda key: given[key[0]])
    MSY = pm.Deterministic("MSY", K * (vectorize_graph(process.step.output, inputs) - peak))
    Bmsy = pm.Deterministic("Bmsy", K * peak)
    Fmsy = pm.Deterministic("Fmsy", MSY / Bmsy)
    pm.Deterministic("B_Bmsy", P[-2] / peak)
    pm.Deterministic("F_Fmsy", catch[-1] / (K * P[-2]) / Fmsy)
    return {"B_Bmsy": P / peak, "F_Fmsy": catch / (K * P[:-1]) / Fmsy}


def _status_priors(record: Record, stock: Stock, status: Mapping[str, Any]) -> None:
    """Priors such as "P[1995]" weigh the model's own belief about that year, as an observation would."""
    matches = [match for name in record.unclaimed if (match := STATUS.fullmatch(name))]
    for number, match in enumerate(matches, start=1):
        name, quantity, year = match[0], match[1], int(match[2])
        if record.narrowed and year > stock.years[-1]:
            continue
        record.take([name])
        prior, years = record.stated[name], path_years(stock)
        if isinstance(prior, Removed):
            continue
        if quantity == "F_Fmsy" and year not in stock.years[stock.catch.to_numpy() != 0]:
            raise DataError(f"The prior on {name} needs a year with a catch above zero.")
        if year not in years:
            raise DataError(f"The prior on {name} needs a year from {years[0]} to {years[-1]}.")
        require_positive_support(name, prior)
        if quantity not in status:
            raise DataError(f"This model takes a status prior on B/K only: use P[{year}] in place of {name}.")
        value = status[quantity][year - int(years[0])]
        pm.Potential(f"status_{number}", log_weight(prior, value))
        record.use(name, prior, "status in that year")
    record.valid += [f"{quantity}[year]" for quantity in status]
