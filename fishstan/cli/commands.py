"""`fishstan list | read | fit | report | export | loop | batch`."""

import argparse
import gc
import io
import os
import sys
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fishstan._files import CARD, FIT, LOOP, REPORT, WriteFailed, writable
from fishstan.biomass.reading.arguments import READ_ARGUMENTS
from fishstan.cli.arguments import LOOP_FLAGS, SAMPLING_FLAGS, named, parser, reading
from fishstan.core.card import find_card, zoo_cards
from fishstan.core.catalog import FACTORIES
from fishstan.errors import DataError

BAD_INPUT, INTERRUPTED = 2, 130


def _list(arguments: argparse.Namespace) -> None:
    print("Zoo entries (fishstan fit NAME):")
    for name, card in zoo_cards().items():
        print(f"  {name:23}{card.title} ({card.paper})")
    print("\nFactories (fishstan fit NAME --data FILE):")
    for name, each in FACTORIES.items():
        print(f"  {name:23}{each.description}")


def _read(arguments: argparse.Namespace) -> None:
    from fishstan.biomass.reading.read import read_stock

    print(read_stock(arguments.file, **reading(arguments)))


def _run_settings(arguments: argparse.Namespace, flags: Sequence[str]) -> dict[str, Any]:
    """The options, with the flags that were given among them."""
    given = [(name, getattr(arguments, name)) for name in flags if getattr(arguments, name) is not None]
    return named([*arguments.option, *given, *([("progress", False)] if arguments.quiet else [])], "The setting")


def _fit(arguments: argparse.Namespace) -> None:
    card, how = find_card(arguments.name), reading(arguments)
    settings = _run_settings(arguments, [*SAMPLING_FLAGS, "cores"])
    card.settings({name: settings.get(name) for name in SAMPLING_FLAGS})
    asked = (arguments.out, FIT), (arguments.card, CARD)
    outputs = [writable(path, kind, [card.source]) for path, kind in asked if path]  # now, not after sampling
    if len(set(outputs)) < len(outputs):
        raise DataError(f"--out and --card are both {outputs[0]}, so one would be lost. Choose another name.")

    from fishstan.core.fit import run

    data = card.maker().read(arguments.data, **how) if arguments.data or how else None
    fit = run(card, data, named(arguments.prior, "--prior"), settings)
    try:
        for path, write in ((arguments.out, fit.save), (arguments.card, fit.write_card)):
            if path:
                write(path)
                print(f"Wrote {path}", file=sys.stderr)
    except WriteFailed as error:
        raise DataError(f"{error} {_rescued(fit)}") from None
    finally:
        print(fit)


def _rescued(fit: Any) -> str:
    """Save a fit that would otherwise end with the process, and say where it is."""
    try:
        path = Path(tempfile.mkdtemp(prefix="fishstan-")) / "fit.nc"
        fit.save(path)
    except OSError:
        return f"The fit could not be saved anywhere else. To repeat it, give --seed {fit.seed}."
    return f"The fit is saved as {path} instead."


def _report(arguments: argparse.Namespace) -> None:
    out = arguments.out or Path(arguments.fit).with_suffix(".html")
    writable(out, REPORT)

    from fishstan.core.fit import load

    print(f"Wrote {load(arguments.fit).report(out, **_run_settings(arguments, ['title']))}")


def _export(arguments: argparse.Namespace) -> None:
    from fishstan.core.fit import load

    if not hasattr(fit := load(arguments.fit), "export"):
        raise DataError(f"{arguments.fit} is a closed loop, and export takes a fit. Use `fishstan report`.")
    out = arguments.out or Path(arguments.fit).with_suffix("")
    print(f"Wrote {fit.export(out, **_run_settings(arguments, ['title']))}")


def _loop(arguments: argparse.Namespace) -> None:
    outputs = [writable(path, kind) for path, kind in ((arguments.out, LOOP), (arguments.report, REPORT)) if path]
    if len(set(outputs)) < len(outputs):
        raise DataError(f"--out and --report are both {outputs[0]}, so one would be lost. Choose another name.")

    from fishstan.biomass.loop.procedures import procedure
    from fishstan.core.fit import load

    given, fit = named(arguments.procedure, "--procedure"), load(arguments.fit)
    if not hasattr(fit, "closed_loop"):
        raise DataError(f"A closed loop needs a fit of a biomass model, and {arguments.fit} is not one.")
    calls = {name: procedure(x.pop("dist", ""), **x) for name, x in given.items() if isinstance(x, dict)}
    loop = fit.closed_loop(given | calls, **_run_settings(arguments, list(LOOP_FLAGS)))
    for path, write in ((arguments.out, loop.save), (arguments.report, loop.report)):
        if path:
            write(path)
            print(f"Wrote {path}", file=sys.stderr)
    print(loop)


def _batch(arguments: argparse.Namespace) -> None:
    from fishstan.batch.many import fit_many

    settings = _run_settings(arguments, [*SAMPLING_FLAGS, "out", "priors_by_stock", "workers", "scheduler"])
    for name in settings.keys() & {"factory", "table", "priors", *READ_ARGUMENTS}:
        raise DataError(f"{name} is not an option of a factory. See `fishstan batch --help`.")
    table = fit_many(
        arguments.name, arguments.table, priors=named(arguments.prior, "--prior"), **settings, **reading(arguments)
    )
    for name, reason in table.loc[~table["converged"], "reason"].items():
        print(f"{name}: {reason}")
    print(f"{table['converged'].sum()} of {len(table)} stocks converged. See {Path(arguments.out) / 'summary.csv'}.")


_COMMANDS = {
    "list": _list,
    "read": _read,
    "fit": _fit,
    "report": _report,
    "export": _export,
    "loop": _loop,
    "batch": _batch,
}


def program() -> int:
    """`main`, for a process of its own. It spares the garbage collector the libraries' long-lived objects, which it
    would otherwise search again and again as they are imported, and once more at exit."""
    gc.set_threshold(100_000)
    status = main()
    gc.freeze()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit status is 0 if it did its work, even with warnings, and 2 for bad input."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a stock's name must not stop a console that cannot show it
    try:
        arguments = parser().parse_args(argv)
        if arguments.command is None:
            parser().print_help()
            return 0
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *rest, **more: print(f"Warning: {message}", file=sys.stderr)  # type: ignore[assignment]
            _COMMANDS[arguments.command](arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # as in `fishstan list | head -1`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (DataError, OSError) as error:
        print(f"fishstan: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("fishstan: interrupted.", file=sys.stderr)
        return INTERRUPTED
    return 0
