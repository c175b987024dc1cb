"""Cards: an assessment written as TOML. A card is data, and runs no code."""

import dataclasses
import inspect
import json
import os
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fishstan._files import bundled
from fishstan.core.catalog import EDITION, FACTORIES, FAMILIES, Factory, factory, is_model, located
from fishstan.engine.settings import Settings
from fishstan.errors import DataError, unknown

if TYPE_CHECKING:
    from fishstan.core.assessment import Assessment
    from fishstan.core.building import Given
    from fishstan.core.witness import Witness

CARD_FORMAT = 3
"""Format 3 added `edition`."""
OWN = "own"
"""The factory of a card that records a user's own model. Format 2 added it, with its table [model]."""
_LARGEST = 50_000_000
_TEXTS = ("factory", "title", "paper")
_TABLES = ("data", "priors", "default_priors", "options", "sampling", "published", "truth", "model")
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
    model: Mapping[str, Any] = field(default_factory=dict)
    edition: int = EDITION
    """Of the rules that give default priors, and stand-ins for missing values."""
    folder: Path = field(default=Path(), compare=False)
    source: Path | None = field(default=None, compare=False)
    function: Any = field(default=None, compare=False)
    """A user's function or model. It is never written to a card, nor read from one."""
    narrowed: bool = field(default=False, compare=False)
    """Whether the priors were stated for more data than these, so that some may no longer apply."""
    witness: "Witness | None" = field(default=None, compare=False)
    """In the card of a fit of a user's function: what tells whether that still builds the model that was fitted."""

    @classmethod
    def parse(cls, text: str, where: str, folder: Path = Path()) -> "Card":
        try:
            content = tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            raise DataError(f"{where} is not valid TOML: {error}.") from None
        version = content.pop("format", CARD_FORMAT)
        if isinstance(version, str):
            raise DataError(f"In {where}, format is a number, and takes no quotes. Write: format = {version}")
        if version not in range(1, CARD_FORMAT + 1):
            raise DataError(
                f"{where} has card format {version!r}, and this fishstan reads up to format {CARD_FORMAT}. "
                "Upgrade fishstan."
            )
        edition = content.pop("edition", None)
        for key, value in content.items():
            if key not in (*_TEXTS, *_TABLES):
                raise unknown(f"key in {where}:", key, ("format", "edition", *_TEXTS, *_TABLES))
            if not isinstance(value, str if key in _TEXTS else dict):
                raise DataError(f"In {where}, {key} must be {'text' if key in _TEXTS else f'a table, headed [{key}]'}.")
        if "factory" not in content:
            raise DataError(f'{where} names no factory. Add a line such as: factory = "schaefer"')
        for key in content.get("sampling", {}).keys() - set(SAMPLING_KEYS):
            raise unknown(f"key under [sampling] in {where}:", key, SAMPLING_KEYS)
        if edition is None:
            saved_by_a_fit = "default_priors" in content or "values" in content.get("data", {})
            edition = 1 if version < 3 and saved_by_a_fit else EDITION
        if type(edition) is not int or not 1 <= edition <= EDITION:
            raise DataError(f"In {where}, edition must be a whole number from 1 to {EDITION}, not {edition!r:.40}.")
        content = _unpacked(content, where) if content["factory"] == OWN else content
        return cls(**content, edition=edition, folder=folder)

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

        content = {key: getattr(self, key) for key in (*_TEXTS, *_TABLES)}
        content = _packed(content) if self.factory == OWN else content
        heading = {"format": CARD_FORMAT, "edition": self.edition}
        return tomli_w.dumps(heading | {key: value for key, value in content.items() if value})

    def maker(self, data: Any = None) -> Factory:
        """Its factory, for these data or its own."""
        if self.factory != OWN:
            return factory(self.factory)
        if self.function is None:
            name = self.model.get("name", "your_function")
            raise DataError(f"This is a record of a model of your own, and never runs code. Give it too: model={name}.")
        own = Factory.own(self.function, data)
        return own if own.ready_made or own.reads else dataclasses.replace(own, reads=self.model.get("reads") or None)

    def load_data(self) -> Any:
        arguments = dict(self.data)
        if not arguments or "given" in arguments:
            return arguments.get("given")
        own = self.factory == OWN
        maker = Factory(OWN, "", reads=self.model.get("reads") or "stock") if own else factory(self.factory)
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
        self,
        data: Any = None,
        *layers: "tuple[Given | None, Given | None]",
        check: bool = True,
        others: Sequence[str] = (),
    ) -> "Assessment":
        """The card's assessment, with these data, and with each of the (priors, options) before the card's own.

        `others` are keywords that the caller takes itself, to be offered if one is misspelt.
        """
        from fishstan.core.assessment import assess
        from fishstan.core.priors import as_prior

        for priors, _ in layers:
            if priors is not None and not isinstance(priors, Mapping):
                raise DataError(
                    f'priors must be a dict, such as {{"r": LogNormal(median=0.3, cv=0.5)}}, not {priors!r}.'
                )
        if self.witness:
            self.witness.refuse_change()
        maker = self.maker(data)
        kept = {key: value for key, value in self.options.items() if data is None or key not in maker.of_data}
        kept = {} if maker.ready_made else kept
        given = [(priors or {}, options or {}) for priors, options in layers]
        pinned = {name: as_prior(name, prior) for name, prior in self.default_priors.items() if data is None}
        if data is None and maker.takes_data:
            data = self.load_data()
        told = {"pinned": pinned, "narrowed": self.narrowed or maker.ready_made, "edition": self.edition}
        return assess(maker, data, [*given, (self.priors, kept)], check, others=others, **told)

    def without_function(self) -> "Assessment":
        """What a card of a user's own model can still say of it."""
        from fishstan.core.record import Record

        data = self.load_data()
        record = Record.from_json(self.model["record"], data)
        maker = Factory(self.model["name"], lambda: None, reads=self.model.get("reads") or None)
        return located(FAMILIES[record.family])(maker, data, dict(self.options), record, None)

    def settings(self, given: Mapping[str, Any]) -> Settings:
        """The card's sampling settings, with these in their place. Another sampler keeps only seed and chains."""
        given = {key: value for key, value in given.items() if value is not None}
        own = dict(self.sampling)
        if given.get("sampler", own.get("sampler", "nuts")) != own.get("sampler", "nuts"):
            own = {key: own[key] for key in ("seed", "chains") if key in own}
        return Settings(**(own | given))

    def record(self, assessment: "Assessment", settings: Settings, own_data: bool) -> "Card":
        """A card that repeats this run with no other file. The paper's results are kept only with the paper's data."""
        maker, data, model = assessment.factory, assessment.data, {}
        reads = maker.reads or ("stock" if "stock" in assessment.record.parts else "")
        if maker.is_own:
            source = assessment.model.str_repr() if maker.ready_made else _source(maker.function)
            model = {"name": maker.name, "source": source, "reads": reads, "record": assessment.record.to_json()}
        return Card(
            self.factory,
            *((self.title, self.paper) if own_data else ("", "")),
            data={"values": data.to_dict()} if reads else {} if data is None else {"given": data},
            priors={name: prior.to_dict() for name, prior in assessment.stated.items()},
            default_priors={name: assessment.priors[name].to_dict() for name in assessment.record.defaulted},
            options={key: value for key, value in assessment.options.items() if value is not None or maker.is_own},
            sampling={key: value for key, value in dataclasses.asdict(settings).items() if value is not None},
            published=self.published if own_data else {},
            truth=self.truth if own_data else {},
            model=model,
            edition=self.edition,
            source=self.source,
            function=assessment.model if maker.ready_made else self.function,
        )


