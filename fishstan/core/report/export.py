"""`Fit.export`: a report's tables as one workbook, and its figures as files, for a working group's document."""

import contextlib
import functools
import io
import math
import numbers
import os
import re
import zipfile
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

import openpyxl
import pandas as pd
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from fishstan._files import Kind, explaining_failure, remove_scratch, replace_together, writable
from fishstan.core.report.page import Grid, Notice, Picture, Section, Text, Verdicts, blocks_of, labels
from fishstan.core.report.parts import subtitle
from fishstan.core.report.pictures import write_png
from fishstan.core.report.writing import sections_of
from fishstan.errors import DataError

_WRITER, _LONGEST_CELL = "fishstan", 32_767
_TABLES = "tables.xlsx"
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def _last_saved_by_us(content: Any) -> bool:
    """A workbook that has since been saved from a spreadsheet holds someone's work."""
    with contextlib.suppress(zipfile.BadZipFile, KeyError), zipfile.ZipFile(io.BytesIO(content[:])) as book:
        return f">{_WRITER}</cp:lastModifiedBy>".encode() in book.read("docProps/core.xml")
    return False


WORKBOOK = Kind("a workbook as fishstan left it", _last_saved_by_us)
FIGURE = Kind("a figure that fishstan exported", lambda raw: b"Software\0" + _WRITER.encode() in raw[:1000])


def _put(cell: Any, value: Any) -> None:
    """Text stays text, whatever it looks like, and a number keeps every digit."""
    if pd.api.types.is_bool(value):
        cell.value = bool(value)
    elif isinstance(value, numbers.Real) and math.isfinite(value):
        cell.value = str(value) if isinstance(value, numbers.Integral) else repr(float(value))  # openpyxl would round
        cell.data_type = "n"
    elif not pd.isna(value) and value != "":
        cell.value = _UNWRITABLE.sub(lambda match: f"_x{ord(match[0]):04X}_", str(value))[:_LONGEST_CELL]
        cell.data_type, cell.quotePrefix = "s", True


def _sheet(
    book: Any, name: str, caption: str, header: Sequence[str], rows: Iterable[Any], notes: Iterable[str]
) -> None:
    sheet, table = book.create_sheet(name), [header, *rows]
    for row, values in enumerate([[caption], [], *table, [], *([f"Note: {note}"] for note in notes)], start=1):
        for column, value in enumerate(values, start=1):
            _put(cell := sheet.cell(row, column), value)
            cell.font = Font(bold=row in (1, 3))
    for column, values in enumerate(zip(*table, strict=True), start=1):
        widest = max(12 if isinstance(value, float) else len(str(value)) for value in values)
        sheet.column_dimensions[get_column_letter(column)].width = min(widest + 2, 90)
    sheet.freeze_panes = "A4"


def _workbook(fit: Any, title: str, sections: Sequence[Section]) -> openpyxl.Workbook:
    book, named, contents, said = openpyxl.Workbook(), labels(sections), [], []
    book.remove(book.worksheets[0])
    book.properties.creator = book.properties.lastModifiedBy = _WRITER
    always = [*["These data are simulated."] * fit._assessment.about.simulated, *fit._unconverged(), *fit._for_advice()]
    for section in sections:
        for block in blocks_of(section.blocks):
            if isinstance(block, Notice):
                said += [(section.title, block.title, line) for line in block.lines or [""]]
            elif isinstance(block, Text) and block.role == "paragraph":
                said.append((section.title, "", block.words))
            elif isinstance(block, Picture):
                contents.append((named[block], section.title, block.caption, _file_name(named[block])))
            elif isinstance(block, Grid | Verdicts):
                contents.append((named[block], section.title, block.caption, ""))
                notes = dict.fromkeys([*always, *block.notes])
                _sheet(book, named[block], f"{named[block]}. {block.caption}", block.header, block.values, notes)
    _sheet(book, "Contents", f"{title}. {subtitle(fit)}", ["item", "section", "caption", "file"], contents, always)
    _sheet(book, "Notes", "What the report says beside its tables.", ["section", "heading", "text"], said, [])
    for name in ("Notes", "Contents"):
        book.move_sheet(name, -book.sheetnames.index(name))
    return book


def _file_name(label: str) -> str:
    return f"figure_{int(label.split()[1]):02}.png"


def _content(write: Callable[[Any], None]) -> bytes:
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def _replaced(folder: Path, figures: Collection[str]) -> list[str]:
    """The names of the files that give way to a new export with these figures. The workbook is last."""
    names = []
    for path in sorted(folder.glob("figure_[0-9][0-9]*.png")):
        numbered = path.stem.removeprefix("figure_").isdigit()
        exported = numbered and not path.is_symlink() and path.stat().st_size > 0 and FIGURE.holds(path)
        if exported or path.name in figures:
            names.append(path.name)
    if os.path.lexists(folder / _TABLES):
        names.append(_TABLES)
    return names


def export(fit: Any, folder: str | os.PathLike[str], *, title: str | None = None, **settings: Any) -> Path:
    """Nothing is written until it is known that no file of anyone's would be lost."""
    if not isinstance(folder, str | os.PathLike):
        raise DataError(f"Give the path of a folder for the results, not {folder!r:.60}.")
    target = Path(folder).expanduser().resolve()
    if target.is_dir():
        writable(target / _TABLES, WORKBOOK)  # now, and not after the refits
    elif target.exists():
        raise DataError(f"Cannot export to {folder}: it is a file, and not a folder.")
    sections = sections_of(fit, title, settings)
    figures = {_file_name(x): block for block, x in labels(sections).items() if isinstance(block, Picture)}
    try:
        target.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DataError(f"Cannot make the folder {folder}: {error.strerror}.") from None
    with explaining_failure(folder):  # a workbook is put together in temporary files
        files = {name: _content(functools.partial(write_png, block, writer=_WRITER)) for name, block in figures.items()}
        files[_TABLES] = _content(_workbook(fit, title or fit.name, sections).save)
        for name in files:
            writable(target / name, WORKBOOK if name == _TABLES else FIGURE)
        replace_together(target, _replaced(target, figures), files)
        remove_scratch(target)
    return target
