"""The three assessments that are raced, and their data as plain arrays for the rivals."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fishstan
from fishstan.core.card import Card, find_card


def simulated_stock(years: int, indices: int, observed: int = 20) -> fishstan.Stock:
    """A stock fished down and let recover every 66 years. Each index covers `observed` of every 66."""
    t = np.arange(years)
    catch = pd.Series(4000 + 12000 * np.sin(np.pi * (t % 66) / 80) ** 4, 2020 - years + t)
    seen = {
        f"index{i + 1}": np.where((t % 66 + 5 * (i % 7) - 66 + observed) % 66 < observed, 1.0, np.nan)
        for i in range(indices)
    }
    index = pd.DataFrame(seen, catch.index)
    truth = {"K": 250_000, "r": 0.25, "psi": 0.95, "sigma2": 0.0025, "Q": 2.0, "tau": 0.12}
    return fishstan.simulate("schaefer", fishstan.Stock(catch, index, index * 0.1), truth=truth, seed=1)[0]


def cards(folder: Path) -> dict[str, str]:
    """What to give `fishstan fit` for each case. The seven-index stock's card is written in `folder`."""
    given = os.environ.get("FISHSTAN_SWORDFISH")
    files = {key: f"{given}/swos_{name}.csv" for key, name in {"catch": "catch", "index": "cpue", "se": "se"}.items()}
    data = {"files": files} if given else {"values": simulated_stock(66, 7).to_dict()}
    (folder / "seven.toml").write_text(Card("schaefer", data=data).to_toml())
    seven = "swordfish" if given else "simulated seven-index stock"
    return {"albacore_schaefer": "albacore_schaefer", "yellowfin_dd": "yellowfin_dd", seven: str(folder / "seven.toml")}


def model_name(card: str) -> str:
    return "schaefer" if card.endswith(".toml") else card


def arrays(card: str) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """(data, four of fishstan's own starting points). Rows and columns count from 1."""
    assessment, rng = find_card(card).assess(), np.random.default_rng(1)
    table = assessment.observations
    bounds = np.log([prior.support for name, prior in assessment.priors.items() if name.startswith("Q")]).squeeze()
    data = {
        "N": len(assessment.data.years),
        "I": table["value"].to_numpy(),
        "Q_lower": bounds.T[0],
        "Q_upper": bounds.T[1],
    }
    data["C"] = assessment.data.catch.to_numpy()
    if card == "yellowfin_dd":
        smooth = fishstan.smooth_index(assessment.data, assessment.options["smooth"])
        data["w"] = (smooth / smooth[-1]) ** 2
    if model_name(card) == "schaefer":
        data |= {
            "S": len(bounds),
            "J": len(table),
            "known_variance": table["se"].fillna(0.0).to_numpy() ** 2 + assessment.options["min_se"] ** 2,
            "row": table["row"].to_numpy() + 1,
            "column": table["column"].to_numpy() + 1,
        }
    return data, [assessment.start(rng) for _ in range(4)]
