"""A cohort simulated fish by fish, from the paper's words.

It shares no table, matrix or likelihood with the model, so that it can check them.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import expit


def _area(edges: np.ndarray, places: np.ndarray) -> np.ndarray:
    return np.searchsorted(edges[1:-1], places, side="right")


def swim(
    rng: np.random.Generator,
    area: np.ndarray,
    edges: np.ndarray,
    mouth: float,
    week: int,
    weeks: int,
    theta: Mapping[str, float],
) -> np.ndarray:
    """Each fish's next area. It starts from anywhere in its present one, and stays on its side of the mouth."""
    offshore = rng.uniform(edges[area], edges[area + 1]) - mouth
    side = np.where(offshore < 0, edges[0] - mouth, edges[-1] - mouth)
    mean = (offshore / side + 0.01) * expit(4.6 - 0.01 * theta["move1"] * week)
    b = 1 + 200 * theta["move2"] * expit(4.6 - week**2 / weeks)
    return _area(edges, mouth + side * rng.beta(mean * b / (1 - mean), b))


def simulate_fish(
    rng: np.random.Generator,
    releases: int,
    effort: np.ndarray,
    edges: np.ndarray,
    mouth: float,
    theta: Mapping[str, float],
    q: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Fish present and fish recovered, each as [week, area]. In the last week every fish is counted.

    `effort` is [fleet, week, area], with a `q` for each fleet. `theta` has survival (in percent), initial, initial2,
    mortality, move1 and move2.
    """
    _, weeks, areas = effort.shape
    survivors = rng.binomial(releases, theta["survival"] / 100)
    area = _area(edges, edges[0] + np.ptp(edges) * rng.beta(theta["initial"], theta["initial2"], survivors))
    fishing = 0.00002 * np.tensordot(q, effort, 1) / np.diff(edges)
    present, recovered = np.zeros((2, weeks, areas))
    for t in range(weeks):
        area = swim(rng, area, edges, mouth, t + 1, weeks, theta)
        present[t] = np.bincount(area, minlength=areas)
        with np.errstate(divide="ignore"):  # two clocks race through the week, and a rate of 0 never rings
            hooked = rng.exponential(size=len(area)) / fishing[t, area]
            dead = rng.exponential(size=len(area)) / (0.001 * theta["mortality"])
        recovered[t] = np.bincount(area[hooked < np.minimum(dead, 1)], minlength=areas)
        area = area[np.minimum(hooked, dead) >= 1]
    recovered[-1] = present[-1]
    return present, recovered
