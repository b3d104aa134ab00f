"""`cqa serve`."""

import argparse
import logging
import threading
from typing import Any

from ..blocks.parameters import CSI_POINTS, FULL_SCALE, LENGTH_TAG, MAX_OFFSET, SOUNDING_PERIOD
from ..blocks.parameters.kinds import SWITCH, Parameter, choice, integer
from ..common.errors import InputError
from .console import compiling, print_report
from .flags import GRAPH_HELP, add_flag, add_json, add_settings, given_settings, unused_keys
from .monitor import add_monitor_flag, open_publisher

_OPTIONS = (
    Parameter("tx_format", choice("fc32", "sc16", "sc8"), "fc32", "the output's sample type"),
    FULL_SCALE,
    LENGTH_TAG,
    Parameter(
        "per_antenna", SWITCH, False, "one output socket for each antenna, on successive ports; and one raw file each"
    ),
    Parameter(
        "per_user",
        SWITCH,
        False,
        "--symbols-in and --rx-out have a socket for each stream, on successive ports, as srsRAN's and "
        "OpenAirInterface's ZeroMQ radios do; each input has its own level",
    ),
    Parameter("csi_lockstep", SWITCH, False, "estimate k holds from sample k × coherence, and symbols wait for it"),
    CSI_POINTS,
    Parameter("probe_every", integer(1, 10**9), 64, "after 65,536 samples, measure rates on one excerpt in N"),
    Parameter("sounding", SWITCH, False, "send frames with pilots; with --rx-in alone, estimate the channel from them"),
    SOUNDING_PERIOD,
    MAX_OFFSET,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("graph", nargs="?", help=GRAPH_HELP)
    group = parser.add_argument_group("sockets", "Options follow an address after commas: 5555,sub,tags,key=ant")
    inputs = "options: pull|sub|req, connect|bind, tags, key=NAME"
    group.add_argument("--symbols-in", required=True, metavar="ADDR", help=f"vectors of Nu complex64; {inputs}")
    group.add_argument("--csi-in", metavar="ADDR", help=f"vectors of Nu·Nb complex64, row by row; {inputs}, pdu")
    group.add_argument("--rx-in", metavar="ADDR", help=f"what real receivers got, as vectors of Nu; {inputs}")
    outputs = "options: push|pub|rep, bind|connect, tags, key=NAME, drop"
    group.add_argument("--tx-out", metavar="ADDR", help=f"vectors of Nb; {outputs}")
    group.add_argument("--rx-out", metavar="ADDR", help=f"what emulated users receive, as vectors of Nu; {outputs}")
    group.add_argument("--reports-out", metavar="ADDR", help="PMT dictionaries; options: push|pub|rep, bind|connect")
    commands = "takes `cqa set` and PMT dictionaries of settings; options: rep|pull|sub, bind|connect"
    group.add_argument("--control", metavar="ADDR", help=commands)
    for parameter in _OPTIONS:
        add_flag(group, parameter)
    add_json(parser)
    add_monitor_flag(parser)
    add_settings(parser, without={"symbols", "transport", "stages", "per_antenna"})


def main(arguments: argparse.Namespace) -> None:
    from ..blocks.files.recordings.raw_writer import raw_format
    from ..flowgraphs.wire import inlet, outlet
    from ..flowgraphs.wire.addresses import Endpoint
    from ..flowgraphs.wire.control import control_endpoint

    settings = given_settings(arguments)
    if arguments.csi_in and "channel" in settings:
        raise InputError("give the channel with --csi-in or with --channel, not both")
    options: dict[str, Any] = {
        parameter.name: parameter.parse(getattr(arguments, parameter.name)) for parameter in _OPTIONS
    }
    if not raw_format(settings.get("save_tx", ""), settings.get("save_format")):
        settings.pop("per_antenna", None)  # it is for the sockets alone
    elif not arguments.tx_out:
        options["per_antenna"] = False
    if not (arguments.tx_out or arguments.rx_out):
        raise InputError("give --tx-out ADDR for what the antennas send, or --rx-out ADDR for what the users receive")
    # A cellular stack asks and replies, with bare samples.
    asking, replying = (("req",), ("rep",)) if options["per_user"] else ((), ())
    tagged = () if options["per_user"] else ("tags",)
    ends: dict[str, Any] = {
        "symbols": Endpoint.parse(arguments.symbols_in, (*asking, *inlet.PATTERNS), False, (*tagged, "key")),
        "tx": arguments.tx_out and Endpoint.parse(arguments.tx_out, outlet.PATTERNS, True, ("tags", "key", "drop")),
        "rx_out": arguments.rx_out
        and Endpoint.parse(arguments.rx_out, (*replying, *outlet.PATTERNS), True, (*tagged, "key", "drop")),
        "csi": arguments.csi_in and Endpoint.parse(arguments.csi_in, inlet.PATTERNS, False, ("tags", "key", "pdu")),
        "rx": arguments.rx_in and Endpoint.parse(arguments.rx_in, inlet.PATTERNS, False, ("tags", "key")),
        "reports": arguments.reports_out and Endpoint.parse(arguments.reports_out, outlet.PATTERNS, True, ()),
        "control": arguments.control and control_endpoint(arguments.control),
    }
    with compiling():
        from ..flowgraphs.running.runner import stop_on_signal
        from ..flowgraphs.serving.server import Server
        from ..flowgraphs.serving.sockets import Sockets

    logging.getLogger("gr_cqa").setLevel(logging.INFO)
    server, stopping = Server(arguments.graph, settings, Sockets(**options | ends)), threading.Event()
    server.warnings += unused_keys(arguments)
    with open_publisher(arguments.monitor, server.key_file) as publish, stop_on_signal(stopping.set):
        report = server.run(stopping, publish if arguments.monitor else None)
        publish(report | {"final": True})
    print_report(report, arguments.json)
    if server.failure:
        raise server.failure
