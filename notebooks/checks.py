"""Checks the answers to the course's exercises, against `answers.toml`. Keep both files beside the notebooks."""

import tomllib
from pathlib import Path
from typing import Any

import numpy as np

ANSWERS = tomllib.loads(Path(__file__).with_name("answers.toml").read_text(encoding="utf-8"))
RIGHT, WRONG, BLANK = "Right.", "Not yet.", "Not answered."


def check(exercise: str, **answers: Any) -> None:
    """Say whether the answers are right, and give a hint if not. `...` is an answer still to be filled in."""
    wanted = dict(ANSWERS[exercise])
    hint = wanted.pop("hint")
    if blank := [name for name in wanted if answers.get(name, ...) is ...]:
        print(f"{exercise}: {BLANK} Fill in {', '.join(blank)}.")
    elif faults := [f"{name} {fault}" for name in wanted if (fault := _fault(answers[name], wanted[name]))]:
        print(f"{exercise}: {WRONG} {'; '.join(faults)}.\nHint: {hint}")
    else:
        print(f"{exercise}: {RIGHT}")


def _fault(given: Any, wanted: str | list[float]) -> str:
    if isinstance(wanted, str):
        return "" if str(given).strip().lower() == wanted.lower() else f"is not {given!r:.40}"
    try:
        number = float(np.asarray(given, dtype=float).item())
    except (TypeError, ValueError):
        return "should be one number"
    low, high = wanted
    return "" if low <= number <= high else f"is not {number:.4g}"
