"""What a column's name says about its contents, in English, Spanish, Portuguese or French."""

import functools
import itertools
import re
import unicodedata


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_YEAR = _set("year years yr yrs yy yyyy timec ano anos anio annee annees an anno jahr ar aar")
_TIME = _set("time timing date fecha data tiempo tempo temps")
_PARTS = {
    "month": _set("month months mon mes mois"),
    "quarter": _set("quarter qtr qrt trimestre trim"),
    "half": _set("half halfyear semester semestre"),
    "season": _set("season seas period periodo periode temporada saison safra"),
}
_WHEN = _YEAR.union(_TIME, *_PARTS.values())
_STOCK = ("stockid", "stock", "stockcode", "stockname", "stocklong", "fishstock", "stockkeylabel", "assessid")
_STOCKS = (*_STOCK, "species", "asfisspecies", "especie", "espece")
_SPREAD = _set("se sd cv sem stdev stderr stddev sigma logse selog logsd sdlog")
_SPREAD_PHRASE = re.compile(
    r"\b((standard|std)[ .]*(error|err|deviation|dev)|s\.[ed]|(err(or|o|eur)|desvi(o|acion)|ecart)"
    r"[ .-]*(estandar|standard|tipic[oa]|padrao|type)|(?<!\w )(erro|erreur|ee|ep)(?=$| (de |da |do )?(cpue|ind|bio))"
    r"|(?<=cpue )(erro|erreur|ee|ep))\b"
)
_LOG = _set("log ln logse selog logsd sdlog")
_CATCH = _set("""catch catches landing landings yield harvest removals discard discards bycatch totalcatch fang captura
    capturas capture captures prise prises desembarque desembarques desembarco desembarcos debarquement debarquements
    descarga descargas descarte descartes rejets""")
_INDEX = _set("""cpue lpue npue wpue pue index indices indice idx survey biomass biomasa biomassa biomasse ssb abundance
    abundancia abondance crucero cruzeiro releve""")
_EFFORT = _set("effort efforts esfuerzo esforco")
_GEAR = _set("""hooks trips hours days vessels boats hauls tows sets kwdays anzuelos anzois hamecons viajes
    viagens mareas marees sorties horas heures dias jours barcos embarcaciones embarcacoes navires bateaux
    lances traits""")
_VALUE = _set("value values obs observation observed mean median est estimate valor valeur media moyenne")
_LOWER = _set("lower lwr lci lcl inferior inferieur inferieure")
_UPPER = _set("upper upr uci ucl superior superieur superieure")
_SIDES = {"lower": _LOWER | _set("low lo lb ll li inf l"), "upper": _UPPER | _set("upp up high hi ub ul ls sup u")}
_NEVER = (
    _LOWER
    | _UPPER
    | _set("""tac quota cuota limit limite advice price precio preco prix temp temperature sst var
    temperatura month mes mois quarter trimestre semestre variance varianza ci log ln mortality stdevfac""")
)
_ASIDES = _set("""std err error rse low lo high hi upp min max id year n pred fitted predicted residual recruit recruits
    recruitment msy bmsy depth lat latitude lon longitude length age code count records samples stations nobs nsamp""")
_SPLITS = _set("""fleet survey series index gear unit units variable area stock species tsid zone region country
    flota frota flotte flottille serie indice crucero cruzeiro campagne zona arte pais pays unidad unidade unite""")
_FILLER = _set("of de del da do du des la le l d")
_UNITS = _set("t kt kg mt lb lbs ton tons tonnes toneladas total nominal fishing pesca peche obs")
_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_GLUED = "cpue|index|catch"
_RATE = re.compile(
    r"(?<![a-z])(k?g|t|n|no|num\w*|lbs?|fish|ind|ton\w*)[ .]*(/|per|por|par)[ .]*"
    r"(\d|h\b|hr|ho[uor]|heure|ha\b|day|dia|jour|km|nm|haul|tow|set|lance|trait|trip|viaj|viag|mare|trap|pot|anz)"
)


def plain(text: str) -> str:
    """Text without its accents."""
    return "".join(c for c in unicodedata.normalize("NFKD", text[:200]) if not unicodedata.combining(c))


