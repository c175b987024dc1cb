"""The errors and warnings that fishstan raises on purpose."""

import difflib
import os
from collections.abc import Iterable

OUTSIDE = (os.path.dirname(__file__),)  # noqa: PTH120
"""As `skip_file_prefixes`, it makes a warning point at the caller's line."""


class DataError(ValueError):
    """Input that cannot be used: a table, a card, a prior, an option or a saved fit."""


class Underivable(DataError, AttributeError):
    """A method that this kind of model does not have."""


class Caution(str):
    """A note that is a sign that the answer may be wrong, where it stands among notes of other kinds."""


class DataWarning(UserWarning):
    """Input that was used, but in a way that its owner should know about."""


class ConvergenceWarning(UserWarning):
    """A result whose numbers should not be relied on as they stand."""


def unknown(what: str, name: object, valid: Iterable[str]) -> DataError:
    """The error for a name that is not among the valid ones, which it lists."""
    choices = [str(choice) for choice in valid]
    close = difflib.get_close_matches(str(name), choices, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return DataError(f"Unknown {what} {name!r}.{hint} Valid choices: {', '.join(choices) or 'none'}.")
