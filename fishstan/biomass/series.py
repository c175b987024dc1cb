"""Parameters that each index has, or that several share, each under a prior of its own."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fishstan.core.assessment import Option, split_label
from fishstan.core.priors import Prior
from fishstan.core.variables import family
from fishstan.errors import DataError, unknown


def _names(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(name, str) for name in value)


SHARING = Option(
    False,
    'True, False, or lists of index names such as [["trawl", "longline"]]',
    lambda value: isinstance(value, bool) or _names(value) or (isinstance(value, list) and all(map(_names, value))),
)
SELECTION = Option(
    False, "True, False, or a list of index names", lambda value: isinstance(value, bool) or _names(value)
)


def selected(choice: bool | list[str], series: Sequence[str]) -> list[str]:
    """The series that a SELECTION names."""
    if isinstance(choice, bool):
        return list(series) if choice else []
    for name in set(choice) - set(series):
        raise unknown("index", name, series)
    return [name for name in series if name in choice]


def groups(sharing: Any, series: Sequence[str]) -> list[list[str]]:
    """The series in groups that share a parameter, from a SHARING option."""
    shared = [
        selected(each, series) for each in ([sharing] if isinstance(sharing, bool) or _names(sharing) else sharing)
    ]
    named = [name for group in shared for name in group]
    for name in named:
        if named.count(name) > 1:
            raise DataError(f"The index {name!r} is in two groups. Each index can share with one group only.")
    everyone = [group for group in shared if group] + [[name] for name in series if name not in named]
    return sorted(everyone, key=lambda group: list(series).index(group[0]))


def label(group: Sequence[str]) -> str:
    return f"[{'+'.join(group)}]"


class BySeries:
    """One such parameter as model variables: a vector for each family of prior, and for each of its two `names`."""

    def __init__(
        self, names: tuple[str, str], members: list[list[str]], series: Sequence[str], priors: Mapping[str, Prior]
    ) -> None:
        buckets: dict[tuple[Any, ...], list[tuple[list[str], Prior]]] = {}
        for group in members:
            (key,) = (name + label(group) for name in names if name + label(group) in priors)
            buckets.setdefault((split_label(key)[0], family(priors[key])), []).append((group, priors[key]))
        self.one_each = len(buckets) == 1 and len(members) == len(series)
        self.stems: dict[str, str] = {}
        self.priors: dict[str, list[Prior]] = {}
        self.groups: dict[str, list[list[str]]] = {}
        for number, ((stem, _), bucket) in enumerate(buckets.items(), start=1):
            variable = stem if self.one_each else f"{stem}_{number}"
            self.stems[variable] = stem
            self.groups[variable], self.priors[variable] = (list(each) for each in zip(*bucket, strict=True))
        place = {name: i for i, group in enumerate(g for each in self.groups.values() for g in each) for name in group}
        self._order = np.array([place[name] for name in series])

    def gather(self, xp: Any, given: Mapping[str, Any], convert: Mapping[str, Any]) -> Any:
        """A value a series. `convert` has a function for each name under which a prior is not on the value itself."""
        parts = [convert[stem](given[name]) if stem in convert else given[name] for name, stem in self.stems.items()]
        return parts[0] if self.one_each else xp.concatenate(parts, axis=-1)[..., self._order]
