"""The command line's flags, and how their text becomes Python values. Nothing typed is ever run as code."""

import argparse
import ast
from typing import Any, NoReturn

from fishstan._version import __version__
from fishstan.biomass.reading.arguments import READ_ARGUMENTS
from fishstan.engine.settings import SAMPLERS
from fishstan.errors import DataError

SAMPLING_FLAGS: dict[str, tuple[type, str]] = {
    "sampler": (str, f"{', '.join(SAMPLERS)} (default: nuts)"),
    "seed": (int, "the same seed gives the same draws"),
    "draws": (int, "exactly this many a chain (default: as many as convergence takes)"),
    "tune": (int, "iterations a chain to tune on and throw away"),
    "chains": (int, "how many chains (default: 4)"),
    "thin": (int, "iterations for each draw kept"),
    "target_accept": (float, "the acceptance rate that NUTS aims for at first"),
    "max_draws": (int, "the cap on iterations a chain, when --draws is not given"),
}
LOOP_FLAGS = {
    "years": "how many (default: 30)",
    "futures": "how many (default: 1000)",
    "seed": "for other random numbers than the fit's seed gives",
    "workers": "how many processes (default: all cores, if the work is long)",
    "scheduler": "the address of a Dask scheduler, in place of local processes",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise DataError(f"{message}. See `{self.prog} --help`.")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name.strip() and equals):
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    return name.strip(), value.strip()


def _value(text: str) -> Any:
    """A number, true or false, a list, a prior written as a call, or else plain text."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        node = ast.parse(text, mode="eval").body
        if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name)):
            return ast.literal_eval(node)
        if node.func.id == "Fixed" and len(node.args) == 1:
            return ast.literal_eval(node.args[0])
        if not node.args:
            return {"dist": node.func.id} | {
                str(keyword.arg): ast.literal_eval(keyword.value) for keyword in node.keywords
            }
    except (SyntaxError, ValueError, TypeError):
        pass
    return text


def _setting(text: str) -> tuple[str, Any]:
    name, value = _pair(text)
    return name, _value(value)


def _named_rule(text: str) -> tuple[str, Any]:
    return _setting(text) if "=" in text.partition("(")[0] else (text, _value(text))


def _add_reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the data")
    kinds: dict[str, dict[str, Any]] = {
        "path": {"metavar": "FILE"},
        "text": {"metavar": "TEXT"},
        "int": {"type": int, "metavar": "N"},
        "flag": {"action": "store_true", "default": None},
        "list": {"nargs": "+", "action": "extend", "metavar": "NAME"},
        "pairs": {"nargs": "+", "action": "extend", "type": _pair, "metavar": "NAME=NAME"},
    }
    for name, (kind, words) in READ_ARGUMENTS.items():
        group.add_argument(_flag(name), dest=f"read_{name}", help=words.replace("%", "%%"), **kinds[kind])


def _add_options(parser: argparse.ArgumentParser, words: str) -> None:
    parser.add_argument("--option", action="append", type=_setting, default=[], metavar="NAME=VALUE", help=words)
    parser.add_argument("--quiet", action="store_true", help="show no progress")


def _add_model(parser: argparse.ArgumentParser) -> None:
    example = "replace a prior, as in --prior 'r=LogNormal(median=0.3, cv=0.5)' or --prior psi=1"
    parser.add_argument("--prior", action="append", type=_setting, default=[], metavar="NAME=PRIOR", help=example)
    _add_options(parser, "one of the factory's options, as in --option errors=student_t")
    group = parser.add_argument_group("sampling")
    for name, (kind, words) in SAMPLING_FLAGS.items():
        group.add_argument(_flag(name), type=kind, help=words)
    _add_reading(parser)


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="fishstan", description="Bayesian state-space fish stock assessment.", allow_abbrev=False)
    top.add_argument("--version", action="version", version=f"fishstan {__version__}")
    commands = top.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, words: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=words, description=words, allow_abbrev=False)

    command("list", "list the zoo's entries and the factories")
    read = command("read", "show how a data file is understood")
    read.add_argument("file", nargs="?", help="a CSV or text file, or a workbook; or give --catch and --index")
    _add_reading(read)
    fit = command("fit", "fit a zoo entry, a factory or a card")
    fit.add_argument("name", help="a zoo entry, a factory, or the path of a card")
    fit.add_argument("--data", metavar="FILE", help="the data; or give --catch and --index")
    fit.add_argument("--out", metavar="FILE", help="save the fit, as netCDF")
    fit.add_argument("--card", metavar="FILE", help="write a card that repeats the fit")
    fit.add_argument("--cores", type=int, help="how many chains run at once (default: all cores)")
    _add_model(fit)
    report = command("report", "write the HTML report of a saved fit or loop")
    report.add_argument("fit", help="a file saved by `fishstan fit --out`")
    report.add_argument("--out", metavar="FILE", help="the report (default: the fit's name, ending in .html)")
    export = command("export", "write a saved fit's tables to a workbook, and its figures to PNG files")
    export.add_argument("fit", help="a file saved by `fishstan fit --out`")
    export.add_argument("--out", metavar="FOLDER", help="the folder (default: the fit's name, without its ending)")
    for each in (report, export):
        each.add_argument("--title", help="in place of the fit's name")
        _add_options(each, "one of the report's settings, as in --option 'catch=[150, 180]'")
    loop = command("loop", "try harvest rules in a closed loop, on a saved fit")
    loop.add_argument("fit", help="a file saved by `fishstan fit --out`")
    example = "a catch, a rule, or a rule with settings, as in --procedure 'gentle=rb(multiplier=0.8)'"
    loop.add_argument(
        "--procedure", action="append", type=_named_rule, required=True, metavar="[NAME=]RULE", help=example
    )
    for name, words in LOOP_FLAGS.items():
        loop.add_argument(_flag(name), type=str if name == "scheduler" else int, help=words)
    loop.add_argument("--out", metavar="FILE", help="save the loop, as netCDF")
    loop.add_argument("--report", metavar="FILE", help="write its HTML report")
    _add_options(loop, "one of closed_loop's options, as in --option max_change=0.2")
    batch = command("batch", "fit each stock of a long table")
    batch.add_argument("name", help="a factory, or the path of a card")
    batch.add_argument("table", help="a table with a column that names the stock")
    batch.add_argument(
        "--out", metavar="FOLDER", required=True, help="where the fits and summary.csv go; run again to resume"
    )
    batch.add_argument("--priors-by-stock", metavar="FILE", help="a TOML file with a table of priors for each stock")
    batch.add_argument("--workers", type=int, help="how many stocks at once (default: all cores)")
    batch.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler, in place of local processes")
    _add_model(batch)
    return top


def reading(arguments: argparse.Namespace) -> dict[str, Any]:
    """The reader's keyword arguments that were given."""
    given = {name: getattr(arguments, f"read_{name}") for name in READ_ARGUMENTS}
    return {
        name: dict(value) if READ_ARGUMENTS[name][0] == "pairs" else value
        for name, value in given.items()
        if value is not None
    }


def named(pairs: list[tuple[str, Any]], flag: str) -> dict[str, Any]:
    names = [name for name, _ in pairs]
    for name in names:
        if names.count(name) > 1:
            raise DataError(f"{flag} {name} is given twice.")
    return dict(pairs)
