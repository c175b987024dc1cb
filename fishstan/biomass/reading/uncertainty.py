"""Which standard errors belong to which series, and on what scale they are."""

import statistics
from collections.abc import Mapping

import numpy as np
import pandas as pd

from fishstan.biomass.reading import evidence as _evidence
from fishstan.biomass.reading.choices import Choices, Notes, listed
from fishstan.biomass.reading.layout import Layout
from fishstan.errors import DataError
from fishstan.tables import names as _names
from fishstan.tables.numbers import is_missing

SCALES = ("log", "cv", "percent", "natural")

type Pairs = dict[tuple[str, str], tuple[str, str]]  # (catch or index, column) -> (table's role, column of SEs)


def _namesakes(se: str, columns: list[str]) -> list[str]:
    return [column for column in columns if column == se] or _names.namesakes(_names.subject(se), columns)


def _owner_beside(se: str, layout: Layout, notes: Notes) -> str:
    """The column that SEs in the same table belong to."""
    order = list(layout.table.cells.columns)
    series = [column for column in layout.roles if column not in (*layout.se, *sum(layout.limits.values(), ()))]
    subject = _names.subject(se)
    found = _namesakes(se, series)
    found = [name for name in found if name in layout.index and _names.words(name) == subject] or found
    if (
        not found
        and _names.role(" ".join(subject)) == "catch"
        and not _names.fleet(" ".join(subject))
        and len(layout.catch) == 1
    ):
        found = layout.catch
    if len(found) == 1:
        return found[0]
    nameless = all(word.isdigit() or word in ("index", "indice", "cpue", "i") for word in subject)
    left = next((column for column in reversed(order[: order.index(se)]) if column in series), None)
    if nameless and not layout.index and left is not None and layout.roles[left] == "effort":
        return left
    if nameless and not layout.index and len(layout.catch) == 1:
        return layout.catch[0]
    beside = left is not None and order[order.index(left) + 1] not in (
        *layout.choices.ignore_columns,
        *layout.covariates,
    )
    indices = [c for c in series if c in layout.index or layout.roles[c] == "index" and c not in layout.reasons]
    if nameless and len(indices) == 1 and not (left in layout.catch and order.index(se) < order.index(indices[0])):
        return indices[0]
    if nameless and beside and left is not None and left in indices:
        notes.say(
            f"{layout.table.source}: {se!r} was taken to belong to {left!r}, on its left.", loud=len(layout.se) == 1
        )
        return left
    raise DataError(
        f"{layout.table.source}: it is not clear which series the standard errors in {se!r} belong to. "
        "Pair them with `se_columns`, or leave them out with `ignore_columns`."
    )


def _years_filled(layout: Layout, column: str) -> set[str]:
    cells = layout.table.cells
    return {year for year, cell in zip(cells[layout.year], cells[column], strict=True) if not is_missing(cell)}


def _owners_apart(se: Layout, index: Layout, taken: dict[str, str], notes: Notes) -> dict[str, str]:
    """The index for each column of a separate table: by name, else by the years filled, else by order."""
    everything = [c for c in index.table.cells.columns if c not in (index.year, index.stock, *index.se)]
    owners = {column: owner for owner, column in taken.items() if column in se.se}
    for column in se.se:
        if column not in owners and len(found := _namesakes(column, everything)) == 1:
            owners[column] = found[0]
    loose = [column for column in se.se if column not in owners]
    free = [column for column in index.index if column not in owners.values()]
    if not loose or not free and taken:
        return owners
    twins = {c: [i for i in free if _years_filled(se, c) == _years_filled(index, i)] for c in loose}
    in_place = len(se.se) == len(index.index) and all(index.index[se.se.index(c)] == i for c, i in owners.items())
    if all(len(found) == 1 for found in twins.values()) and len({found[0] for found in twins.values()}) == len(loose):
        guessed, how = {column: found[0] for column, found in twins.items()}, "the years that they cover"
    elif in_place and all(i in twins[c] or not twins[c] for c, i in zip(loose, free, strict=True)):
        guessed, how = dict(zip(loose, free, strict=True)), "their order"
    else:
        raise DataError(
            f"{se.table.source}: {listed(loose)} cannot be matched to the indices {listed(index.index)}. "
            "Pair them with `se_columns`, or leave them out with `ignore_columns`."
        )
    pairs = ", ".join(f"{column!r} with {owner!r}" for column, owner in guessed.items())
    notes.say(f"{se.table.source}: columns were paired by {how}: {pairs}. See `se_columns`.", loud=len(index.index) > 1)
    return owners | guessed


