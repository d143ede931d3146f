"""The ``l2graph`` command."""

import argparse
import sys
from collections.abc import Sequence
from typing import NoReturn

import l2graph
from l2graph.cli import _cluster, _fetch, _notebooks, _reproduce, _sweep

__all__ = ["main"]


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments; by default those of the process.

    Returns
    -------
    int
        0 on success, 1 after an error, which is one line on standard error, and 130 after an
        interrupt. Wrong usage exits with 2.
    """
    parser = _Parser(prog="l2graph", description="Subspace clustering with the L2-Graph.")
    parser.add_argument("--version", action="version", version=f"l2graph {l2graph.__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in (_cluster, _fetch, _reproduce, _sweep, _notebooks):
        command.register(subparsers)
    args = parser.parse_args(argv)
    try:
        return args.run(args)
    except (ImportError, MemoryError, OSError, ValueError) as error:
        message = " ".join(str(error).split()) or type(error).__name__
        print(f"l2graph: error: {message}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("l2graph: interrupted", file=sys.stderr)
        return 130
