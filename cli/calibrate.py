"""`cqa calibrate`."""

import argparse

from .console import print_json, say
from .flags import add_json
from .recordings import check_output

VERSION = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Both files are (references, Nb) or (freq, references, Nb), as `cqa estimate` writes them."
    parser.add_argument("--downlink", required=True, metavar="FILE", help="from the antennas to a reference node")
    parser.add_argument(
        "--uplink", required=True, metavar="FILE", help="the way back, from `cqa estimate --estimation uplink`"
    )
    parser.add_argument("--out", required=True, metavar="FILE", help="the .npy file for `cqa estimate --calibration`")
    add_json(parser)


def main(arguments: argparse.Namespace) -> None:
    from ..blocks.files.formats.contents import open_contents
    from ..blocks.files.formats.numpy_files import save_array
    from ..blocks.files.formats.parts import choose_array
    from ..blocks.receiver.estimation.calibration import calibrate

    paths = arguments.downlink, arguments.uplink
    check_output(arguments.out, paths, ".npy")
    factors, misfit, warnings = calibrate(*(choose_array(open_contents(path), None)[:] for path in paths))
    save_array(arguments.out, factors)
    if arguments.json:
        print_json(
            {"version": VERSION, "out": arguments.out, "shape": factors.shape, "misfit": misfit, "warnings": warnings}
        )
        return
    check = (
        "One reference antenna gives no check."
        if misfit is None
        else f"They leave {misfit:.2%} of the power unexplained."
    )
    say(f"Wrote {arguments.out}: factors of shape {factors.shape}. {check}", *(f"Warning: {text}" for text in warnings))
