"""What the unit in a column's heading says about its numbers: `harvest (thousands)`, `Age 4 (%)`."""

import re
from typing import NamedTuple

from fishstan.tables.names import plain

_MULTIPLES = {
    1_000_000: r"\bmillions?\b|\bmillones\b|\bmilhoes\b|\b10\^?6\b|\b1e\+?0?6\b|\b1[ ,.]?000[ ,.]?000s?\b",
    1000: r"\b(thousands?|milliers|milhares|miles de|mil|k)\b|\b10\^?3\b|\b1e\+?0?3\b|\b1?[,. ]?000s?\b",
    100: r"\bhundreds?\b|\b100s?\b",
}
_MEASURES = {
    "t": "t mt ton tons tonne tonnes toneladas",
    "kt": "kt kilotonnes",
    "kg": "kg kgs kilos kilograms",
    "lb": "lb lbs pounds",
    "fish": "fish n no nos number numbers count counts individuals pieces",
    "eggs": "egg eggs",
    "smolts": "smolt smolts",
    "km": "km kilometres kilometers",
    "miles": "mi miles",
    "nautical miles": "nm nmi",
}
_MEASURE_OF = {word: measure for measure, words in _MEASURES.items() for word in words.split()}
_TRANSFORMS = {
    "percentages": r"%|\bper ?cent\w*|\bpct\b",
    "shares": r"\bprop\b|\bproportions?\b|\bshares?\b|\bfractions?\b",
    "logs": r"\blog\w{0,2}\b|\blogarithm\w*|\bln\b",
    "ratios": r"(\bper |/ ?)(spawner|recruit|female|adult)s?\b|\br ?/ ?s\b|\bratio\b|\brate\b",
}
_YEARLY = r"(\bper |/ ?)(year|yr|y|a|an|ano|annum)\b"
_FILLER = {"s", "x", "in", "of", "de", "total", "metric"}


class Unit(NamedTuple):
    """`transform` says what the numbers are if they are not amounts. `other` has the words that were not understood."""

    multiple: int
    measure: str
    per: str
    transform: str
    other: tuple[str, ...]

    @property
    def is_a_count(self) -> bool:
        """Whether nothing says that these are other than single fish."""
        return self.multiple == 1 and self.measure in ("", "fish") and not self.per and not self.transform


def stated_in(heading: str) -> str:
    """The text in a heading's brackets. A percent sign needs none, and `[2]` only numbers a repeated name."""
    heading = re.sub(r" \[\d{1,2}\]$", "", heading)
    inside = [each[1:-1] for each in re.findall(r"\([^()]*\)|\[[^\[\]]*\]", heading)]
    if "%" in heading and "%" not in "".join(inside):
        inside.append("%")
    return " ".join(inside)


def parsed(text: str) -> Unit:
    text = re.sub(_YEARLY, " ", plain(text).lower())
    transform = ""
    for name, pattern in _TRANSFORMS.items():
        text, found = re.subn(pattern, " ", text)
        if found:
            transform = name
    text, _, per = text.replace("per ", "/").partition("/")
    text = re.sub(r"(?<=x)(?=1)|(?<=00)(?=[a-z])", " ", text)  # x1000 and 1000t, but not the fishing area 4T
    multiple = 1
    for factor, pattern in _MULTIPLES.items():
        text, found = re.subn(pattern, " ", text)
        multiple *= factor**found
    words = [word for word in re.findall(r"\w+", text) if word not in _FILLER]
    measure = next((_MEASURE_OF[word] for word in words if word in _MEASURE_OF), "")
    if measure == "kt":
        measure, multiple = "t", 1000 * multiple
    other = tuple(word for word in words if word not in _MEASURE_OF)
    return Unit(multiple, measure, "".join(re.findall(r"\w+", per)), transform, other)


def clash(first: Unit, second: Unit) -> bool:
    """Whether two columns are plainly in different units. One that names no measure may have the other's."""
    measures = {first.measure, second.measure} - {""}
    return first.multiple != second.multiple or len(measures) > 1 or len({first.per, second.per} - {""}) > 1
