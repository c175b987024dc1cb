"""A progress bar for terminals and for Jupyter. It goes away when the work is done."""

import html
import sys
import time
from typing import Any, Self


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def wanted(progress: bool | None) -> bool:
    """None means: where someone is watching."""
    return _in_notebook() or (sys.stderr is not None and sys.stderr.isatty()) if progress is None else progress


class Progress:
    def __init__(self, show: bool | None) -> None:
        self.show = wanted(show)
        self._bar: Any = None
        self._handle: Any = None
        self._label, self._total, self._drawn = "", 1, 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()
        if self._handle is not None:
            self._handle.update({"text/plain": ""}, raw=True)

    def stage(self, label: str, total: int) -> None:
        """Start the bar again, for the next piece of work."""
        self._label, self._total, self._drawn = label, total, 0.0
        self.update(0)

    def update(self, done: int) -> None:
        if not self.show or time.monotonic() - self._drawn < 0.1:
            return
        self._drawn = time.monotonic()
        if _in_notebook():
            self._update_notebook(done)
            return
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(desc=self._label, total=self._total, leave=False, bar_format="{l_bar}{bar}| {elapsed}")
        self._bar.desc, self._bar.total, self._bar.n = self._label, self._total, done
        self._bar.refresh()

    def _update_notebook(self, done: int) -> None:
        from IPython.display import display

        shown = {
            "text/html": f'<progress value="{done}" max="{self._total}"></progress> {html.escape(self._label)}',
            "text/plain": f"{self._label}: {done}/{self._total}",
        }
        if self._handle is None:
            self._handle = display(shown, raw=True, display_id=True)
        else:
            self._handle.update(shown, raw=True)