@functools.lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """`seCPUE_2` gives se, cpue and 2."""
    text = _SPREAD_PHRASE.sub("se", re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", plain(name)).lower())
    text = re.sub(r"\bc\.v\b|\bcoef\w*[ .]*(of|de)?[ .]*varia\w+", "cv", text)
    return tuple(re.findall(r"[^\W\d]+|\d+", text))


def _bare(name: str) -> tuple[str, ...]:
    return words(_BRACKETS.sub(" ", name))


@functools.lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A name without its case, punctuation and bracketed unit."""
    return "".join(_bare(name) or words(name))


def _role_of(parts: tuple[str, ...]) -> str:
    found, joined = set(parts), "".join(parts)
    if joined in _YEAR or len(parts) == 2 and parts[1] == "year" and parts[0] in ("fishing", "calendar", "ts", "data"):
        return "year"
    if re.fullmatch(r"time[ie]\d*", joined) or joined in ("time", "date", "season", "fecha"):
        return "time"
    if joined in _STOCKS:
        return "stock"
    if found & _SPREAD or re.fullmatch(rf"(se|cv|sd)({_GLUED})\d*|({_GLUED})(se|cv|sd)\d*", joined):
        return "se"
    if found & _NEVER or joined in ("f", "m", "n") or joined.startswith("stdevfac") or {"harvest", "rate"} <= found:
        return "not data"
    per = "per" in found and not found & _YEAR or found & {"por", "par"} and found & _GEAR
    if found & _CATCH and (per or found & (_EFFORT | {"rate", "rates", "tasa", "taxa", "taux"})):
        return "index"
    if found & _CATCH and found & _INDEX:
        return "index" if found & {"cpue", "lpue", "index"} else "unknown"
    if found & _CATCH or joined in ("c", "ct", "obsc", "tc"):
        return "catch"
    if found & (_EFFORT | _GEAR) and not found & {"cpue", "lpue", "per"} or joined in ("e", "obse", "eff"):
        return "effort"
    return "index" if found & _INDEX or re.fullmatch(r"(i|it|bt|obsi)\d*|survey[a-z]{3,}", joined) else "unknown"


@functools.lru_cache(maxsize=4096)
def role(name: str) -> str:
    """year, time, stock, catch, index, se, effort, not data or unknown."""
    found = _role_of(_bare(name))
    bracketed = {word for unit in _BRACKETS.findall(name) for word in words(unit) if not word.isdigit()}
    if bracketed & _SPREAD:
        return "se"
    if found == "index" and bracketed & _LOG:
        return "not data"
    if found == "catch" and re.search(r"/\s*(?!y|a\b|an)[^\W\d]|/\s*1000", plain(name), re.IGNORECASE):
        return "unknown"  # Catch (kg/hour) is a rate
    if found == "effort" and is_rate(name) and not is_effort(name):
        return "unknown"
    return "effort" if found == "unknown" and bracketed and bracketed <= _GEAR | _EFFORT and "/" not in name else found


def is_rate(name: str) -> bool:
    """Whether the name has the unit of a catch rate or a density."""
    return bool(_RATE.search(plain(name).lower().replace("_", " ")))


def is_effort(name: str) -> bool:
    """Whether the name says effort outright: `hauls` or `days` may only count the samples behind an index."""
    return bool(set(words(name)) & _EFFORT) or key(name) in ("e", "obse", "eff")


def is_value(name: str) -> bool:
    """Whether the name says only that this is the table's main number."""
    return bool(_bare(name)) and set(_bare(name)) <= _VALUE | _UNITS - {"total", "nominal"}


def is_familiar(cell: str) -> bool:
    return len(cell) < 40 and len(_bare(cell)) < 4 and role(cell) not in ("unknown", "not data")


def is_blank(name: str) -> bool:
    """Whether this is what the reader, R or pandas calls a column with no name."""
    return bool(re.fullmatch(r"column \d+|Unnamed: \d+|X|\.\.\.1|rownames|row\.names|level_0", name))


def when(name: str) -> tuple[str, tuple[str, ...]] | None:
    """The unit of time in a name (time, month, quarter, half or season), and what it dates: `year.index1` gives time,
    and index and 1."""
    parts = words(re.sub(r"(?i)^time(?=[ie]\d*$)", "time ", _BRACKETS.sub(" ", name).strip()))
    if not set(parts) & _WHEN and role(name) != "year":
        return None
    unit = next((unit for unit, names in _PARTS.items() if set(parts) & names), "time")
    about = tuple(word for word in parts if word not in _WHEN | _FILLER | _UNITS | {"decimal", "dec", "calendar"})
    return unit, () if role(name) == "year" else about


def side(name: str) -> tuple[str, float | None]:
    """Which confidence limit a name could be (lower, upper or ""), and the number that it ends in, as a percentage."""
    number = re.search(r"(\d+(?:[._,]\d+)?)\D*$", name)
    digits = re.sub("[_,]", ".", number[1]) if number else ""
    percent = float(digits) if digits else None
    if percent is not None and (percent < 1 or re.fullmatch(r"0\d\d|9\d5", digits)):
        percent = 100 * float("." + digits.removeprefix("0."))  # 0.025, q025 and q975
    return next((side for side, names in _SIDES.items() if set(words(name)) & names), ""), percent


def are_limits(low: str, high: str) -> bool:
    """Whether two names differ only as a lower and an upper limit do, or as two matching percentiles."""
    (first, p), (second, q) = side(low), side(high)
    stems = [{w for w in words(name) if not w.isdigit()} - _SIDES["lower"] - _SIDES["upper"] for name in (low, high)]
    percentiles = p and q and p <= 25 and abs(p + q - 100) < 1e-6
    return stems[0] == stems[1] and bool((first, second) == ("lower", "upper") or percentiles)


def is_aside(name: str) -> bool:
    """Whether some word of the name is one that describes an index, such as `n` or `fitted`."""
    return bool(set(_bare(name)) & _ASIDES)


def is_qualified(name: str) -> bool:
    """Whether a name goes on after its word for an index, and so may be that of something else: `survey_cost`."""
    rest = list(itertools.dropwhile(lambda word: word not in _INDEX, _bare(name)))
    return any(word not in _INDEX | _UNITS and not word.isdigit() for word in rest)


def only_asides(name: str, base: str = "") -> bool:
    """Whether the name, once `base` is taken from it, has nothing but such words."""
    rest = {word for word in _bare(name) if not word.isdigit()} - set(words(base))
    return bool(rest) and rest <= _ASIDES | _SPLITS - _INDEX and set(words(base)) <= set(words(name))


def extends(name: str, base: str) -> bool:
    """Whether a name is another with words added, as `cpue_p95` is."""
    mine, start = words(name), words(base)
    return bool(start) and mine[: len(start)] == start and not all(map(str.isdigit, mine[len(start) :]))


def fleet(name: str) -> frozenset[str]:
    """What is left of the name of a catch or an effort, to say whose it is."""
    return frozenset(_bare(name)) - _CATCH - _EFFORT - _GEAR - _UNITS - _FILLER - {"c", "e"}


def stock_rank(name: str) -> int:
    return _STOCKS.index(key(name))


def splits_rows(name: str) -> bool:
    """Whether a column of this name would mark rows as belonging to different series."""
    return bool(set(words(name)) & _SPLITS) or role(name) == "stock"


def is_unit(name: str) -> bool:
    return bool(set(words(name)) & {"unit", "units", "unidad", "unidade", "unite"})


def subject(name: str) -> tuple[str, ...]:
    """What a column of standard errors is about: `Se.Index` gives index, and `CV (%)` nothing."""
    name = re.sub(r" \[\d+\]$", "", name)
    parts = [word for word in words(name) if word not in _SPREAD | _LOG | {"std", "of", "pct", "percent"}]
    parts = list(itertools.dropwhile(_FILLER.__contains__, parts[:-1])) + parts[-1:]
    return tuple(
        re.sub(rf"^(se|cv|sd)(?={_GLUED})|(?:(?<=cpue)|(?<=index)|(?<=catch))(se|cv|sd)$", "", w) for w in parts
    )


def namesakes(about: tuple[str, ...], columns: list[str]) -> list[str]:
    """The columns that these words point to, by the closest kind of likeness."""
    alike = [c for c in columns if about and "".join(about) in ("".join(words(c)), key(c))]
    return alike or [column for column in columns if about and set(about) <= set(words(column))]


def stated_scale(name: str) -> str | None:
    """The scale that a column of standard errors declares in its name, if any."""
    parts = set(words(name))
    if "cv" in parts or re.fullmatch(rf"cv({_GLUED})\d*|({_GLUED})cv\d*", key(name)):
        return "percent" if "%" in name or parts & {"pct", "percent"} else "cv"
    return "log" if parts & _LOG else None
