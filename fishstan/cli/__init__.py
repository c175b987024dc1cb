"""The command line. A `fishstan` command that an earlier install made looks for `program` here."""

from fishstan.cli.commands import main, program

__all__ = ["main", "program"]
