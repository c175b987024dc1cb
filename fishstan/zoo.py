"""The list of zoo entries."""

from typing import TYPE_CHECKING

from fishstan.core.card import zoo_cards

if TYPE_CHECKING:
    import pandas as pd


def zoo() -> "pd.DataFrame":
    """The zoo's entries, indexed by the name that `fit` takes."""
    import pandas as pd

    rows = {name: [card.title, card.paper, card.factory] for name, card in zoo_cards().items()}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["title", "paper", "factory"]).rename_axis("name")
