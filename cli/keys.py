"""`cqa keys`."""

import argparse

from .console import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="the key file to create")


def main(arguments: argparse.Namespace) -> None:
    from ..flowgraphs.wire.keys import write_keys

    write_keys(arguments.file)
    say(f"Wrote {arguments.file}. Keep it secret, copy it to each host, and pass it as in `cqa run --keys`.")
