"""What the papers' models share: one index, and a choice of how the states are sampled."""

from typing import Any

from fishstan.biomass.assessment import BiomassAssessment
from fishstan.biomass.dynamics import Production, Values
from fishstan.core.assessment import Option
from fishstan.errors import DataError


class OneIndexAssessment(BiomassAssessment):
    OPTIONS = {
        "states": Option.choice("P", "B"),
        "effort_unit": Option(None, "text", lambda value: isinstance(value, str), of_data=True),
    }

    def check(self) -> None:
        if len(self.data.index.columns) > 1:
            raise DataError(
                f"{self.name} takes one index, and these data have {', '.join(self.data.index.columns)}. "
                "Choose one, or use schaefer, fox, pella_tomlinson or delay_difference, which take several."
            )
        if self.data.se.notna().any(axis=None) or self.data.catch_se is not None:
            self.notes.append(f"The standard errors in the data are not used: {self.name} has no place for them.")
        super().check()

    def declare_path(self, p: Values) -> Any:
        """P. With states="B" the free variable is B itself: the same posterior, which Gibbs crawls through."""
        if self.options["states"] == "B":
            return self.process.variable("B", p, p["C"], scale=p["K"]) / p["K"]
        return super().declare_path(p)

    def predicted(self, xp: Any, p: Values, P: Any) -> Any:
        """Q P in the years observed."""
        return self.expected_index(
            xp, p, P, self.observations["column"].to_numpy(), self.observations["row"].to_numpy()
        )

    def reference_points(self, xp: Any, p: Values, P: Any) -> dict[str, Any]:
        """If the index is catch per unit of effort, the effort that takes MSY is Eopt = Fmsy / q."""
        points = super().reference_points(xp, p, P)
        return points | {"Eopt": points["Fmsy"] / p["q"]} if isinstance(self.process.dynamics, Production) else points

    def units(self) -> dict[str, str]:
        units = super().units()
        return units | {"Eopt": self.options["effort_unit"] or f"{units['K']} / ({units['Q']})"}
