"""`cqa grc`."""

import argparse
import filecmp
import importlib.util
from pathlib import Path

from .console import compiling, note, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", choices=["install"])
    parser.add_argument("--dir", help="the folder for the definitions (default: the one where Companion looks)")
    parser.add_argument(
        "--block",
        action="append",
        default=[],
        metavar="MODULE:CLASS",
        help="also install your own block, quantizer or scheme, looked for in this folder first; may be repeated",
    )


def main(arguments: argparse.Namespace) -> None:
    with compiling():
        from ..grc.companion.definitions import EXAMPLES, install
        from ..grc.companion.locations import folder_warnings, is_searched, user_blocks_folder

    folder = user_blocks_folder() if arguments.dir is None else Path(arguments.dir).expanduser()
    written = install(folder, arguments.block)
    say(f"Installed {len(written)} blocks in {folder}, and examples in {folder / 'cqa-examples'}.")
    copies = {folder / "cqa-examples" / each.name: each for each in sorted(EXAMPLES.glob("*.grc"))}
    if kept := [copy.name for copy, ours in copies.items() if not filecmp.cmp(copy, ours, shallow=False)]:
        say(f"Kept your older or edited {', '.join(kept)}; delete one and install again to get the newest.")
    if not is_searched(folder):
        say("Add that folder to GRC_BLOCKS_PATH, so that Companion finds it.")
    for text in folder_warnings():
        note(f"warning: {text}")
    if importlib.util.find_spec("gnuradio") is None:
        note("warning: this Python cannot import gnuradio; `make gnuradio` builds an environment that can")
