"""Where the zoo's files are, and how a file is written without risk to an input or to the file that it replaces."""

import contextlib
import mmap
import os
import shutil
import tomllib
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fishstan.errors import DataError

_SCRATCH = f".{'[0-9a-f]' * 32}.part"
"""The pattern of the names under which files are written before they are moved into place."""


class WriteFailed(DataError, OSError):
    """The system refused a write: the disk is full, say, or another program holds the file."""


def bundled(folder: str) -> Path:
    """`models` or `datasets`: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parent
    packed = package / f"_{folder}"
    return packed if packed.is_dir() else package.parent / folder


@dataclass(frozen=True)
class Kind:
    """What is being written. It may replace only an empty file, or one whose bytes it `recognises`.

    No table of data is of any such kind, so a data file is safe under any name or link, whoever read it and when.
    """

    words: str
    recognises: Callable[[Any], bool]

    def holds(self, path: Path) -> bool:
        try:
            if not path.is_file() or not path.stat().st_size:
                return path.is_file()
            with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
                return self.recognises(content)
        except (OSError, ValueError, TypeError):
            return False


def _is_card(content: Any) -> bool:
    """One that holds its own data and seed. Any other was written by hand."""
    card = tomllib.loads(content[: 10**8].decode("utf-8-sig"))
    return (
        "factory" in card
        and ("values" in card.get("data", ()) or "model" in card)
        and "seed" in card.get("sampling", ())
    )


_REPORT_MARK = b"""content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">"""
FIT = Kind("a fit saved by fishstan", lambda raw: raw[:4] == b"\x89HDF" and raw.find(b"fishstan_format", 0) >= 0)
LOOP = Kind("a closed loop saved by fishstan", lambda raw: raw[:4] == b"\x89HDF" and raw.find(b"fishstan_loop", 0) >= 0)
CARD = Kind("a card that fishstan wrote", _is_card)
REPORT = Kind("an HTML file that fishstan wrote", lambda raw: _REPORT_MARK in raw[:1000])


def _same(one: Path, other: Any) -> bool:
    try:
        return isinstance(other, str | os.PathLike) and one.samefile(Path(other).expanduser())
    except (OSError, ValueError):
        return False


def writable(path: str | os.PathLike[str], kind: Kind | None = None, inputs: Iterable[Any] = ()) -> Path:
    """The path of a file to be written, or an error that says why it cannot be.

    It must not be one of `inputs`, under any name. Only a file of fishstan's own, such as a cache, has no `kind`.
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"Give the path of the file to write, not {path!r:.60}.")
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise DataError(f"Cannot write {path}: it is a folder. Give a file name.")
    if not target.parent.is_dir():
        raise DataError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    if not os.access(target.parent, os.W_OK):
        raise DataError(f"Cannot write {path}: the folder {target.parent} is read-only.")
    if any(_same(target, each) for each in inputs):
        raise DataError(f"Cannot write {path}: it is also an input, and would be lost. Choose another name.")
    if kind and target.exists() and not kind.holds(target):
        raise DataError(
            f"Cannot write {path}: the file already there is not {kind.words}, and would be lost. "
            "Choose another name, or move that file."
        )
    return target


@contextlib.contextmanager
def explaining_failure(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn the system's error in writing `path` into one that says what to do."""
    try:
        yield
    except WriteFailed:
        raise
    except OSError as error:
        remedy = "Close any program that has it open" if isinstance(error, PermissionError) else "Make room"
        failure = WriteFailed(
            f"Cannot write {path}: {error.strerror or error}. What was there is as it was. "
            f"{remedy} and try again, or write somewhere else."
        )
        failure.errno = error.errno
        raise failure from None


def _scratch_in(folder: Path) -> Path:
    return folder / f".{uuid.uuid4().hex}.part"


def _flush(path: Path) -> None:
    with path.open("r+b") as written:
        os.fsync(written.fileno())


def remove_scratch(folder: Path) -> None:
    """Remove what a process that was killed left half written."""
    for path in folder.glob(_SCRATCH):
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink(missing_ok=True)


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str], kind: Kind | None = None, inputs: Iterable[Any] = ()) -> Iterator[Path]:
    """Yield a scratch path beside `path`, and move it into place only once it is written whole."""
    target = writable(path, kind, inputs)
    scratch = _scratch_in(target.parent)
    try:
        with explaining_failure(path):
            yield scratch
            _flush(scratch)
            scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def replace_together(folder: Path, old: Sequence[str], new: Mapping[str, bytes]) -> None:
    """Put the `new` files, by name, in place of the `old` ones. After an error or Ctrl-C the old are all still there.

    All are written before any is moved, and all the old are moved out, last first, before any new one is moved in.
    So even a killed process never leaves some of each, and the last name is there only when the rest of its set is.
    """
    scratch = _scratch_in(folder)
    moves = [(folder / name, scratch / f"old_{name}") for name in reversed(old)]
    moves += [(scratch / name, folder / name) for name in new]
    begun = []
    try:
        scratch.mkdir()
        for name, content in new.items():
            (scratch / name).write_bytes(content)
            _flush(scratch / name)
        for source, destination in moves:
            begun.append((source, destination))
            source.replace(destination)
    except BaseException:
        for source, destination in reversed(begun):
            if os.path.lexists(destination) and not os.path.lexists(source):
                destination.replace(source)
        shutil.rmtree(scratch, ignore_errors=True)
        raise
    shutil.rmtree(scratch, ignore_errors=True)
