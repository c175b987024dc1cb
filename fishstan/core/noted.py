"""Results that carry their caveats."""

import html
import warnings
from collections.abc import Iterable
from typing import Self

from fishstan.engine.summary import Table
from fishstan.errors import OUTSIDE, DataWarning


def warn_each(sentences: Iterable[str], kind: type[Warning] = DataWarning) -> None:
    for sentence in sentences:
        warnings.warn(sentence, kind, stacklevel=2, skip_file_prefixes=OUTSIDE)


class Noted(Table):
    """A table that prints its caveats, `attrs["notes"]`, beneath it."""

    @property
    def _constructor(self) -> type["Noted"]:
        return Noted

    def noting(self, notes: Iterable[str]) -> Self:
        self.attrs["notes"] = list(notes)
        return self

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *(f"Note: {note}" for note in self.attrs.get("notes", ()))])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>Note: {html.escape(note)}</p>" for note in self.attrs.get("notes", ()))
        return super()._repr_html_() + notes
