"""Build the documentation site, with warnings as errors: python docs/site/build.py [--quick] [FOLDER]

The manual's pages are plain Markdown, to be read anywhere. Here each one's examples are run, top to bottom in an empty
folder, and their tables and figures are set in the page. A page whose examples have not changed is not run again.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import gallery

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
CONTENTS = {
    "Your own stock": "own-stock input-files priors diagnostics advice report closed-loop continuous batch own-model",
    "Coming from R": "from-jabba from-spict",
    "The zoo": "/gallery/index zoo kalman salmon spawners /datasets/index",
    "The course": "/notebooks/* course",
    "Evidence": "replication validation benchmarks",
    "Reference": "/reference/index cards samplers mle saved-fits glossary references architecture",
}
CHILDREN = {
    "gallery/index.md": "*",
    "reference/index.md": "fitting data priors models advice several families",
    "docs/course.md": "/notebooks/solutions/*",
}
_RUNS = "---\nfile_format: mystnb\nkernelspec: {name: python3, display_name: Python}\n---\n"
_SET_UP = """\
%config InlineBackend.figure_format = "retina"
%config InteractiveShell.ast_node_interactivity = "none"
import warnings
import matplotlib.pyplot
import fishstan.engine.progress
matplotlib.pyplot.rcParams["figure.dpi"] = 75
fishstan.engine.progress._in_notebook = lambda: False  # no progress bars
def _fail(warning, *details): raise warning
warnings.showwarning = _fail
"""
_BLOCK = re.compile(r"^```(python|sh|hidden)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def _cell(code: str, tag: str = "") -> str:
    return "```{code-cell} ipython3\n" + f":tags: [{tag}]\n" * bool(tag) + f"\n{code}```"


def _running(block: re.Match[str]) -> str:
    language, code = block.groups()
    if language != "sh":
        return _cell(code, "remove-input" * (language == "hidden"))
    run = f"import shlex, subprocess, sys\nfor line in {code.splitlines()!r}:\n"
    run += "    subprocess.run([sys.executable, '-m', *shlex.split(line)], check=True, capture_output=True)\n"
    return f"{block[0]}\n\n{_cell(run, 'remove-cell')}"


def _contents(entries: str, caption: str = "", folder: str = "") -> str:
    names = "\n".join(name if name.startswith("/") else folder + name for name in entries.split())
    return "\n```{toctree}\n:hidden:\n:glob:\n" + f":caption: {caption}\n" * bool(caption) + f"\n{names}\n```\n"


def staged(name: str, text: str, quick: bool) -> str:
    """A page as Sphinx needs it."""
    text = text.replace("datasets/README.md", "datasets/index.md").replace("../README.md", "../index.md")
    if quick:
        text = _BLOCK.sub(lambda block: "" if block[1] == "hidden" else block[0], text)
    elif _BLOCK.search(text):
        heading, _, body = re.sub(r"(?m)^!\[.*\n", "", text).partition("\n")  # its examples now draw that picture
        text = f"{_RUNS}{heading}\n\n{_cell(_SET_UP, 'remove-cell')}\n{_BLOCK.sub(_running, body)}"
    if name == "index.md":
        text += "".join(_contents(entries, caption, "docs/") for caption, entries in CONTENTS.items())
    return text + (_contents(CHILDREN[name]) if name in CHILDREN else "")


def gather(source: Path, quick: bool) -> None:
    """Lay the pages out as they are in the project, so that their links hold in both."""
    files = {"index.md": ROOT / "README.md", "datasets/index.md": ROOT / "datasets" / "README.md"}
    files |= {f"reference/{path.name}": path for path in (HERE / "reference").glob("*.md")}
    for pattern in ("docs/*.md", "docs/*.png", "notebooks/*.ipynb", "notebooks/solutions/*.ipynb", "LICENSE", "*.cff"):
        files |= {path.relative_to(ROOT).as_posix(): path for path in ROOT.glob(pattern)}
    contents = {name: path.read_bytes() for name, path in files.items()}
    contents |= {f"gallery/{name}.md": text.encode() for name, text in gallery.pages()}
    shutil.rmtree(source, ignore_errors=True)
    for name, content in contents.items():
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        (source / name).write_bytes(staged(name, content.decode(), quick).encode() if name.endswith(".md") else content)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path, default=ROOT / "site", help="where to write it (default: site)")
    parser.add_argument("--quick", action="store_true", help="run no examples, and so show none of their results")
    arguments, work = parser.parse_args(), ROOT / "build" / "site"
    shutil.rmtree(work / "html", ignore_errors=True)
    gather(work / "source", arguments.quick)
    settings = ["-D", f"nb_execution_cache_path={work / 'cache'}"]
    sphinx = [sys.executable, "-m", "sphinx", "-W", "-q", "-E", "-c", HERE, "-d", work / "doctrees", *settings]
    environment = {key: value for key, value in os.environ.items() if key != "MPLBACKEND"}
    status = subprocess.run([*sphinx, work / "source", work / "html"], env=environment, check=False).returncode
    if not status:
        shutil.copytree(work / "html", arguments.folder, dirs_exist_ok=True)
        print(f"Open {arguments.folder / 'index.html'}")
    return status


if __name__ == "__main__":
    sys.exit(main())
