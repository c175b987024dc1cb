"""Run the course's notebooks, as CI does: python notebooks/run.py [--write] [NOTEBOOK ...]

Each runs in a folder that holds only the exercises' checks. An error, anything written to stderr (a stray warning), a
local path in an output, or a solution that does not pass its check fails it. With --write, the outputs are stored.
"""

import argparse
import base64
import io
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import nbformat
from checks import BLANK, RIGHT, WRONG
from nbclient import NotebookClient
from nbclient.output_widget import OutputWidget
from PIL import Image

HERE = Path(__file__).resolve().parent
COMPILING = "fishstan is compiling"
WIDGET = "application/vnd.jupyter.widget"


class Listener(OutputWidget):
    """Keeps what a slider or progress bar shows, and does not send it back to the kernel. nbclient would send it on
    the socket where it awaits the cell's reply, which can swallow the wake-up: it then waits out its whole timeout."""

    def sync_state(self) -> None:
        pass


class Client(NotebookClient):
    def __init__(self, notebook: nbformat.NotebookNode, **options: object) -> None:
        super().__init__(notebook, **options)
        self.widget_registry["@jupyter-widgets/output"]["OutputModel"] = Listener


def executed(path: Path, folder: Path) -> nbformat.NotebookNode:
    for name in ("checks.py", "answers.toml"):
        shutil.copy(HERE / name, folder)
    if path.parent.name == "solutions":
        (folder := folder / "solutions").mkdir()
    notebook = nbformat.read(path, as_version=4)
    Client(notebook, timeout=1200, record_timing=False, resources={"metadata": {"path": folder}}).execute()
    return notebook


def part_of_the_lesson(output: nbformat.NotebookNode) -> bool:
    """The notice of a first run is not. Nor is a finished progress bar, or a slider with no kernel behind it."""
    text, data = output.get("text", ""), output.get("data", {})
    notice = text.startswith(COMPILING) and text.count("\n") == 1
    return not (notice or data == {"text/plain": ""} or f"{WIDGET}-view+json" in data)


def problems(notebook: nbformat.NotebookNode, folder: str, verdict: str) -> Iterator[str]:
    """`verdict` is what each exercise's check should say."""
    widgets = notebook.metadata.get("widgets", {}).get(f"{WIDGET}-state+json", {}).get("state", {})
    under_sliders = [output for widget in widgets.values() for output in widget["state"].get("outputs", [])]
    for output in [*under_sliders, *(output for cell in notebook.cells for output in cell.get("outputs", []))]:
        shown = (str(value) for kind, value in output.get("data", {}).items() if kind.startswith("text"))
        text = output.get("text", "") + "".join(shown)
        if output.get("name") == "stderr" or output["output_type"] == "error":
            yield f"wrote to stderr: {text[:500]}{output.get('evalue', '')}"
        yield from (f"shows the path {path}" for path in (folder, HERE.parent, sys.prefix) if f"{path}/" in text)
        for line in text.splitlines():
            if (said := re.match(rf"\d+\.\d+: ({RIGHT}|{WRONG}|{BLANK})", line)) and said[1] != verdict:
                yield line


def in_fewer_colours(png: str) -> str:
    """A third of the size, and as sharp."""
    picture, packed = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB"), io.BytesIO()
    picture.quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE).save(packed, "PNG", optimize=True)
    return base64.b64encode(packed.getvalue()).decode()


def store(notebook: nbformat.NotebookNode, path: Path) -> None:
    notebook.metadata.pop("widgets", None)
    for output in (output for cell in notebook.cells for output in cell.get("outputs", [])):
        if "image/png" in output.get("data", {}):
            output.data["image/png"] = in_fewer_colours(output.data["image/png"])
    nbformat.write(notebook, path)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "notebooks", nargs="*", type=Path, default=sorted([*HERE.glob("*.ipynb"), *HERE.glob("solutions/*.ipynb")])
    )
    parser.add_argument("--write", action="store_true", help="store the outputs")
    arguments, failed = parser.parse_args(), False
    for path in (path.resolve() for path in arguments.notebooks):
        start = time.perf_counter()
        with tempfile.TemporaryDirectory() as folder:
            notebook = executed(path, Path(folder))
        for cell in (cell for cell in notebook.cells if "outputs" in cell):
            cell.outputs = list(filter(part_of_the_lesson, cell.outputs))
        found = list(problems(notebook, folder, RIGHT if path.parent.name == "solutions" else BLANK))
        print(f"{path.parent.name}/{path.name}: {time.perf_counter() - start:.0f} s", *found, sep="\n  ", flush=True)
        failed |= bool(found)
        if arguments.write and not found:
            store(notebook, path)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
