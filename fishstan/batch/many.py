"""`fit_many`: the same assessment for every stock of a long table."""

import contextlib
import dataclasses
import os
import time
import tomllib
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from fishstan.batch import store as batch_store
from fishstan.batch.jobs import Job, Outcome, fit_one, stock_seed
from fishstan.biomass.reading.arguments import READ_ARGUMENTS
from fishstan.biomass.reading.read import _plain, read_stocks
from fishstan.biomass.stock import Stock
from fishstan.core import pools
from fishstan.core.card import SAMPLING_KEYS, Card, find_card
from fishstan.engine.progress import Progress
from fishstan.engine.settings import Settings, usable_cores, whole_number
from fishstan.errors import ConvergenceWarning, DataError, DataWarning, unknown

type Stocks = dict[str, Any]
"""By name: a Stock, a function's own kind of data, or the DataError that reading gave."""

_NUMBERS = ("K", "r", "MSY", "B_K", "B_Bmsy", "B_Bmsy_low", "B_Bmsy_high", "F_Fmsy", "F_Fmsy_low", "F_Fmsy_high")
_COLUMNS = (
    {"converged": "bool", "year": "Int64"}
    | dict.fromkeys((*_NUMBERS, "green", "red", "r_hat", "ess_bulk"), "float64")
    | {"divergences": "Int64", "seed": "Int64"}
    | dict.fromkeys(("reason", "cautions", "data_notes", "file"), "str")
)
_SECONDS_BETWEEN_SUMMARIES = 5.0


def fit_many(
    factory: str | os.PathLike[str] | Callable[..., Any],
    table: Any = None,
    *,
    out: str | os.PathLike[str],
    priors: Mapping[str, Any] | None = None,
    priors_by_stock: Mapping[str, Mapping[str, Any]] | str | os.PathLike[str] | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
    **keywords: Any,
) -> pd.DataFrame:
    """Fit a factory, a card or a function to each stock of a long table. Returns a row a stock, with `converged`.

    table: a path or a DataFrame with a column of stocks; or Stocks, as a list or as `read_stocks` gives them.
        A function of other data takes a dict of those, by name.
    out: a folder for summary.csv and each stock's saved fit. Run again, a batch fits only the stocks that are missing
        from it or whose inputs have changed.
    priors: for every stock. priors_by_stock: {stock: {name: prior}}, or a TOML file of that, in their place.
    seed: with a stock's name, it gives that stock's seed. Without one, the folder's last is used, or one is chosen.
    workers: how many stocks are fitted at once, on a core each; all cores by default. With 1, no process is started.
    scheduler: the address of a Dask scheduler, or a Client, to use in place of local processes.
    keywords: the arguments of `read_stock`, the sampling settings of `fit`, and the factory's options.

    A stock that cannot be read or fitted, or does not converge, is a row with its `reason`.
    """
    card = find_card(factory, keywords.pop("model", None))
    if "cores" in keywords:
        raise DataError("A batch fits each stock on one core. Give workers= in place of cores=.")
    workers = None if workers is None else whole_number("workers", workers, 1)
    settings = card.settings({key: keywords.pop(key) for key in SAMPLING_KEYS if key in keywords} | {"seed": seed})
    reading = {key: keywords.pop(key) for key in READ_ARGUMENTS if key in keywords}
    card = _for_any_stock(card)
    stocks = _stocks(table, reading, any_data=card.maker().reads is None)
    by_stock = _priors_by_stock(priors_by_stock, None if reading.get("stock") else list(stocks))
    with (
        batch_store.opened(out, [factory, table, priors_by_stock, *reading.values()]) as store,
        Progress(progress) as bar,
    ):
        seed = store.seed(settings.seed)
        jobs, rows = _plan(card, stocks, by_stock, (priors, keywords), dataclasses.replace(settings, seed=seed))
        store.claim(jobs)
        store.remember(seed)
        rows |= {job.stock: row for job in jobs if (row := store.finished(job))}
        bar.stage(f"Fitting {len(stocks)} stocks ({len(rows)} need no fit)", len(stocks))
        with _running([job for job in jobs if job.stock not in rows], workers, scheduler) as ending:
            _collect(ending, store, stocks, rows, bar)
    summary = _summary(stocks, rows)
    _warn(summary)
    return summary


def _for_any_stock(card: Card) -> Card:
    """The card without its data."""
    maker = card.maker()
    if maker.family or not maker.is_own and maker.reads != "stock":
        raise DataError(f"A batch takes a biomass model, such as schaefer, and {card.factory} is not one.")
    if not maker.takes_data:
        raise DataError("A batch needs a function of the data that builds the model, since each stock has its own.")
    return Card(card.factory, priors=card.priors, options=card.options, function=card.function)


def _stocks(table: Any, reading: Mapping[str, Any], any_data: bool) -> Stocks:
    table = [table] if isinstance(table, Stock) else table
    if not isinstance(table, Mapping | list | tuple):
        return read_stocks(table, **reading)
    if reading:
        raise DataError(f"{', '.join(reading)} tells how to read a table, and these stocks are already read.")
    pairs = list(table.items() if isinstance(table, Mapping) else [(getattr(each, "name", ""), each) for each in table])
    if (
        not pairs
        or not (any_data and isinstance(table, Mapping))
        and not all(isinstance(stock, Stock | DataError) for _, stock in pairs)
    ):
        raise DataError("Give a path or a DataFrame with a column of stocks, or a list or dict of Stocks.")
    stocks: Stocks = {}
    for name, stock in ((_plain(str(name)), stock) for name, stock in pairs):
        if name in stocks:
            raise DataError(f"Two stocks are called {name!r}. Give a dict, with a name for each.")
        stocks[name] = dataclasses.replace(stock, name=name) if isinstance(stock, Stock) else stock
    return stocks


