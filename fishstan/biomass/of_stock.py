"""What is read from any model of one stock's biomass, by years or in continuous time."""

from collections.abc import Sequence
from typing import Any

from pytensor.graph.traversal import ancestors

from fishstan.biomass.stock import Stock
from fishstan.core.amounts import NO_INDEX_UNIT, NO_UNIT
from fishstan.core.assessment import Assessment
from fishstan.core.building import Given
from fishstan.core.named_priors import split_label
from fishstan.core.priors import Removed

REFERENCE_POINTS = ("MSY", "Bmsy", "Fmsy", "B_Bmsy", "F_Fmsy")


class StockAssessment(Assessment):
    data: Stock

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.data = self.record.parts.get("stock", self.data)

    def _part(self, name: str) -> Any:
        return self.record.parts[name] if self.model is not None else None  # without a model, that raises

    def behind(self, names: Sequence[str]) -> list[Any]:
        """The free variables on which these variables depend."""
        reached = set(ancestors([self.model[name] for name in names]))
        return [rv for rv in self.model.free_RVs if rv in reached]

    def narrowed(self, stock: Stock) -> tuple[Given, Given]:
        """The stated priors and the options, for `stock`: these data less some years or series."""
        gone, priors = set(self.data.index.columns) - set(stock.index.columns), {}
        for name in self.priors.keys() - set(self.record.defaulted):
            left = [member for member in self.record.members.get(name, ()) if member not in gone]
            priors[f"{split_label(name)[0]}[{left[0]}]" if left else name] = self.priors[name]
        priors |= {name: prior for name, prior in self.stated.items() if isinstance(prior, Removed)}

        def pruned(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: item for key, item in value.items() if key not in gone}
            if not isinstance(value, list):
                return value
            return [pruned(item) for item in value if not (isinstance(item, str) and item in gone)]

        return priors, {key: pruned(value) for key, value in self.options.items()}

    def positive(self, name: str) -> bool:
        always = ("K", "B", "P", "C", "Q", "q", "tau2", *REFERENCE_POINTS)
        return name in always or name in self.record.derived or super().positive(name)

    def units(self) -> dict[str, str]:
        catch, index = self.data.catch_unit or NO_UNIT, self.data.index_unit or NO_INDEX_UNIT
        units = dict.fromkeys(("K", "B", "Bmsy", "MSY", "C"), catch) | {"Fmsy": "per year", "Q": index}
        if not self.factory.is_own:  # only in our own models is it known what these letters stand for
            units |= {"R": catch, "q": f"{index} / {catch}", "M": "per year", "Eopt": f"{catch} / ({index})"}
        return units | super().units()
