import sys

from fishstan.cli.commands import program

if __name__ == "__main__":
    sys.exit(program())
