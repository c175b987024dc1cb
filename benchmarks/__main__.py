"""Run the benchmarks and print their tables. Nothing else should be running."""

import argparse
import compileall
import importlib
import os
from pathlib import Path

import fishstan

NAMES = (
    "speed",
    "plain_models",
    "release",
    "startup",
    "growth",
    "gibbs",
    "kalman",
    "salmon",
    "spawners",
    "spict",
    "retrospective",
    "closed_loop",
    "batch",
    "cautions",
    "slips",
    "production",
    "status",
    "forecasts",
    "continuous",
    "rmis",
)
NEED_STOCKS = ("slips", "production", "continuous")
NEED_ASSESSED = ("status", "forecasts")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)} (default: all)")
    parser.add_argument(
        "--swordfish", metavar="FOLDER", help="swos_catch.csv, swos_cpue.csv, swos_se.csv (default: simulated)"
    )
    parser.add_argument(
        "--stocks", metavar="FILE", help=f"a long table of stocks, for batch, cautions, {', '.join(NEED_STOCKS)}"
    )
    parser.add_argument(
        "--assessed", metavar="FILE", help=f"a long table of stocks with their status, for {', '.join(NEED_ASSESSED)}"
    )
    parser.add_argument("--runs", metavar="FILE", help="a table of runs, for `spawners`")
    arguments = parser.parse_args()
    for name in set(arguments.names) - set(NAMES):
        parser.error(f"no benchmark is called {name}")
    for data in ("swordfish", "stocks", "assessed", "runs"):
        if path := getattr(arguments, data):
            os.environ[f"FISHSTAN_{data.upper()}"] = str(Path(path).resolve())
    compileall.compile_dir(Path(fishstan.__file__).parent, quiet=1)  # as pip does, and an editable install may not
    usual = [name for name in NAMES if arguments.stocks or name not in NEED_STOCKS]
    usual = [name for name in usual if arguments.assessed or name not in NEED_ASSESSED]
    for name in arguments.names or usual:
        table = importlib.import_module(f"benchmarks.{name}").run()
        print(f"\n{name}\n{table.to_string(index=False, float_format='{:,.3f}'.format)}", flush=True)


if __name__ == "__main__":
    main()