def _source(function: Any) -> str:
    try:
        return inspect.getsource(getattr(function, "func", function))
    except (OSError, TypeError):
        return ""


def _packed(content: dict[str, Any]) -> dict[str, Any]:
    """A user's own data and options may be arrays and tables, and go into [model] as JSON. What cannot is named."""
    from fishstan.core.user_data import encoded

    packed, unstored = {}, []
    for name, value in {"": content["data"].get("given"), **content["options"]}.items():
        try:
            packed[name] = encoded(value)
        except TypeError:
            unstored.append(name or "data")
    model = {"unstored": unstored} | dict(content["model"]) | {"arguments": json.dumps(packed)}
    return content | {"data": {} if "given" in content["data"] else content["data"], "options": {}, "model": model}


def _unpacked(content: dict[str, Any], where: str) -> dict[str, Any]:
    from fishstan.core.user_data import decoded

    try:
        arguments = {name: decoded(value) for name, value in json.loads(content["model"]["arguments"]).items()}
    except (KeyError, TypeError, ValueError, AttributeError):
        raise DataError(f"The table [model] of {where} is not one that fishstan wrote.") from None
    given = arguments.pop("", None)
    data = content.get("data", {}) if given is None else {"given": given}
    return content | {"data": data, "options": arguments | content.get("options", {})}


def zoo_cards() -> dict[str, Card]:
    return {path.stem: Card.read(path, bundled("datasets")) for path in sorted(bundled("models").glob("*.toml"))}


def with_function(card: Card, model: Any) -> Card:
    if card.factory != OWN or card.function is not None:
        raise DataError("model= is for a card or a saved fit of a model of your own, and this is not one.")
    if not is_model(model) and not callable(model):
        raise DataError(
            f"model= must be the function that was fitted, or its PyMC model, not a {type(model).__name__}."
        )
    if (lost := card.model.get("unstored")) and not is_model(model) and not hasattr(model, "func"):
        raise DataError(
            f"The {' and '.join(lost)} of this fit could not be stored. Give model=fishstan.build(function, data, ...)."
        )
    return dataclasses.replace(card, function=model)


def find_card(name: Any, model: Any = None) -> Card:
    """The card for a zoo entry, a factory, a path, or a user's function or model. `model` is a card's function."""
    if model is not None:
        return with_function(find_card(name), model)
    if is_model(name) or callable(name):
        return Card(OWN, function=name)
    if not isinstance(name, str | os.PathLike):
        raise DataError(
            "Give a zoo entry, a factory, a card, a PyMC model or a function that builds one first, and data as data=. "
            f"Got a {type(name).__name__}."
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
