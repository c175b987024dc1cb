"""Run each page's examples, top to bottom in an empty folder, as CI does: python docs/run_examples.py [PAGE ...]

Blocks marked `python` run in one process, and those marked `sh` in a shell. A warning that escapes fails the page.
"""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent
_BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def script(page: Path) -> str:
    blocks = _BLOCK.findall(page.read_text(encoding="utf-8"))
    shell = "__import__('subprocess').run(['sh', '-ec', {!r}], check=True)\n"
    return "".join(code if language == "python" else shell.format(code) for language, code in blocks)


def main() -> int:
    failed = False
    for page in map(Path, sys.argv[1:] or [HERE.parent / "README.md", *sorted(HERE.glob("*.md"))]):
        start = time.perf_counter()
        with tempfile.TemporaryDirectory() as folder:
            (Path(folder) / "example.py").write_text(script(page), encoding="utf-8")
            result = subprocess.run(
                [sys.executable, "example.py"], cwd=folder, capture_output=True, text=True, check=False
            )
        bad = result.returncode != 0 or "Warning:" in result.stderr
        print(
            f"{page.name}: {time.perf_counter() - start:.0f} s" + (f" FAILED\n{result.stderr}" if bad else ""),
            flush=True,
        )
        failed |= bad
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
