"""A batch's folder. Only the process that called `fit_many` writes there, and each file appears whole or not at all."""

import contextlib
import csv
import json
import os
import re
import secrets
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import filelock
import pandas as pd

from fishstan._files import FIT, Kind, WriteFailed, remove_scratch, replacing, writable
from fishstan.batch.jobs import Job, Outcome, digest
from fishstan.errors import DataError

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")
_STAND_IN = "summary_new.csv"
"""Where the summary goes for as long as summary.csv cannot be replaced."""

_SUMMARY = Kind(
    "the summary of a batch", lambda raw: bool(re.match(rb"\W*stock\W+converged\W+year\W.*\Wdata_notes\W", raw[:1000]))
)
_SEED = Kind("the record of a batch", lambda raw: bool(re.fullmatch(rb'\s*{\s*"seed":\s*\d+\s*}\s*', raw[:100])))
_RECEIPT = Kind("the receipt of a fit", lambda raw: b'"inputs":' in raw[:10_000] and b'"checksum":' in raw[:10_000])
_LOCK = Kind("the lock of a batch", lambda raw: False)


def file_stem(stock: str) -> str:
    """A name that is safe on any disk. The hash keeps apart stocks whose names differ only in what was dropped."""
    letters = unicodedata.normalize("NFKD", stock).encode("ascii", "ignore").decode()
    return f"{re.sub(r'[^A-Za-z0-9]+', '_', letters).strip('_')[:40] or 'stock'}-{digest(stock)[:16]}"


def as_text(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula, with the apostrophe that stops it."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _read_json(path: Path) -> dict[str, Any]:
    """Nothing, if the file is missing or damaged."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def saved_fits(folder: Path) -> dict[str, Path]:
    """The file of each stock that the folder's last batch has fitted."""
    summary = folder / _STAND_IN if (folder / _STAND_IN).exists() else folder / "summary.csv"
    try:
        table = pd.read_csv(summary, dtype=str, keep_default_na=False, encoding="utf-8-sig")
        return {stock: folder / "fits" / Path(file).name for stock, file in table[["stock", "file"]].to_numpy() if file}
    except OSError:
        raise DataError(f"{folder} is not the folder of a batch: it has no summary.csv from fit_many.") from None
    except (ValueError, KeyError):
        raise DataError(
            f"{summary} is not as fit_many wrote it. If it was saved from a spreadsheet, move it away "
            "and run the batch again, which refits nothing that is finished."
        ) from None


def _write(path: Path, content: bytes, kind: Kind | None) -> None:
    try:
        with replacing(path, kind) as scratch:
            scratch.write_bytes(content)
    except WriteFailed as error:
        raise DataError(f"{error} The stocks saved so far are kept: run the batch again to go on.") from None


def _is_locked(path: Path) -> bool:
    """Whether another program keeps this file even from being read."""
    try:
        path.open("rb").close()
    except OSError as error:
        return isinstance(error, PermissionError) and path.is_file()
    return False


class Store:
    def __init__(self, folder: Path, inputs: Iterable[Any]) -> None:
        self.folder, self._inputs = folder, list(inputs)

    def claim(self, jobs: Iterable[Job]) -> None:
        """Refuse, before any stock is fitted, if its files would take the place of something else."""
        for job in jobs:
            for path, kind in self._kinds(job).items():
                writable(path, kind, self._inputs)

    def _kinds(self, job: Job) -> dict[Path, Kind | None]:
        """A damaged fit may be replaced if its receipt vouches for the name, and the reverse. A link may not."""
        kinds = dict(zip(self._paths(job), (FIT, _RECEIPT), strict=True))
        ours = any(kind.holds(path) and path.stat().st_size for path, kind in kinds.items())
        return {path: None if ours and not path.is_symlink() else kind for path, kind in kinds.items()}

    def seed(self, given: int | None) -> int:
        """The seed given, or that of the batch already here, or a new one."""
        seed = _read_json(self.folder / "batch.json").get("seed") if given is None else given
        return seed if isinstance(seed, int) else secrets.randbelow(2**31)

    def remember(self, seed: int) -> None:
        _write(self.folder / "batch.json", json.dumps({"seed": seed}).encode(), _SEED)

    def _paths(self, job: Job) -> tuple[Path, Path]:
        stem = self.folder / "fits" / file_stem(job.stock)
        return stem.with_suffix(".nc"), stem.with_suffix(".json")

    def finished(self, job: Job) -> dict[str, Any] | None:
        """The stock's row, if its fit is here, whole, and from the same inputs."""
        fit, receipt = self._paths(job)
        record = _read_json(receipt)
        if record.get("inputs") != job.key or not isinstance(record.get("row"), dict) or not fit.is_file():
            return None
        return record["row"] if record.get("checksum") == digest(fit.read_bytes()) else None

    def keep(self, job: Job, outcome: Outcome) -> dict[str, Any]:
        """Save the fit, and then the receipt that vouches for it. A failure leaves nothing, and so is tried again."""
        if outcome.saved is None:
            return outcome.row
        fit, receipt = self._paths(job)
        row = outcome.row | {"file": fit.relative_to(self.folder).as_posix()}
        record = {"stock": job.stock, "inputs": job.key, "checksum": digest(outcome.saved), "row": row}
        kinds = self._kinds(job)
        _write(fit, outcome.saved, kinds[fit])
        _write(receipt, json.dumps(record, indent=1).encode(), kinds[receipt])
        return row

    def summarize(self, table: pd.DataFrame) -> str | None:
        """Write summary.csv, or return a sentence that says why not. That is never a reason to stop a batch."""
        safe = table.reset_index().astype(object).map(as_text)
        content = safe.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC).encode("utf-8-sig")
        summary, stand_in = self.folder / "summary.csv", self.folder / _STAND_IN
        try:
            _write(summary, content, _SUMMARY)
        except DataError:
            problem = f"{summary} is OUT OF DATE: it could not be written. It may be open in a spreadsheet."
            remedy = "The fits are saved, so to bring it up to date, close it and run the batch again."
            try:
                _write(stand_in, content, _SUMMARY)
            except DataError as error:
                return f"{problem} {error}"
            return f"{problem} The summary is in {_STAND_IN}. {remedy}"
        if _SUMMARY.holds(stand_in):
            try:
                stand_in.unlink()
            except OSError:
                return f"{stand_in} is OUT OF DATE, and could not be removed. Close it, and delete it."
        return None


@contextlib.contextmanager
def opened(out: str | os.PathLike[str], inputs: Sequence[Any] = ()) -> Iterator[Store]:
    """The folder, held against any other batch. The system lets go of it when this process ends, however it ends."""
    if not isinstance(out, str | os.PathLike):
        raise DataError(f"out must be the path of a folder for the results, not {out!r}.")
    folder = Path(out).expanduser().resolve()
    for name, kind in {"summary.csv": _SUMMARY, _STAND_IN: _SUMMARY, "batch.json": _SEED, ".lock": _LOCK}.items():
        if (folder / name).exists() and not (kind is _SUMMARY and _is_locked(folder / name)):
            writable(folder / name, kind, inputs)
    lock = filelock.FileLock(folder / ".lock", blocking=False)
    try:
        (folder / "fits").mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise DataError(f"Another batch is running in {out}. Wait for it, or give another folder.") from None
    except OSError as error:
        raise DataError(f"Cannot use {out} as the folder for the results: {error.strerror}.") from None
    try:
        remove_scratch(folder / "fits")
        yield Store(folder, inputs)
    finally:
        lock.release()
