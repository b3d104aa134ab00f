"""GNU Radio Companion's block definitions, made from the parameter declarations."""

import ast
import contextlib
import json
import re
import sysconfig
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...blocks.core.block import Block
from ...blocks.core.declarations import is_shipped
from ...blocks.core.interface import without_example
from ...blocks.core.ports import Port
from ...blocks.files.formats.pending import replace_file
from ...blocks.parameters import ANTENNAS, ARRAY, GROUPS, LENGTH_TAG, SECTOR_DEG, USERS
from ...blocks.parameters.kinds import TEXT, WORDS, Parameter
from ...blocks.precoding.schemes import AllocationScheme, PrecodingScheme
from ...blocks.quantizers.quantizer import Quantizer
from ...common.errors import InputError
from ...common.loading import ClassName
from ..catalogue.making import make_block
from ..catalogue.offers import COMMAND, ITEM_WIDTH, NAMES, OUTPUT, RATE_STREAM, Offer, offer
from ..catalogue.signals import axes_of, sizes_of
from ..catalogue.stations import Station

_BASES = {"quantizer": Quantizer, "precoder": PrecodingScheme, "allocation": AllocationScheme}
OwnClasses = dict[str, dict[str, str]]  # for each of those settings
EXAMPLES = Path(__file__).parent.parent / "examples"
_STREAMS = "(users * user_antennas if isinstance(user_antennas, int) else sum(user_antennas))"
_LENGTHS = {"Nu": _STREAMS, "Nb": "antennas", ITEM_WIDTH.name: f"(antennas if 'Nb' in str(item_width) else {_STREAMS})"}
_IS_SAMPLED = "'sampled' in str(waveform)"
_DTYPES = {"complex64": "complex", "float32": "float", "int32": "int", "int16": "short", "int8": "byte"}
_COMPANIONS_OWN = {"id", "alias", "affinity", "comment", "minoutbuf", "maxoutbuf"}
_PROMINENT = {
    "precoder",
    "allocation",
    "bits",
    "quantizer",
    "snr_db",
    "modulation",
    "coherence",
    "save_tx",
    "save_precoder",
}
_PROMINENT_IN_A_STATION = {
    "antennas",
    "users",
    "user_antennas",
    "waveform",
    "precoder",
    "bits",
    "snr_db",
    "input_level",
}
_PROMINENT_IN_THE_LOOP = {"antennas", "users", "user_antennas", "waveform", "user"}
_TABS = {each.name: title[0].upper() + title[1:] for title, group in GROUPS.items() for each in group}


def block_id(kind: type) -> str:
    """A user's class has its module in the id, so that it cannot replace ours or another's."""
    name = re.sub(r"(?<!^)(?=[A-Z])", "_", kind.__name__).lower()
    if is_shipped(kind) or issubclass(kind, Station):
        return f"cqa_{name}"
    return re.sub(r"[^a-z0-9]", "_", f"cqa_user_{kind.__module__.lower()}_{name}")


def _literal(text: str) -> str:
    """A Python string that Companion's templates leave alone."""
    return re.sub(r"[$<%#]", lambda match: f"\\x{ord(match[0]):02x}", ascii(text))


def _field(parameter: Parameter, is_prominent: bool, own_classes: OwnClasses) -> dict[str, Any]:
    form, default = parameter.kind.form, parameter.default
    label = parameter.name.replace("_", " ").capitalize().replace("Snr db", "SNR").replace("Csi", "CSI")
    field: dict[str, Any] = {
        "id": parameter.name,
        "label": f"{label} ({parameter.unit})" if parameter.unit else label,
        "hide": "none" if is_prominent else "part",
    }
    if form == "choice":
        options: dict[str, str | None] = {"none": None} if default is None else {}  # else Companion takes the first
        options |= {choice: choice for choice in parameter.kind.choices}
        if parameter.kind.is_open:
            options |= own_classes.get(parameter.name, {})
        return field | {
            "dtype": "raw" if parameter.kind.is_open else "enum",  # a raw field also takes what is typed
            "options": [repr(value) for value in options.values()],
            "option_labels": list(options),
            "default": repr(default),
        }
    if form == "path":
        return field | {
            "dtype": "file_save" if parameter.name.startswith("save") else "file_open",
            "default": default or "",
        }
    if parameter.kind in (TEXT, WORDS, ARRAY.kind, SECTOR_DEG.kind):
        return field | {"dtype": "string", "default": ",".join(default) if parameter is LENGTH_TAG else ""}
    if form == "paths":
        return field | {"dtype": "file_open", "default": ""}
    dtype = {"integer": "int", "real": "real", "switch": "bool"}.get(form, "raw") if default is not None else "raw"
    return field | {"dtype": dtype, "default": repr(default)}


