"""One stock of a batch: what is sent to a worker, and what comes back. Both are plain data."""

import dataclasses
import gc
import hashlib
import pickle
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fishstan._version import __version__
from fishstan.core.card import Card
from fishstan.core.pools import ONE_AT_A_TIME
from fishstan.errors import DataError


def digest(content: str | bytes) -> str:
    return hashlib.sha256(content if isinstance(content, bytes) else content.encode()).hexdigest()


def stock_seed(seed: int, stock: str) -> int:
    """From the batch's seed and the stock's name alone, so that order, company and workers cannot change it."""
    return int(digest(f"{seed} {stock}"), 16) % 2**31


@dataclass(frozen=True)
class Job:
    """`card` is the whole assessment as TOML. `key` changes when anything that decides the fit does."""

    stock: str
    card: str
    key: str
    version: str
    function: bytes | None = None
    """A user's own, pickled for the workers. It is never written to the batch's folder."""
    built: str | None = None
    """The digest of the model that the function builds from this card, in the process that called `fit_many`."""

    @classmethod
    def of(cls, stock: str, card: Card) -> "Job":
        import cloudpickle

        from fishstan.core.witness import model_digest

        text = card.to_toml()
        if card.function is not None and Card.parse(text, stock).model["unstored"]:
            raise DataError("A batch takes only data and options that are numbers, text, arrays and tables.")
        # The reader's notes cite file names and row numbers, which move when another stock is edited.
        data = {"values": card.data["values"] | {"notes": []}} if "values" in card.data else card.data
        key = __version__ + dataclasses.replace(card, data=data).to_toml()
        if card.function is None:
            return cls(stock, text, digest(key), __version__)
        # The function's text misses a change in a helper that it calls. Its density's graph does not.
        built = model_digest(_card(text, stock, card.function).assess(check=False))
        return cls(stock, text, digest(key + built), __version__, cloudpickle.dumps(card.function), built)


def _card(text: str, stock: str, function: Any) -> Card:
    return dataclasses.replace(Card.parse(text, f"the card of {stock}"), function=function)


@dataclass(frozen=True)
class Outcome:
    """A stock's row of the summary, and the bytes of its saved fit if it has one. Workers need no shared disk."""

    row: dict[str, Any]
    saved: bytes | None = None

    @classmethod
    def failure(cls, error: BaseException | str) -> "Outcome":
        reason = str(error) if isinstance(error, DataError | str) else f"{type(error).__name__}: {error}"
        return cls({"converged": False, "reason": reason})


def fit_one(job: Job) -> Outcome:
    """Fit on one core. Whatever goes wrong is this stock's reason, and no concern of the others."""
    if job.version != __version__:
        return Outcome.failure(f"The worker has fishstan {__version__}, and the batch has {job.version}.")
    with ONE_AT_A_TIME:
        try:
            return _fitted(job)
        except Exception as error:
            return Outcome.failure(error)
        finally:
            gc.collect()  # a model's graph is full of cycles, which would keep its draws for many more fits


def _fitted(job: Job) -> Outcome:
    from fishstan.core.fit import run

    card = _card(job.card, job.stock, job.function and pickle.loads(job.function))
    fit = run(card, None, None, {"cores": 1, "progress": False}, warn=False)
    if fit._card.witness and fit._card.witness.digest != job.built:
        raise DataError(
            f"{fit._assessment.name} builds another model on a worker, which imports its module afresh. "
            "To vary a value, make it an option of the function. Let it draw no random numbers of its own."
        )
    with tempfile.TemporaryDirectory(prefix="fishstan-") as folder:
        fit.save(path := Path(folder) / "fit.nc")
        return Outcome(_row(fit), path.read_bytes())


def _row(fit: Any) -> dict[str, Any]:
    import numpy as np

    from fishstan.biomass.advice.status import quadrants

    checked = fit.convergence()
    worst = checked.table.agg({"r_hat": "max", "ess_bulk": "min"}).to_dict()
    row = worst | {
        "converged": checked.ok,
        "reason": "" if checked.ok else " ".join(["Not converged.", *checked.failures]),
        "cautions": " ".join(fit._cautions()),
        "caveats": " ".join([*fit._assessment.notes, *fit._caveats()]),
        "divergences": checked.divergences,
        "seed": fit.seed,
    }
    if fit._assessment.kind not in ("biomass", "continuous"):
        return {f"median {name}": value for name, value in fit.summary()["median"].items()} | row
    draws = fit._values | {"B_K": fit._values["P"][:, -2]}
    row["cautions"] = " ".join([*fit._assumed(), *fit._cautions()])
    row["year"] = int(fit.data.years[-1])
    row |= {name: float(np.median(draws[name])) for name in ("K", "r", "MSY", "B_K") if name in draws}
    if "MSY" in draws:
        for name in ("B_Bmsy", "F_Fmsy"):
            quantiles = np.quantile(draws[name], [0.5, 0.025, 0.975]).tolist()
            row |= dict(zip((name, f"{name}_low", f"{name}_high"), quantiles, strict=True))
        row |= quadrants(*fit._status_in(None)[1:])["probability"][["green", "red"]].to_dict()
    return row
