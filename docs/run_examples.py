"""Run a page's examples, top to bottom in an empty folder: python docs/run_examples.py [PAGE ...]

Blocks marked `python` run in one process, and those marked `sh` in a shell. A warning that escapes fails the page.
With no PAGE, it runs the examples of the releases' pages that have since changed. Building the site runs today's.
"""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent
RELEASES = ("f2b9a09", "c9f696c")
_BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def script(page: str) -> str:
    blocks = _BLOCK.findall(page)
    shell = "__import__('subprocess').run(['sh', '-ec', {!r}], check=True)\n"
    return "".join(code if language == "python" else shell.format(code) for language, code in blocks)


def released() -> dict[str, str]:
    """Each page's script at each release. One that a later release only added to is left out."""

    def git(*arguments: str) -> str:
        return subprocess.run(["git", *arguments], cwd=HERE.parent, capture_output=True, check=True).stdout.decode()

    found: dict[str, str] = {}
    for release in reversed(RELEASES):
        names = git("ls-tree", "--name-only", release, "README.md", "docs/").split()
        for name in (name for name in names if name.endswith(".md")):
            text = script(git("show", f"{release}:{name}"))
            if not any(later.startswith(text) for later in found.values()):
                found[f"{name} as of {release}"] = text
    return found


def main() -> int:
    failed, pages = False, map(Path, sys.argv[1:] or [HERE.parent / "README.md", *sorted(HERE.glob("*.md"))])
    scripts = {page.name: script(page.read_text(encoding="utf-8")) for page in pages}
    if not sys.argv[1:]:
        scripts = {
            name: text for name, text in released().items() if not any(x.startswith(text) for x in scripts.values())
        }
    for name, text in scripts.items():
        start = time.perf_counter()
        with tempfile.TemporaryDirectory() as folder:
            (Path(folder) / "example.py").write_text(text, encoding="utf-8")
            result = subprocess.run(
                [sys.executable, "example.py"], cwd=folder, capture_output=True, text=True, check=False
            )
        bad = result.returncode != 0 or "Warning:" in result.stderr
        print(
            f"{name}: {time.perf_counter() - start:.0f} s" + (f" FAILED\n{result.stderr}" if bad else ""),
            flush=True,
        )
        failed |= bad
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
