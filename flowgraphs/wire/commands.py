"""Commands that change a running stream's settings, and their answers, as PMT dictionaries."""

import json
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...blocks.files.axes.delays import other_file, without_unit
from ...blocks.parameters.kinds import TEXT_OR_NUMBERS, Parameter
from ...common.errors import InputError
from ...common.loading import ClassName
from ...common.notices import with_codes
from ...common.plain import plain
from ...common.text import printable
from . import pmt
from .frames import WireError
from .pdu import flat_report

# A live sweep's requests, which are no commands, and the key of the JSON that answers one.
REQUEST, FIGURES = "cqa_request", "cqa_figures"
_REQUESTS = ("keep", "restore", "visit", "facts")


def _names_a_file(parameter: Parameter, value: Any, channel: Sequence[str]) -> bool:
    if parameter.kind is TEXT_OR_NUMBERS and value:  # a variable of the channel's file, or another file
        return any(other_file(path, without_unit(value)[0]) for path in channel or [""])
    return parameter.kind.form in ("path", "paths")


def read_command(message: Any, declaration: Callable[[str], Parameter], channel: Sequence[str] = ()) -> dict[str, Any]:
    """The parsed settings in a dict, or in one pair of a name and a value. Names may be spelled like flags.

    `channel` names the files that the stream's channel is read from.
    """
    if isinstance(message, pmt.Pair) and isinstance(message.car, str):
        message = {message.car: message.cdr}
    elif isinstance(message, pmt.Pair) and isinstance(message.car, dict):  # a PDU's metadata
        message = message.car
    if not (isinstance(message, dict) and message and all(isinstance(name, str) for name in message)):
        raise InputError("a command must be a PMT dictionary of settings, such as bits: 4")
    changes = {}
    for spelled, value in message.items():
        block, dot, name = spelled.lstrip("-").rpartition(".")
        key = block + dot + name.replace("-", "_")
        parameter = declaration(key)
        changes[key] = parameter.parse(value)
        # Whoever can reach the port must not get to read files or to run code.
        if _names_a_file(parameter, changes[key], channel) or isinstance(changes[key], ClassName):
            raise InputError(f"a command cannot name a file or a class, as this {key} does")
    return changes


def read_request(message: Any) -> tuple[str, list[str]] | None:
    """What is asked, and about which settings. None for any other message."""
    if not (isinstance(message, dict) and REQUEST in message):
        return None
    request, keys = message[REQUEST], message.get("settings", [])
    if not (isinstance(request, str) and request in _REQUESTS):
        raise InputError(f"{REQUEST} must be one of {', '.join(_REQUESTS)}")
    if not (isinstance(keys, list) and all(isinstance(key, str) for key in keys)):
        raise InputError("a request's settings must be a vector of names")
    return request, keys


def with_figures(figures: dict[str, Any]) -> dict[str, Any]:
    """The answer to a request."""
    return {"accepted": True, FIGURES: np.frombuffer(json.dumps(plain(figures)).encode(), np.uint8)}


def figures_in(answer: dict[str, Any]) -> dict[str, Any]:
    try:
        return dict(json.loads(answer[FIGURES].tobytes()))
    except (KeyError, AttributeError, TypeError, ValueError, RecursionError):
        raise WireError("its answer holds no figures") from None


def accepted(sample: int | None, warnings: list[str]) -> dict[str, Any]:
    """`sample` is the first that the change holds for; a block with no stream has none."""
    return with_codes({"accepted": True, "sample": sample, "error": None, "warnings": warnings})


def refused(error: Exception) -> dict[str, Any]:
    cause = str(error) if isinstance(error, InputError | WireError) else f"it failed with {error!r}"
    return with_codes({"accepted": False, "sample": None, "error": cause})


def encode_answer(answer: dict[str, Any]) -> bytes:
    return pmt.encode(flat_report(answer))


def decode_answer(data: bytes) -> dict[str, Any]:
    answer = pmt.decode(data)
    if not (isinstance(answer, dict) and isinstance(answer.get("accepted"), bool)):
        raise WireError("its answer is no dictionary with the key accepted")
    if not isinstance(answer.get("warnings", []), list):
        raise WireError("its answer's warnings are no vector")
    return {"accepted": None, "sample": None, "error": None, "warnings": []} | answer


def describe_answer(answer: dict[str, Any]) -> str:
    if not answer["accepted"]:
        return f"refused a command: {printable(answer['error'])}"
    return "a command holds " + ("from now on" if answer["sample"] is None else f"from sample {answer['sample']:,}")
