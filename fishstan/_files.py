"""Where the zoo's files are, and how a file is replaced without risk to the old one."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

from fishstan.errors import DataError


def bundled(folder: str) -> Path:
    """`models` or `datasets`: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parent
    packed = package / f"_{folder}"
    return packed if packed.is_dir() else package.parent / folder


def writable(path: str | os.PathLike[str]) -> Path:
    """The path of a file to be written, or an error that says why it cannot be."""
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise DataError(f"Cannot write {path}: it is a folder. Give a file name.")
    if not target.parent.is_dir():
        raise DataError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    if not os.access(target.parent, os.W_OK):
        raise DataError(f"Cannot write {path}: the folder {target.parent} is read-only.")
    return target


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path beside `path`, and move it into place only once it is written whole."""
    target = writable(path)
    scratch = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)
