"""Run the course's notebooks, as CI does: python notebooks/run.py [--write] [NOTEBOOK ...]

Each runs in an empty folder. An error, anything written to stderr (a stray warning) or a local path in an output
fails it. With --write, the fresh outputs are stored.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

HERE = Path(__file__).resolve().parent
COMPILING = "fishstan is compiling"


def problems(notebook: nbformat.NotebookNode, folder: str) -> list[str]:
    found = []
    for cell in notebook.cells:
        # The notice of a first run is expected, and is not part of the lesson. Nor is a finished progress bar.
        outputs = [
            output
            for output in cell.get("outputs", [])
            if not (output.get("text", "").startswith(COMPILING) and output["text"].count("\n") == 1)
            and output.get("data") != {"text/plain": ""}
        ]
        for output in outputs:
            text = output.get("text", "") + "".join(
                str(v) for k, v in output.get("data", {}).items() if k.startswith("text")
            )
            if output.get("name") == "stderr":
                found.append(f"wrote to stderr: {text[:500]}")
            found += [f"shows the path {path}" for path in (folder, str(HERE.parent), sys.prefix) if f"{path}/" in text]
        if "outputs" in cell:
            cell["outputs"] = outputs
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "notebooks", nargs="*", type=Path, default=sorted([*HERE.glob("*.ipynb"), *HERE.glob("solutions/*.ipynb")])
    )
    parser.add_argument("--write", action="store_true", help="store the outputs")
    arguments, failed = parser.parse_args(), False
    for path in arguments.notebooks:
        notebook, start = nbformat.read(path, as_version=4), time.perf_counter()
        with tempfile.TemporaryDirectory() as folder:
            NotebookClient(
                notebook, timeout=1200, record_timing=False, resources={"metadata": {"path": folder}}
            ).execute()
        found = problems(notebook, folder)
        print(f"{path.parent.name}/{path.name}: {time.perf_counter() - start:.0f} s", *found, sep="\n  ", flush=True)
        failed |= bool(found)
        if arguments.write and not found:
            notebook.metadata.pop("widgets", None)
            nbformat.write(notebook, path)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