def _owners(role: str, layouts: dict[str, Layout], asked: Mapping[str, str], notes: Notes) -> list[tuple[str, str]]:
    """(column of SEs, series) for one table. Once `se_columns` speaks of a table, only names pair the rest of it."""
    layout = layouts[role]
    if role == "se" and "index" not in layouts:
        raise DataError("A table of standard errors needs a table of indices: give `index`.")
    if role == "se":
        here = {name: se for name, se in asked.items() if se in layout.se and name in layouts["index"].index}
        found = _owners_apart(layout, layouts["index"], here, notes)
    else:
        mine = layout.catch + ([] if "se" in layouts else layout.index)
        here = {name: se for name, se in asked.items() if se in layout.se and name in mine}
        if here:
            found = {se: names[0] for se in layout.se if len(names := _namesakes(se, mine)) == 1}
        else:
            found = {se: _owner_beside(se, layout, notes) for se in layout.se}
    rest = [(se, name) for se, name in found.items() if name not in asked and se not in here.values()]
    return [(se, name) for name, se in here.items()] + rest


def pair_up(layouts: dict[str, Layout], choices: Choices, notes: Notes) -> Pairs:
    """The column of standard errors for each series that has one."""
    pairs: Pairs = {}
    for role, layout in layouts.items():
        if role == "index" and layout is layouts["catch"] or role == "effort":
            continue
        for column, owner in _owners(role, layouts, choices.se_columns, notes):
            kind = "catch" if owner in layout.catch else "index"
            if (kind, owner) in pairs:
                raise DataError(
                    f"{layout.table.source}: both {pairs[kind, owner][1]!r} and {column!r} give standard errors for "
                    f"{owner!r}. Choose with `se_columns` or `ignore_columns`."
                )
            if kind == "catch" or owner in (layouts["index"] if role == "se" else layout).index:
                pairs[kind, owner] = (role, column)
        if spare := [column for column in layout.se if (role, column) not in pairs.values()]:
            notes.say(f"{layout.table.source}: {listed(spare)} not used: no series in use takes its SEs from there.")
    if unmet := [name for name in choices.se_columns if name not in {owner for _, owner in pairs}]:
        raise DataError(
            f"`se_columns` cannot give {unmet[0]!r} the SEs in {choices.se_columns[unmet[0]]!r}. It maps a catch or "
            "index column that is in use to a column of the same table, or of the `se` table."
        )
    return pairs


def _follows(se: np.ndarray, value: np.ndarray) -> bool:
    """Whether SEs rise nearly in proportion to their series, as natural-scale SEs do and SEs of logs do not."""
    x, y = np.log(value), np.log(se)
    if len(x) < 4 or np.ptp(x) < 1e-9 or np.ptp(y) < 1e-9:
        return False
    r = np.corrcoef(x, y)[0, 1]
    return bool(r * y.std() / x.std() > 0.6 and r**2 * (len(x) - 2) > 9 * (1 - r**2))  # slope, and t > 3


