"""GNU Radio Companion's block definitions, made from the parameter declarations."""

import inspect
import json
import re
import sysconfig
from pathlib import Path
from typing import Any

from .. import blocks  # type: ignore[attr-defined]
from ..blocks.files.pending import replace_file
from ..blocks.parameters.kinds import Parameter
from ..blocks.ports import Port
from ..common.errors import InputError
from .catalogue import ENTRIES, FIXED, parameters_of, ports_of, report_ports

EXAMPLES = Path(__file__).parent / "examples"
_LENGTHS = {
    "Nu": "(users * user_antennas if isinstance(user_antennas, int) else sum(user_antennas))",
    "Nb": "antennas",
    "S": "subcarriers",
    "2": "2",
}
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


def block_id(name: str) -> str:
    return "cqa_" + re.sub(r"(?<!^)(?=[A-Z])", "_", name).lower()


def _field(parameter: Parameter) -> dict[str, Any]:
    form, default = parameter.kind.form, parameter.default
    label = parameter.name.replace("_", " ").capitalize().replace("Snr db", "SNR").replace("Csi", "CSI")
    field: dict[str, Any] = {
        "id": parameter.name,
        "label": label + f" ({parameter.unit})" * bool(parameter.unit),
    }
    field["hide"] = "none" if parameter.name in _PROMINENT else "part"
    if form == "choice":
        options = [repr(choice) for choice in parameter.kind.choices]
        return field | {
            "dtype": "enum",
            "options": options,
            "option_labels": parameter.kind.choices,
            "default": repr(default),
        }
    if form == "path":
        return field | {
            "dtype": "file_save" if parameter.name.startswith("save") else "file_open",
            "default": default or "",
        }
    if parameter.name in ("variable", "axes", "select"):
        return field | {"dtype": "string", "default": ""}
    if form == "paths":
        return field | {"dtype": "file_open", "default": ""}
    dtype = {"integer": "int", "real": "real", "switch": "bool"}.get(form, "raw") if default is not None else "raw"
    return field | {"dtype": dtype, "default": repr(default)}


def _port(name: str, port: Port) -> dict[str, Any]:
    if port.kind == "updates":
        return {"domain": "message", "id": port.name, "optional": True}
    length = " * ".join(_LENGTHS[word] for word in ENTRIES[name].shapes[port.name].split() if word != "time")
    return {"domain": "stream", "label": port.name, "dtype": "complex", "vlen": f"${{ {length} }}"}


def _outputs(name: str) -> list[dict[str, Any]]:
    ports = [port for port in ports_of(name)[1] if port.name != "codes"]
    outputs = [_port(name, port) for port in ports]
    if "output" in parameters_of(name):
        is_codes = "'codes' in str(output)"
        outputs[0] |= {
            "dtype": f"${{ 'short' if {is_codes} else 'complex' }}",
            "vlen": f"${{ antennas * (1 + ({is_codes})) }}",
        }
    if "rate_stream" in parameters_of(name):
        outputs.append({"domain": "stream", "label": "rate", "dtype": "float", "hide": "${ not rate_stream }"})
    return outputs + [{"domain": "message", "id": port, "optional": True} for port in report_ports(name)]


def _imports() -> str:
    """Companion runs flowgraphs with GNU Radio's own Python, which must be shown where we are installed."""
    folder = re.sub(r"[$<%#]", lambda match: f"\\x{ord(match[0]):02x}", ascii(sysconfig.get_path("purelib")))
    return f"import site; site.addsitedir({folder}); import gr_cqa.grc as cqa"


def definition(name: str) -> dict[str, Any]:
    entry, kind, declared = ENTRIES[name], getattr(blocks, name), parameters_of(name)
    arguments = "".join(f", {key}=${{{key}}}" for key in declared)
    notes = [f"{key}: {parameter.help}" for key, parameter in declared.items()]
    return {
        "id": block_id(name),
        "label": f"CQA {entry.label}",
        "category": "[CQA]/OFDM" if entry.is_ofdm else "[CQA]/Base station",
        "flags": ["python"],
        "parameters": [_field(parameter) for parameter in declared.values()],
        "inputs": [_port(name, port) for port in ports_of(name)[0]],
        "outputs": _outputs(name),
        "templates": {
            "imports": _imports(),
            "make": f"cqa.native({name!r}{arguments})",
            # Quoted, because Companion would put "self." before a keyword that is also a variable's name.
            "callbacks": [
                f"set(**{{'{key}': ${{{key}}} }})" for key in declared if key in kind.parameters().keys() - FIXED
            ],
        },
        "documentation": "\n".join([inspect.getdoc(kind) or "", "", *notes]),
        "file_format": 1,
    }


def install(folder: Path) -> list[Path]:
    """Write every definition, and copies of the examples where there are none yet."""
    try:
        (folder / "cqa-examples").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    written = [folder / f"{block_id(name)}.block.yml" for name in ENTRIES]
    for name, path in zip(ENTRIES, written, strict=True):
        replace_file(path, json.dumps(definition(name), indent=1).encode())  # JSON is YAML
    for example in EXAMPLES.glob("*.grc"):
        if not (folder / "cqa-examples" / example.name).exists():
            replace_file(folder / "cqa-examples" / example.name, example.read_bytes())
    return written