def _message_port(name: str) -> dict[str, Any]:
    return {"domain": "message", "id": name, "optional": True}


def _stream_port(name: str, axes: Sequence[str], dtype: str) -> dict[str, Any]:
    if dtype not in _DTYPES:
        raise InputError(f"port {name!r} carries {dtype}, but Companion has only {', '.join(_DTYPES)}")
    length = " * ".join(_LENGTHS.get(word, word) for word in axes) or "1"
    return {"domain": "stream", "label": name, "dtype": _DTYPES[dtype], "vlen": f"${{ {length} }}"}


def _input(offered: Offer, port: Port) -> dict[str, Any]:
    axes = axes_of(offered, port)
    if port.kind == "updates":
        return _message_port(port.name)
    return _stream_port(port.name, axes, port.dtype or "complex64")


def _output(offered: Offer, port: Port) -> dict[str, Any]:
    if port.kind == "updates":
        return _message_port(port.name)
    if port.shape is not None:
        optional = {"optional": True} if port.optional and offered.is_station else {}
        return _stream_port(port.name, port.axes, port.dtype or "complex64") | optional
    made = make_block(offered, {})
    signal, sizes = made.block.output_signals[port.name], sizes_of(offered, made.settings)[0]
    return _stream_port(port.name, _axes_by_trial(offered, port.name, signal.shape, sizes), signal.dtype)


def _axes_by_trial(offered: Offer, port: str, usual: tuple[int, ...], sizes: dict[str, int]) -> list[str]:
    """For an output with no declared shape: each axis is taken as proportional to the size that it moves with."""
    trials: dict[str, dict[str, Any]] = {"Nu": {"users": 2 * USERS.default}, "Nb": {"antennas": 2 * ANTENNAS.default}}
    if offered.has(ITEM_WIDTH):
        trials[ITEM_WIDTH.name] = {ITEM_WIDTH.name: "Nu"}
    axes = [str(size) for size in usual]
    for word, values in trials.items():
        with contextlib.suppress(InputError):  # a block may take only the usual size
            shape = make_block(offered, values).block.output_signals[port].shape
            for axis, (size, other) in enumerate(zip(usual, shape, strict=False)):
                if size != other:
                    axes[axis] = word if size == sizes[word] else f"({_LENGTHS[word]} * {size} // {sizes[word]})"
    return axes


def _outputs(offered: Offer) -> list[dict[str, Any]]:
    ports = [port for port in offered.outputs if not (offered.has(OUTPUT) and port.name == "codes")]
    outputs = [_output(offered, port) for port in ports]
    if offered.has(OUTPUT):
        is_codes = "'codes' in str(output)"
        outputs[0] |= {
            "dtype": f"${{ 'short' if {is_codes} else 'complex' }}",
            "vlen": f"${{ antennas * (1 + ({is_codes})) }}",
        }
    if offered.has(RATE_STREAM):
        outputs.append({"domain": "stream", "label": "rate", "dtype": "float", "hide": "${ not rate_stream }"})
    return outputs + [_message_port(name) for name in offered.report_ports]


def _imports() -> str:
    """Companion runs flowgraphs with GNU Radio's own Python, which must be shown where we are installed.

    A virtual environment goes to the front of the path, with all that its .pth files add, so that its numba beats the
    system's. This is one line, because Companion drops repeated lines. It also sorts the imports, and "from site" falls
    after "from gnuradio", which must load its own numpy, but before any "import x" that might load the wrong numba.
    """
    ours = _literal(sysconfig.get_path("purelib"))
    show = f"addsitedir({ours})"
    if sysconfig.get_config_var("base") != sysconfig.get_config_var("installed_base"):  # a virtual environment
        to_front = f"sys.path.sort(key=lambda entry: (entry != {ours}, entry in before))"
        show = f"sys.path[:1] == [{ours}] or (lambda before: ({show}, {to_front}))(set(sys.path))"
    return f"from site import addsitedir; import sys; {show}; import gr_cqa.grc as cqa"


def _category(offered: Offer) -> str:
    if offered.is_station:
        return "[CQA]/Start here"
    if offered.is_ours and offered.is_in_the_loop:
        return "[CQA]/Pilots and receivers"
    return f"[CQA]/{('OFDM' if offered.is_ofdm else 'Base station') if offered.is_ours else 'Your blocks'}"