def _unstated_scale(se: pd.Series, values: pd.Series, source: str, apart: bool, notes: Notes) -> None:
    """A plain SE is that of the log. Refuse or warn where the numbers say, or allow, otherwise."""
    usable = (se > 0) & (values > 0)
    if not usable.any():
        return
    s, v = se[usable].to_numpy(), values[usable].to_numpy()
    what = f"{source}: column {se.name!r}"
    could_be_natural = 0.01 < np.median(s / v) < 1.5
    settle = "Say what they are with se_scale='log', 'natural' (in the series' units), 'cv' or 'percent'."
    other = "" if apart else " If it is an index itself, list it in `index_columns`."
    if np.median(s) > 1.5:
        raise DataError(f"{what} is typically {np.median(s):.3g}, too large for the SE of a log. {settle}{other}")
    suspect = could_be_natural and (_follows(s, v) or np.median(s) < 0.002)
    if suspect and not apart:
        raise DataError(f"{what} is in proportion to its series, so it may not be the SE of the log. {settle}")
    if suspect or could_be_natural and not apart and np.ptp(s) > 0:
        end = f" was taken as the SE of the log, but could be in the series' units. {settle}"
        notes.warn(f"{source}: column ", repr(se.name), end)


def to_log_scale(
    se: pd.Series, values: pd.Series, source: str, apart: bool, scale: str | None, notes: Notes
) -> pd.Series:
    """SEs of logs. A CV becomes sqrt(log(1 + CV^2)), which is exact for a lognormal."""
    what = f"{source}: column {se.name!r}"
    stated = _names.stated_scale(str(se.name))
    if stated == "cv" and scale is None and se.median() > 2:
        raise DataError(f"{what} is typically {se.median():.3g}. Give se_scale='percent', or 'cv' if it is a fraction.")
    if scale is None or stated is not None and scale == "natural":
        scale = stated  # a column that calls itself a CV or a log is not in the series' units
    if scale is None:
        _unstated_scale(se, values, source, apart, notes)
    if scale in (None, "log"):
        return se
    cv = se / {"cv": 1, "percent": 100, "natural": values.where(values > 0)}[str(scale)]
    kind = {"cv": "CVs", "percent": "CVs in percent", "natural": "SEs in the series' units"}[str(scale)]
    end = f" holds {kind}, converted to SEs of the log by sqrt(log(1 + CV^2))."
    notes.warn(f"{source}: column ", repr(se.name), end)
    return np.sqrt(np.log1p(cv**2))


def from_limits(
    low: pd.Series, values: pd.Series, high: pd.Series, source: str, level: float | None, notes: Notes
) -> pd.Series:
    """SEs of logs from confidence limits, which are normal on whichever scale puts the series nearer their centre."""
    p, q = (_names.side(str(side.name).removeprefix(str(values.name)))[1] for side in (low, high))
    stated = q - p if p and q and abs(p + q - 100) < 1e-6 else p if p and p == q and 50 <= p < 100 else None
    level = stated or level
    z = statistics.NormalDist().inv_cdf(0.5 + (level or 95) / 200)
    in_logs, as_given = _evidence.lopsidedness(low.to_numpy(), values.to_numpy(), high.to_numpy())
    if in_logs <= as_given:
        se, how = np.log(high.where(high > 0) / low.where(low > 0)) / (2 * z), "lognormal"
    else:
        se, how = np.sqrt(np.log1p(((high - low) / (2 * z * values)) ** 2)), "normal"
    end = f", taken as {level or 95:g}% limits of a {how}." + " `limit_level` gives another level." * (level is None)
    notes.warn(f"{source}: SEs were derived for ", f"{values.name!r} from {low.name!r} and {high.name!r}", end)
    return se.where((low <= values) & (values <= high) & (low < high))


def of_means(records: pd.DataFrame) -> pd.Series:
    """The SE of the log of each year's mean, to first order, if its records' errors are independent."""
    variances, sums = (
        ((records["value"] * records["se"]) ** 2).groupby(level=0),
        records["value"].groupby(level=0).sum(),
    )
    return np.sqrt(variances.sum()).where(variances.count() == variances.size()) / sums
