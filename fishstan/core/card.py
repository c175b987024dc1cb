"""Cards: an assessment written as TOML. A card is data, and runs no code."""

import dataclasses
import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fishstan._files import bundled
from fishstan.core.catalog import FACTORIES, factory
from fishstan.engine.settings import Settings
from fishstan.errors import DataError, unknown

if TYPE_CHECKING:
    from fishstan.core.assessment import Assessment

CARD_FORMAT = 1
_LARGEST = 50_000_000
_TEXTS = ("factory", "title", "paper")
_TABLES = ("data", "priors", "default_priors", "options", "sampling", "published", "truth")
SAMPLING_KEYS = tuple(each.name for each in dataclasses.fields(Settings))


@dataclass(frozen=True)
class Card:
    """`data` holds one of: `values`, the data themselves; or `files`, the reader's paths by argument name (`source`
    for a single table) with its other arguments beside them. Paths are relative to `folder`."""

    factory: str
    title: str = ""
    paper: str = ""
    data: Mapping[str, Any] = field(default_factory=dict)
    priors: Mapping[str, Any] = field(default_factory=dict)
    default_priors: Mapping[str, Any] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)
    sampling: Mapping[str, Any] = field(default_factory=dict)
    published: Mapping[str, Any] = field(default_factory=dict)
    truth: Mapping[str, Any] = field(default_factory=dict)
    folder: Path = field(default=Path(), compare=False)
    source: Path | None = field(default=None, compare=False)

    @classmethod
    def parse(cls, text: str, where: str, folder: Path = Path()) -> "Card":
        try:
            content = tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            raise DataError(f"{where} is not valid TOML: {error}.") from None
        version = content.pop("format", CARD_FORMAT)
        if isinstance(version, str):
            raise DataError(f"In {where}, format is a number, and takes no quotes. Write: format = {CARD_FORMAT}")
        if version != CARD_FORMAT:
            raise DataError(
                f"{where} has card format {version!r}, and this fishstan reads format {CARD_FORMAT}. Upgrade fishstan."
            )
        for key, value in content.items():
            if key not in (*_TEXTS, *_TABLES):
                raise unknown(f"key in {where}:", key, ("format", *_TEXTS, *_TABLES))
            if not isinstance(value, str if key in _TEXTS else dict):
                raise DataError(f"In {where}, {key} must be {'text' if key in _TEXTS else f'a table, headed [{key}]'}.")
        if "factory" not in content:
            raise DataError(f'{where} names no factory. Add a line such as: factory = "schaefer"')
        for key in content.get("sampling", {}).keys() - set(SAMPLING_KEYS):
            raise unknown(f"key under [sampling] in {where}:", key, SAMPLING_KEYS)
        return cls(**content, folder=folder)

    @classmethod
    def read(cls, path: Path, folder: Path | None = None) -> "Card":
        try:
            if path.stat().st_size > _LARGEST:
                raise DataError(f"{path} is too large to be a card (the limit is {_LARGEST // 10**6} MB).")
            raw = path.read_bytes()
            text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        except OSError as error:
            raise DataError(f"Cannot read the card {path}: {error.strerror}.") from None
        except UnicodeDecodeError:
            raise DataError(f"{path} is not a card: a card is a TOML text file, saved as UTF-8.") from None
        return dataclasses.replace(cls.parse(text, str(path), folder or path.parent), source=path.resolve())

    def to_toml(self) -> str:
        import tomli_w

        return tomli_w.dumps(
            {"format": CARD_FORMAT} | {key: getattr(self, key) for key in (*_TEXTS, *_TABLES) if getattr(self, key)}
        )

    def load_data(self) -> Any:
        maker, arguments = factory(self.factory), dict(self.data)
        if not arguments:
            raise DataError(f"{self.factory} needs data: give data= (or --data), as a path, a DataFrame or a Stock.")
        if "values" in arguments:
            if len(arguments) > 1 or not isinstance(arguments["values"], dict):
                raise DataError(
                    "A card's [data] holds either the table [data.values] alone, or files and how to read them."
                )
            return maker.restore(arguments["values"])
        files = arguments.pop("files", None)
        if not isinstance(files, dict) or not files or not all(isinstance(path, str) for path in files.values()):
            raise DataError('A card\'s [data] must name its files, as in: files = {source = "my_stock.csv"}')
        paths = {key: self.folder / Path(path).expanduser() for key, path in files.items()}
        return maker.read(paths.pop("source", None), **(arguments | paths))

    def assess(
        self, data: Any = None, priors: Mapping[str, Any] | None = None, options: Mapping[str, Any] | None = None
    ) -> "Assessment":
        """The card's assessment, with anything given here in place of the card's own."""
        from fishstan.core.assessment import merged

        if priors is not None and not isinstance(priors, Mapping):
            raise DataError(f'priors must be a dict, such as {{"r": LogNormal(median=0.3, cv=0.5)}}, not {priors!r}.')
        maker, stated, chosen = factory(self.factory), dict(self.priors), dict(self.options)
        if data is not None:
            chosen = {
                key: value
                for key, value in chosen.items()
                if key not in maker.OPTIONS or not maker.OPTIONS[key].of_data
            }
        given, options = dict(priors or {}), dict(options or {})
        for source, target in ((chosen, stated), (options, given)):
            for name in [name for name in maker.PRIORS_AS_OPTIONS if name in source]:
                if name in target:
                    raise DataError(f"{name} is given twice, as an option and among the priors.")
                target[name] = source.pop(name)
        pinned = self.default_priors if data is None else {}
        return maker(self.load_data() if data is None else data, merged(stated, given), chosen | options, pinned)

    def settings(self, given: Mapping[str, Any]) -> Settings:
        """The card's sampling settings, with these in their place. Another sampler keeps only seed and chains."""
        given = {key: value for key, value in given.items() if value is not None}
        own = dict(self.sampling)
        if given.get("sampler", own.get("sampler", "nuts")) != own.get("sampler", "nuts"):
            own = {key: own[key] for key in ("seed", "chains") if key in own}
        return Settings(**(own | given))

    def record(self, assessment: "Assessment", settings: Settings, own_data: bool) -> "Card":
        """A card that repeats this run with no other file. The paper's results are kept only with the paper's data."""
        return Card(
            self.factory,
            *((self.title, self.paper) if own_data else ("", "")),
            data={"values": assessment.data.to_dict()},
            priors={name: prior.to_dict() for name, prior in assessment.stated.items()},
            default_priors={name: assessment.priors[name].to_dict() for name in assessment.defaulted},
            options={key: value for key, value in assessment.options.items() if value is not None},
            sampling={key: value for key, value in dataclasses.asdict(settings).items() if value is not None},
            published=self.published if own_data else {},
            truth=self.truth if own_data else {},
            source=self.source,
        )


def zoo_cards() -> dict[str, Card]:
    return {path.stem: Card.read(path, bundled("datasets")) for path in sorted(bundled("models").glob("*.toml"))}


def find_card(name: "str | os.PathLike[str]") -> Card:
    """The card for a zoo entry, a factory or a path."""
    if not isinstance(name, str | os.PathLike):
        raise DataError(
            f"Name a zoo entry, a factory or a card first, and give data as data=. Got a {type(name).__name__}."
        )
    entries = sorted(path.stem for path in bundled("models").glob("*.toml"))
    if name in entries:
        return Card.read(bundled("models") / f"{name}.toml", bundled("datasets"))
    if name in FACTORIES:
        return Card(str(name))
    path = Path(name).expanduser()
    if path.suffix.lower() in (".csv", ".txt", ".xlsx", ".xls", ".ods", ".tsv"):
        raise DataError(
            f"{path} looks like data, not a card. Name a factory, such as schaefer, and give the file as its data."
        )
    if path.suffix.lower() == ".toml" or os.path.isfile(path):  # noqa: PTH113  (Path.is_file raises on a long name)
        return Card.read(path)
    raise unknown("zoo entry or factory", str(name), [*entries, *FACTORIES])
