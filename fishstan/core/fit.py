"""What every fit has, whatever its model and sampler."""

import dataclasses
import functools
import html
import importlib.metadata
import inspect
import json
import os
import platform
import secrets
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from fishstan._files import CARD, replacing
from fishstan._version import __version__
from fishstan.core import cautions, matching, storage
from fishstan.core.assessment import Assessment
from fishstan.core.card import OWN, SAMPLING_KEYS, Card, with_function
from fishstan.core.catalog import CLOSED_LOOP, located
from fishstan.core.named_priors import split_label
from fishstan.core.noted import warn_each
from fishstan.core.priors import Fixed, Prior
from fishstan.core.witness import Witness
from fishstan.engine import classical
from fishstan.engine.convergence import Convergence, convergence
from fishstan.engine.sampling import announcing_compiles, draw
from fishstan.engine.summary import Table, columns, describe
from fishstan.errors import OUTSIDE, Caution, ConvergenceWarning, DataError, DataWarning, Underivable, unknown

if TYPE_CHECKING:
    import pymc as pm

    from fishstan.core.plots.methods import Plots

_LIBRARIES = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy", "xarray")
_KEPT = "kept"
_OF_BIOMASS = {
    "biomass", "checklist", "closed_loop", "hindcast", "ices_advice", "index", "index_fit", "kobe",
    "leave_one_index_out", "max_catch", "one_step_ahead", "ppc", "prior_posterior", "prior_sensitivity",
    "process_deviations", "production", "project", "projection", "reference_points", "residuals", "retrospective",
    "status", "tune_procedure",
}  # fmt: skip


