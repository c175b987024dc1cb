"""`fit_many`: the same assessment for every stock of a long table."""

import contextlib
import dataclasses
import os
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from fishstan.batch import store as batch_store
from fishstan.batch.inputs import Stocks, for_any_stock, named_stocks, own_priors
from fishstan.batch.jobs import Job, Outcome, fit_one, stock_seed
from fishstan.biomass.reading.arguments import READ_ARGUMENTS
from fishstan.biomass.stock import Stock
from fishstan.core import pools
from fishstan.core.card import SAMPLING_KEYS, Card, find_card
from fishstan.engine.progress import Progress
from fishstan.engine.settings import Settings, usable_cores, whole_number
from fishstan.errors import ConvergenceWarning, DataError, DataWarning

_NUMBERS = ("K", "r", "MSY", "B_K", "B_Bmsy", "B_Bmsy_low", "B_Bmsy_high", "F_Fmsy", "F_Fmsy_low", "F_Fmsy_high")
_COLUMNS = (
    {"converged": "bool", "year": "Int64"}
    | dict.fromkeys((*_NUMBERS, "green", "red", "r_hat", "ess_bulk"), "float64")
    | {"divergences": "Int64", "seed": "Int64"}
    | dict.fromkeys(("reason", "cautions", "caveats", "data_notes", "file"), "str")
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
    card = for_any_stock(card)
    stocks = named_stocks(table, reading, any_data=card.maker().reads is None)
    by_stock = own_priors(priors_by_stock, None if reading.get("stock") else list(stocks))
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
            jobs.append(Job.of(name, card.record(assessment, own, own_data=False)))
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
    """Save each stock as it ends, and keep summary.csv near to date, or warn that it is not."""
    store.summarize(_summary(stocks, rows))
    written = time.monotonic()
    try:
        for job, outcome in ending:
            rows[job.stock] = store.keep(job, outcome)
            bar.update(len(rows))
            if time.monotonic() - written > _SECONDS_BETWEEN_SUMMARIES:
                store.summarize(_summary(stocks, rows))
                written = time.monotonic()
    finally:
        if problem := store.summarize(_summary(stocks, rows)):
            warnings.warn(problem, DataWarning, stacklevel=3)


def _summary(stocks: Stocks, rows: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    blank = {"converged": False, "reason": "Not fitted yet.", "cautions": "", "caveats": "", "file": ""}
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
