"""What a column's name says about its contents."""

import functools
import re
import unicodedata

_YEAR = {"year", "years", "yr", "yrs", "yy", "yyyy", "timec", "ano", "anio", "annee", "anno", "jahr", "ar", "aar"}
_TIME = {"time", "date", "season"}
_STOCK = (
    "stockid",
    "stock",
    "stockcode",
    "stockname",
    "stocklong",
    "fishstock",
    "stockkeylabel",
    "assessid",
    "species",
)
_SPREAD = {"se", "sd", "cv", "sem", "stdev", "stderr", "stddev", "sigma", "logse", "selog", "logsd", "sdlog"}
_LOG = {"log", "ln", "logse", "selog", "logsd", "sdlog"}
_CATCH = {"catch", "catches", "landing", "landings", "yield", "harvest", "removals", "discard", "discards", "bycatch"}
_CATCH |= {"captura", "capturas", "capture", "captures", "desembarque", "desembarques", "fang", "totalcatch"}
_INDEX = {"cpue", "lpue", "npue", "wpue", "index", "indices", "indice", "idx", "survey", "biomass", "biomasa", "ssb"}
_INDEX |= {"abundance", "abundancia"}
_EFFORT = {"effort", "esfuerzo", "hooks", "trips", "hours", "days", "vessels"}
_NEVER = {
    "tac",
    "quota",
    "limit",
    "advice",
    "price",
    "temp",
    "temperature",
    "sst",
    "month",
    "quarter",
    "var",
    "variance",
}
_NEVER |= {"lower", "upper", "lwr", "upr", "lci", "uci", "lcl", "ucl", "ci", "log", "ln", "mortality", "stdevfac"}
_ASIDES = {"std", "err", "error", "rse", "low", "lo", "high", "hi", "min", "max", "id", "year", "n", "pred", "fitted"}
_ASIDES |= {"predicted", "residual", "recruit", "recruits", "recruitment", "msy", "bmsy"}
_SPLITS = {
    "fleet",
    "survey",
    "series",
    "index",
    "gear",
    "unit",
    "units",
    "variable",
    "area",
    "stock",
    "species",
    "tsid",
}
_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")


@functools.lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """`seCPUE_2` gives se, cpue and 2."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name[:200]) if not unicodedata.combining(c))
    plain = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).lower()
    plain = re.sub(r"\b(standard|std)[ ._]*(error|err|deviation|dev)\b|\bs\.[ed]\b", "se", plain.replace("_", " "))
    return tuple(re.findall(r"[^\W\d]+|\d+", re.sub(r"\bc\.v\b", "cv", plain)))


@functools.lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A name without its case, punctuation and bracketed unit."""
    return "".join(words(_BRACKETS.sub(" ", name)) or words(name))


def _role_of(parts: tuple[str, ...]) -> str:
    found, joined = set(parts), "".join(parts)
    if joined in _YEAR or len(parts) == 2 and parts[1] == "year" and parts[0] in ("fishing", "calendar", "ts", "data"):
        return "year"
    if re.fullmatch(r"timei\d*", joined):
        return "index year"
    if joined in _TIME:
        return "time"
    if joined in _STOCK:
        return "stock"
    if found & _SPREAD or re.fullmatch(r"(se|cv|sd)(cpue|index|catch)\d*|(cpue|index|catch)(se|cv|sd)\d*", joined):
        return "se"
    if found & _NEVER or joined in ("f", "m", "n") or joined.startswith("stdevfac") or {"harvest", "rate"} <= found:
        return "not data"
    if found & _CATCH and (found & {"rate", "rates", "effort"} or "per" in found and not found & _YEAR):
        return "index"
    if found & _CATCH and found & _INDEX:
        return "index" if found & {"cpue", "lpue", "index"} else "unknown"
    if found & _CATCH or joined in ("c", "ct", "obsc", "tc"):
        return "catch"
    if found & _EFFORT and not found & {"cpue", "lpue", "per"} or joined in ("e", "obse", "eff"):
        return "effort"
    return "index" if found & _INDEX or re.fullmatch(r"(i|it|bt|obsi)\d*", joined) else "unknown"


@functools.lru_cache(maxsize=4096)
def role(name: str) -> str:
    """year, index year, time, stock, catch, index, se, effort, not data or unknown."""
    found = _role_of(words(_BRACKETS.sub(" ", name)))
    bracketed = {word for unit in _BRACKETS.findall(name) for word in words(unit)}
    if bracketed & _SPREAD:
        return "se"
    if found == "index" and bracketed & _LOG:
        return "not data"
    if found == "catch" and re.search(r"/\s*(?!y|a\b)[^\W\d]|/\s*1000", name, re.IGNORECASE):
        return "unknown"  # Catch (kg/hour) is a rate
    return found


def is_familiar(cell: str) -> bool:
    return len(cell) < 40 and len(words(_BRACKETS.sub(" ", cell))) < 4 and role(cell) not in ("unknown", "not data")


def is_blank(name: str) -> bool:
    """Whether this is what the reader, R or pandas calls a column with no name."""
    return bool(re.fullmatch(r"column \d+|Unnamed: \d+|X|\.\.\.1|rownames|row\.names|level_0", name))


def may_be_derived(name: str, others: list[str]) -> bool:
    """Whether a column may only describe an index: `cpue_low`, or anything that adds words to another's name."""
    mine = words(name)
    bases = [words(other) for other in others if other != name]
    adds = any(base and mine[: len(base)] == base and not all(map(str.isdigit, mine[len(base) :])) for base in bases)
    return adds or bool(bases) and bool(set(words(_BRACKETS.sub(" ", name))) & _ASIDES)


def stock_rank(name: str) -> int:
    return _STOCK.index(key(name))


def splits_rows(name: str) -> bool:
    """Whether a text column of this name would mark rows as belonging to different series."""
    return bool(set(words(name)) & _SPLITS) or role(name) == "stock"


def subject(name: str) -> tuple[str, ...]:
    """What a column of standard errors is about: `Se.Index` gives index, and `CV (%)` nothing."""
    name = re.sub(r" \[\d+\]$", "", name)
    parts = [word for word in words(name) if word not in _SPREAD | _LOG | {"std", "of", "pct", "percent"}]
    return tuple(
        re.sub(r"^(se|cv|sd)(?=cpue|index|catch)|(?:(?<=cpue)|(?<=index)|(?<=catch))(se|cv|sd)$", "", w) for w in parts
    )


def stated_scale(name: str) -> str | None:
    """The scale that a column of standard errors declares in its name, if any."""
    parts = set(words(name))
    if "cv" in parts or re.fullmatch(r"cv(cpue|index|catch)\d*|(cpue|index|catch)cv\d*", key(name)):
        return "percent" if "%" in name or parts & {"pct", "percent"} else "cv"
    return "log" if parts & _LOG else None