def _priors_by_stock(given: Any, stocks: Sequence[str] | None) -> dict[str, Mapping[str, Any]]:
    """A name that is not among `stocks` is an error: its priors would otherwise go unused in silence."""
    if isinstance(given, str | os.PathLike):
        try:
            given = tomllib.loads(Path(given).expanduser().read_text(encoding="utf-8-sig"))
        except (OSError, ValueError) as error:
            raise DataError(f"Cannot read the priors by stock from {given}, as TOML: {error}") from None
    given = {} if given is None else given
    if not isinstance(given, Mapping) or not all(isinstance(priors, Mapping) for priors in given.values()):
        raise DataError('priors_by_stock must hold a table of priors for each stock, as in {"cod": {"r": 0.3}}.')
    by_stock = {_plain(str(name)): priors for name, priors in given.items()}
    for name in by_stock:
        if stocks is not None and name not in stocks:
            raise unknown("stock in priors_by_stock", name, stocks)
    return by_stock


def _plan(
    card: Card, stocks: Stocks, by_stock: Mapping[str, Any], common: tuple[Any, Any], settings: Settings
) -> tuple[list[Job], dict[str, dict[str, Any]]]:
    """(A job for each stock that can be fitted, the row of each that cannot.)

    If all the stocks that could be read are refused in the same words, the fault is the caller's, and is raised.
    """
    jobs, rows, refusals = [], {}, []
    for name, stock in stocks.items():
        if isinstance(stock, DataError):
            rows[name] = Outcome.failure(stock).row
            continue
        try:
            assessment = card.assess(
                stock, (by_stock.get(name), None), common, others=[*SAMPLING_KEYS, *READ_ARGUMENTS]
            )
            own = dataclasses.replace(settings, seed=stock_seed(settings.seed or 0, name))
            jobs.append(Job.of(name, card.record(assessment, own, own_data=False), assessment.model))
        except Exception as error:  # one stock's fault, of whatever kind, must not stop the others
            rows[name] = Outcome.failure(error).row
            refusals.append(rows[name]["reason"])
    if not jobs and len({reason.partition(" Valid choices")[0] for reason in refusals}) == 1:
        raise DataError(refusals[0])
    return jobs, rows


@contextlib.contextmanager
def _running(jobs: Sequence[Job], workers: int | None, scheduler: Any) -> Iterator[Iterator[tuple[Job, Outcome]]]:
    if not jobs or (scheduler is None and min(usable_cores(workers), len(jobs)) == 1):
        yield ((job, fit_one(job)) for job in jobs)
        return
    with pools.opened(fit_one, workers, scheduler) as pool:
        yield pools.outcomes(jobs, pool, Outcome.failure)


def _collect(
    ending: Iterator[tuple[Job, Outcome]], store: batch_store.Store, stocks: Stocks, rows: dict[str, Any], bar: Progress
) -> None:
    """Save each stock as it ends, and keep summary.csv near to date: never that of an earlier batch."""
    store.summarize(_summary(stocks, rows))
    written = time.monotonic()
    try:
        for job, outcome in ending:
            rows[job.stock] = store.keep(job, outcome)
            bar.update(len(rows))
            if time.monotonic() - written > _SECONDS_BETWEEN_SUMMARIES:
                with contextlib.suppress(DataError):  # open in a spreadsheet, say: no reason to stop fitting
                    store.summarize(_summary(stocks, rows))
                written = time.monotonic()
    finally:
        store.summarize(_summary(stocks, rows))


def _summary(stocks: Stocks, rows: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    blank = {"converged": False, "reason": "Not fitted yet.", "cautions": "", "file": ""}
    whole = [{**blank, **rows.get(name, {}), "data_notes": _data_notes(stock)} for name, stock in stocks.items()]
    columns = list(dict.fromkeys([*_COLUMNS, *(name for row in whole for name in row)]))
    return pd.DataFrame(whole, index=pd.Index(stocks, name="stock"), columns=columns).astype(_COLUMNS)


def _data_notes(stock: Stock | DataError) -> str:
    return "" if not isinstance(stock, Stock) else " ".join(["Simulated data."] * stock.simulated + list(stock.notes))


def _warn(summary: pd.DataFrame) -> None:
    fitted = summary["file"] != ""
    for chosen, what, kind in (
        (~fitted, "could not be fitted (see `reason`)", DataWarning),
        (fitted & ~summary["converged"], "did not converge (see `reason`)", ConvergenceWarning),
        (summary["cautions"] != "", "come with a caution (see `cautions`)", DataWarning),
    ):
        if names := summary.index[chosen].tolist():
            listed = ", ".join(names[:5]) + ", ..." * (len(names) > 5)
            warnings.warn(f"{len(names)} of {len(summary)} stocks {what}: {listed}", kind, stacklevel=3)