def _fields(offered: Offer, own_classes: OwnClasses) -> list[dict[str, Any]]:
    """A station has too many for one page, so all but the prominent ones go on tabs."""
    prominent = _PROMINENT if offered.is_ours else set(offered.kind.parameters())
    prominent = _PROMINENT_IN_THE_LOOP if offered.is_ours and offered.is_in_the_loop else prominent
    prominent = _PROMINENT_IN_A_STATION if offered.is_station else prominent
    fields = [_field(parameter, key in prominent, own_classes) for key, parameter in offered.parameters.items()]
    for field in fields if offered.is_station else ():
        if field["id"] in _TABS.keys() - prominent - {"modulation", "mute_silence", "seed", "level_dbfs"}:
            field["category"] = _TABS[field["id"]]
    if offered.is_station:  # a field has one default, so a sampled waveform's oversampling gets its own
        usual = next(field for field in fields if field["id"] == "oversampling")
        shown = f"${{ 'part' if {_IS_SAMPLED} else 'all' }}"
        fields.append(usual | {"id": "sampled_oversampling", "default": "1", "hide": shown})
        usual["hide"] = f"${{ 'all' if {_IS_SAMPLED} else 'part' }}"
    return fields


def _argument(offered: Offer, key: str) -> str:
    if offered.is_station and key == "oversampling":
        return f"${{ sampled_oversampling if {_IS_SAMPLED} else oversampling }}"
    return f"${{{key}}}"


def definition(offered: Offer, name: str, own_classes: OwnClasses) -> dict[str, Any]:
    """`name` is what `native` takes for the block, and `own_classes` says the same for the user's, by label."""
    kind, declared = offered.kind, offered.parameters
    if unfit := [key for key in declared if key in _COMPANIONS_OWN or not key.isidentifier()]:
        raise InputError(f"Companion cannot show a parameter named {unfit[0]!r}; rename it in {kind.__name__}")
    own = kind.parameters()
    changeable = (own.keys() - offered.fixed) | offered.live_options
    arguments = "".join(f", {key}={_argument(offered, key)}" for key in declared)
    added = [f"    {parameter.describe()}" for key, parameter in declared.items() if key not in own]
    return {
        "id": block_id(kind),
        "label": f"CQA {offered.entry.label}",
        "category": _category(offered),
        "flags": ["python"],
        "parameters": _fields(offered, own_classes),
        "inputs": [_input(offered, port) for port in offered.inputs]
        + [_message_port(COMMAND)] * offered.takes_commands,
        "outputs": _outputs(offered),
        "templates": {
            "imports": _imports(),
            "make": f"cqa.native({_literal(name)}{arguments})",
            # Quoted, because Companion would put "self." before a keyword that is also a variable's name.
            "callbacks": [f"set(**{{'{key}': ${{{key}}} }})" for key in declared if key in changeable],
        },
        "documentation": "\n".join([without_example(kind), *(["", "In GNU Radio also:", *added] if added else [])]),
        "file_format": 1,
    }


def _listed_classes(folder: Path, setting: str) -> dict[str, str]:
    """The user's quantizers or schemes from an earlier install, which stay as their blocks do."""
    try:
        fields = json.loads((folder / "cqa_base_station.block.yml").read_bytes())["parameters"]
        field = next(each for each in fields if each["id"] == setting)
        listed = zip(field["option_labels"], map(ast.literal_eval, field["options"]), strict=True)
        return {label: name for label, name in listed if ":" in label}
    except (OSError, ValueError, SyntaxError, LookupError, TypeError, StopIteration):
        return {}


def install(folder: Path, own: Sequence[str] = ()) -> list[Path]:
    """Write every definition, and copies of the examples where there are none yet.

    `own` names a user's classes: blocks get a definition, and quantizers and schemes join their setting's list.
    """
    if plain := [text for text in own if ":" not in text]:
        raise InputError(f"--block takes module:Class, such as attenuator:Attenuator, got {plain[0]!r}")
    names = [ClassName(text, [Path()]) for text in own]
    classes = {name: name.load("block", (Block, *_BASES.values())) for name in names}
    own_classes = {
        setting: _listed_classes(folder, setting)
        | {str(name): name.absolute() for name, kind in classes.items() if issubclass(kind, base)}
        for setting, base in _BASES.items()
    }
    offers = {name: offer(name) for name in NAMES}
    offers |= {name.absolute(): Offer(kind) for name, kind in classes.items() if issubclass(kind, Block)}
    definitions = [definition(offered, name, own_classes) for name, offered in offers.items()]
    try:
        (folder / "cqa-examples").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    written = {folder / f"{each['id']}.block.yml": each for each in definitions}
    for path, each in written.items():
        replace_file(path, json.dumps(each, indent=1).encode())  # JSON is YAML
    for example in EXAMPLES.glob("*.grc"):
        if not (folder / "cqa-examples" / example.name).exists():
            replace_file(folder / "cqa-examples" / example.name, example.read_bytes())
    return list(written)
