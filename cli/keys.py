"""`cqa keys`."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="the key file to create")


def main(arguments: argparse.Namespace) -> None:
    from ..flowgraphs.wire.keys import write_keys

    write_keys(arguments.file)
    print(f"Wrote {arguments.file}. Keep it secret, copy it to each host, and pass it as in `cqa run --keys`.")