class Fit:
    """The result of `fishstan.fit` or `fishstan.load`. `idata` is a DataTree that ArviZ takes as it is."""

    def __init__(
        self,
        card: Card,
        assessment: Assessment,
        tree: xr.DataTree,
        checked: Convergence | None = None,
        later: Callable[[], dict[str, xr.Dataset]] | None = None,
    ) -> None:
        self._card, self._assessment, self._tree, self._checked, self._later = card, assessment, tree, checked, later
        self._derived: dict[str, np.ndarray] = {}

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if type(self) is Fit and name in _OF_BIOMASS:
                if self._assessment.kind != "any":
                    self.model  # noqa: B018  (which says how to load it)
                raise Underivable(
                    f"{name} cannot be derived from {self._assessment.name}: nothing says which of its variables is "
                    "biomass, or how that changes. That takes fishstan.biomass_path and fishstan.observe."
                )
            return object.__getattribute__(self, name)

    @functools.cached_property
    def idata(self) -> xr.DataTree:
        """The draws, with the prior, predictive, log-likelihood and log-prior groups, which are made on first use."""
        if self._later is not None:
            for name, group in self._later().items():
                self._tree[name] = xr.DataTree(group)
            self._later = None
        return self._tree

    @property
    def model(self) -> "pm.Model":
        """The PyMC model that was sampled."""
        return self._assessment.model

    @property
    def source(self) -> str:
        """The text of the model's function."""
        if self._card.factory == OWN:
            return self._card.model["source"]
        return inspect.getsource(self._assessment.factory.function)

    @property
    def plot(self) -> "Plots":
        """The figures, as methods: `fit.plot.traces()`."""
        from fishstan.core.plots.methods import Plots

        return Plots(self)

    @property
    def name(self) -> str:
        data = self._assessment.about.name
        return self._card.title or f"{data}, by " * bool(data) + self._assessment.name

    @property
    def data(self) -> Any:
        return self._assessment.data

    @property
    def priors(self) -> pd.DataFrame:
        """Every prior in force, with its 95% range, and whether it was stated or is a default."""
        each = self._assessment
        rows = {
            name: [
                prior.statement,
                *prior.interval(),
                "default" if name in each.record.defaulted else "stated",
                each.record.meanings[name],
            ]
            for name, prior in each.priors.items()
        } | {name: [text, np.nan, np.nan, "in the model", ""] for name, text in self._plain_priors.items()}
        return Table.from_dict(rows, orient="index", columns=["prior", "2.5%", "97.5%", "source", "meaning"])

    @property
    def _plain_priors(self) -> dict[str, str]:
        return {name: text for name, text in self._assessment.record.plain.items() if name in self._headline()}

    @property
    def options(self) -> dict[str, Any]:
        """The factory's options in force."""
        return dict(self._card.options)

    @property
    def seed(self) -> int:
        return self._card.sampling["seed"]

    @property
    def notes(self) -> list[str]:
        """What a reader of the results should know about the data and the fit."""
        return [*self._remarks(), *self._for_advice()]

    @functools.cached_property
    def _posterior(self) -> xr.Dataset:
        return self._tree["posterior"].to_dataset()

    def _under_prior(self, name: str) -> np.ndarray | None:
        return self._assessment.under_prior(name, self._posterior)

    def _caution_checks(self) -> dict[str, cautions.Cautions]:
        """What each check that can give a caution found, under its name in the checklist."""
        free = {name: prior for name, prior in self._assessment.priors.items() if not isinstance(prior, Fixed)}
        priors = {name: (prior, x) for name, prior in free.items() if (x := self._under_prior(name)) is not None}
        elements: dict[str, tuple[Prior, np.ndarray]] = {}  # of the vectors that have one prior for all
        for name, prior in free.items():
            if name not in priors and name in self._posterior:
                labels, rows = columns(self._posterior[[name]])
                elements |= {label: (prior, row.ravel()) for label, row in zip(labels, rows, strict=True)}
        piled = cautions.piled_on_bounds(priors | elements)
        return {"prior_bounds": piled, "prior_tails": cautions.far_in_tails(priors)}

    # A note is of one of three kinds, and a family adds to the method of that kind.

    def _remarks(self) -> list[str]:
        """Notes for the reader of the fit, which advice need not repeat."""
        of_data = [note for note in self._assessment.about.notes if not isinstance(note, Caution)]
        return [*of_data, *self._assessment.notes]

    def _caveats(self) -> list[str]:
        """What the answer assumes, and so what a reader of advice should know."""
        return list(self._assessment.record.caveats)

    def _cautions(self) -> list[str]:
        """Signs that a converged answer may still be wrong. Each is also raised as a warning when a fit is made."""
        of_data = [note for note in self._assessment.about.notes if isinstance(note, Caution)]
        checked = [sentence for found in self._caution_checks().values() for sentence in found.values()]
        return [*of_data, *self._assessment.record.cautions, *checked]

    def _unconverged(self) -> list[str]:
        checked = self.convergence()
        return [] if checked.ok else [f"{self.name} has NOT CONVERGED: do not act on its advice. {checked.failures[0]}"]

    def _for_advice(self) -> list[str]:
        return [*self._caveats(), *map(Caution, self._cautions())]

    def _advice_notes(self) -> list[str]:
        """The notes that go with any advice. A failure to converge is also a warning."""
        warn_each(unconverged := self._unconverged(), ConvergenceWarning)
        return [*unconverged, *self._for_advice()]

    def _warn(self) -> None:
        if not (checked := self.convergence()).ok:
            warnings.warn(f"{self.name}: {checked!r}", ConvergenceWarning, stacklevel=2, skip_file_prefixes=OUTSIDE)
        for caution in self._cautions():
            warnings.warn(caution, DataWarning, stacklevel=2, skip_file_prefixes=OUTSIDE)

    def _rng(self, purpose: int, seed: int | None = None) -> np.random.Generator:
        """Random numbers that are the same each time, and apart from those used for any other purpose."""
        return np.random.default_rng([self.seed if seed is None else seed, purpose])

    def _headline(self) -> list[str]:
        """The variables that a summary shows unless asked for others."""
        return self._assessment.headline(self._posterior)

    def _select(self, names: str | Sequence[str] | None) -> xr.Dataset:
        names = self._headline() if names is None else [names] if isinstance(names, str) else list(names)
        for name in names or [""]:
            if name not in self._posterior:
                raise unknown("variable", name, map(str, self._posterior))
        return self._posterior[names]

    def summary(self, names: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Mean, sd, median, 95% equal-tailed interval and diagnostics of the main variables.

        `names` asks for others, such as "B", or for single rows, such as "P[1967]".
        """
        rows = [names] if isinstance(names, str) else self._headline() if names is None else list(names)
        table = describe(self._select(list(dict.fromkeys(split_label(row)[0] for row in rows))))
        for row in rows:
            if split_label(row)[1] and row not in table.index:
                raise unknown("quantity", row, table.index)
        shown = [label for label in table.index if label in rows or split_label(label)[0] in rows]
        return Table(table.loc[shown].join(self.convergence().table))

    def convergence(self) -> Convergence:
        """`.ok`, and when printed, what failed and what to try."""
        if self._checked is None:
            self._checked = convergence(self._posterior, self._tree["sample_stats"].to_dataset())
        return self._checked

    def _by_chain(
        self, test: Callable[..., dict[str, float]], names: str | Sequence[str] | None, **settings: float
    ) -> pd.DataFrame:
        rows = {
            (label, number): test(chain, **settings)
            for label, chains in zip(*columns(self._select(names)), strict=True)
            for number, chain in enumerate(chains)
            if np.ptp(chains) > 0
        }
        if not rows:
            raise DataError(f"There is nothing to test: {names} did not vary.")
        return Table.from_dict(rows, orient="index").rename_axis(["quantity", "chain"])

    def geweke(
        self, names: str | Sequence[str] | None = None, *, first: float = 0.1, last: float = 0.5
    ) -> pd.DataFrame:
        """Geweke's z for each chain: the mean of its `first` share less that of its `last`, in standard errors."""
        return self._by_chain(classical.geweke, names, first=first, last=last)

    def heidelberger_welch(
        self, names: str | Sequence[str] | None = None, *, accuracy: float = 0.1, level: float = 0.05
    ) -> pd.DataFrame:
        """Whether each chain is stationary at this `level`, and its mean then known to this relative `accuracy`."""
        return self._by_chain(classical.heidelberger_welch, names, accuracy=accuracy, level=level)

    def raftery_lewis(
        self,
        names: str | Sequence[str] | None = None,
        *,
        quantile: float = 0.025,
        accuracy: float = 0.005,
        probability: float = 0.95,
    ) -> pd.DataFrame:
        """How many kept draws each chain needs to place a `quantile` within `accuracy`, with this `probability`."""
        return self._by_chain(
            classical.raftery_lewis, names, quantile=quantile, accuracy=accuracy, probability=probability
        )

    def published(self) -> pd.DataFrame:
        """The paper's values beside this fit's; for simulated data, the true values beside the 95% intervals."""
        fitted = describe(self._posterior, (0.025, 0.25, 0.5, 0.75, 0.975))
        if self._card.truth:
            table = fitted.reindex(list(self._card.truth))[["2.5%", "median", "97.5%"]]
            table.insert(0, "true", list(self._card.truth.values()))
            return Table(table.assign(covered=table["true"].between(table["2.5%"], table["97.5%"])))
        rows = {
            (quantity, statistic): [value, fitted.loc[quantity, statistic]]
            for quantity, values in self._card.published.get("posterior", {}).items()
            for statistic, value in values.items()
            if quantity in fitted.index
        }
        if not rows:
            raise DataError("There are no published values for this fit: only zoo entries on their own data have them.")
        index = pd.MultiIndex.from_tuples(rows, names=["quantity", "statistic"])
        table = Table(list(rows.values()), index=index, columns=["published", "fitted"], dtype=float)
        return table.assign(ratio=table["fitted"] / table["published"])

    def refit(self, *, data: Any = None, priors: Mapping[str, Any] | None = None, **options: Any) -> Self:
        """Fit again with the same seed, and with other data, priors, options or sampling settings."""
        if self._card.witness:
            self._card.witness.warn_of_change()
        return run(dataclasses.replace(self._card, witness=None), data, priors, options)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file. It replaces only an earlier fit, which is left whole if this is interrupted."""
        storage.write(self._whole(), path)

    def _whole(self) -> xr.DataTree:
        """`idata`, and for a user's own model, what the fit must keep to be shown, or matched, without it."""
        if self._card.factory != OWN:
            return self.idata
        if self._assessment.has_model:
            with self._assessment.as_fitted():
                self._derived["fingerprint"] = matching.fingerprint(self._assessment, self.idata)
                self._derived["later_fingerprint"] = matching.later_fingerprint(self._assessment, self.idata)
            self._derive_all()
        arrays = {name: ([f"{name}_{axis}" for axis in range(x.ndim)], x) for name, x in self._derived.items()}
        whole = self.idata.copy()
        whole[_KEPT] = xr.DataTree(xr.Dataset(arrays))
        return whole

    def _kept(self, name: str, derive: Callable[[], Any]) -> np.ndarray:
        """An array that needs the model. It is derived once, and saved with a fit whose model cannot be."""
        if name not in self._derived:
            self._derived[name] = np.asarray(derive(), dtype=float)
        return self._derived[name]

    def _derive_all(self) -> None:
        """Ask for everything that is `_kept`."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self._whole(), self._card.function, "the pickled fit")

    def write_card(self, path: str | os.PathLike[str]) -> None:
        """Write a card, data and seed included, from which `fishstan.fit` repeats this fit.

        It replaces only a card that fishstan wrote, and not the one that this fit was made from.
        """
        with replacing(path, CARD, [self._card.source]) as scratch:
            scratch.write_text(self._card.to_toml(), encoding="utf-8")

    def report(self, path: str | os.PathLike[str] = "report.html", **settings: Any) -> Path:
        """Write one self-contained HTML file, and return its path."""
        from fishstan.core.report.writing import write_report

        return write_report(self, path, **settings)

    def export(self, folder: str | os.PathLike[str], **settings: Any) -> Path:
        """Write the report's tables in full to tables.xlsx, and its figures as numbered PNG files at 300 dpi.

        It takes the settings of `report`, and returns the folder. It replaces only an earlier export.
        """
        from fishstan.core.report.export import export

        return export(self, folder, **settings)

    def _heading(self) -> str:
        sizes, simulated = (
            self._posterior.sizes,
            " (simulated data)" if self._assessment.about.simulated and "simulated" not in self.name.lower() else "",
        )
        sampler = self._card.sampling["sampler"]
        return (
            f"{self.name}{simulated}: {sampler}, {sizes['chain']} chains of {sizes['draw']:,} draws, seed {self.seed}"
        )

    def _option_line(self) -> str:
        shown = [
            f"{key}={value!r:.100}"
            for key, value in self.options.items()
            if key not in self._assessment.factory.of_data
        ]
        return f"Options: {', '.join(shown)}" if shown else ""

    def _afterword(self) -> list[str]:
        """Sentences that are printed under the estimates."""
        return []

    def __repr__(self) -> str:
        notes = [f"Note: {note}" for note in self.notes]
        priors = [f"  {name} ~ {prior!r}" for name, prior in self._assessment.priors.items()]
        priors += [f"  {name} ~ {text}" for name, text in self._plain_priors.items()]
        return "\n".join(
            [
                self._heading(),
                repr(self.convergence()),
                *notes,
                "",
                repr(self.summary()),
                *self._afterword(),
                "",
                "Priors",
                *priors,
                self._option_line(),
            ]
        ).rstrip()

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>Note: {html.escape(note)}</p>" for note in self.notes)
        priors = self.priors._repr_html_() + html.escape(self._option_line())
        after = "".join(f"<p>{html.escape(sentence)}</p>" for sentence in self._afterword())
        tables = f"{self.summary()._repr_html_()}{after}<details><summary>Priors</summary>{priors}</details>"
        return f"<p><b>{html.escape(self._heading())}</b></p>{self.convergence()._repr_html_()}{notes}{tables}"


def run(card: Card, data: Any, priors: Mapping[str, Any] | None, options: Mapping[str, Any], warn: bool = True) -> Any:
    """Fit a card. `options` holds the factory's options, the sampling settings, `cores` and `progress`.

    Without `warn`, the caller answers for passing on a failure to converge.
    """
    options = dict(options)
    cores, progress = options.pop("cores", None), options.pop("progress", None)
    settings = card.settings({key: options.pop(key) for key in SAMPLING_KEYS if key in options})
    if settings.seed is None:
        settings = dataclasses.replace(settings, seed=secrets.randbelow(2**31))
    assessment, rng = card.assess(data, (priors, options)), np.random.default_rng(settings.seed)
    hooks: dict[str, Any] = {"suggest": assessment.start, "report": assessment.reported}
    drawn = draw(assessment.model, settings, **hooks, rng=rng, cores=cores, progress=progress)
    for name, unit in assessment.units().items():
        if name in drawn.posterior:
            drawn.posterior[name].attrs["units"] = unit

    def later(rng: np.random.Generator = rng.spawn(1)[0]) -> dict[str, xr.Dataset]:  # noqa: B008
        with announcing_compiles(progress), assessment.as_fitted():
            return assessment.groups(drawn.posterior, drawn.density, drawn.points, rng)

    card = card.record(assessment, settings, own_data=data is None)
    card = dataclasses.replace(card, witness=Witness.of(assessment))
    tree = xr.DataTree.from_dict({"posterior": drawn.posterior, "sample_stats": drawn.sample_stats})
    versions = {"python": platform.python_version(), "fishstan": __version__} | _library_versions()
    tree.attrs |= {"card": card.to_toml(), "seed": settings.seed, "versions": json.dumps(versions)}
    fit = located(assessment.result(tree))(card, assessment, tree, drawn.convergence, later)
    if warn:
        fit._warn()
    return fit


@functools.cache
def _library_versions() -> dict[str, str]:
    return {name: importlib.metadata.version(name) for name in _LIBRARIES}


def load(path: str | os.PathLike[str], model: Any = None) -> Any:
    """A saved fit or closed loop. Nothing is sampled, and no other file is read."""
    if storage.LOOP_GROUP in (tree := storage.read(path)).children:
        return located(CLOSED_LOOP)(tree)
    return _restored(tree, model, str(path))


def _restored(tree: xr.DataTree, model: Any, where: str) -> Fit:
    card, kept = Card.parse(tree.attrs["card"], f"the card in {where}"), {}
    if "files" in card.data or (card.factory != OWN and "values" not in card.data):
        raise DataError(f"{where} is damaged: its card holds no data.")
    if _KEPT in tree.children:
        kept, tree = {str(name): x.to_numpy() for name, x in tree[_KEPT].items()}, tree.drop_nodes(_KEPT)
    if model is not None:
        card = with_function(card, model)
        assessment = matching.matched(card, tree, kept["fingerprint"])
        matching.match_later(card, assessment, tree, kept.get("later_fingerprint"))
        card = dataclasses.replace(card, witness=Witness.of(assessment))
        kept = {}  # the model is here to derive them from, with any correction since they were saved
    else:
        assessment = card.without_function() if card.factory == OWN else card.assess(check=False)
    fit = located(assessment.result(tree))(card, assessment, tree)
    fit._derived = kept
    return fit
