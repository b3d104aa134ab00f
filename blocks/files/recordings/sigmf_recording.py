"""Reads SigMF recordings. Ours have one channel per antenna, and the fields of cqa.sigmf-ext.md."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ....common.errors import InputError
from ....hw_models.dac import dac_levels
from ..formats.stored import Stored, mapped, optional_module
from .sigmf_source import check_hash, find_source, is_archive

EXTENSION_VERSION = "1.0.0"
# The annotation that spans the samples which the metadata describe, while more are being appended.
CHECKPOINT = {"core:generator": "gr-cqa", "core:label": "checkpoint"}


def is_sigmf(path: str) -> bool:
    return Path(path).suffix in (".sigmf-meta", ".sigmf-data") or is_archive(path)


def open_recording(path: str | Path) -> Stored:
    """A SigMF recording or archive as a (samples, channels) array that is read when sliced.

    Integers are scaled to ±1, except the DAC codes that `--save-format` wrote, which become their levels.
    """
    sigmf, meta = optional_module("sigmf"), Path(path)
    try:
        meta, text, find_dataset = find_source(path)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # faults in fields that we do not use
            recording = sigmf.SigMFFile(json.loads(text))
        fields, captures = recording.get_global_info(), recording.get_captures()
        _check_extensions(meta, fields.get("core:extensions"))
        layout, channels = (
            sigmf.sigmffile.dtype_info(fields["core:datatype"]),
            int(fields.get("core:num_channels", 1)),
        )
        data, sample_bytes = find_dataset(fields.get("core:dataset")), channels * layout["sample_size"]
        headers = [int(capture.get("core:header_bytes", 0)) for capture in captures] or [0]
        size = data.size - headers[0] - int(fields.get("core:trailing_bytes", 0))
        if fields.get("core:sha512"):
            check_hash(data, fields["core:sha512"])
        elif (saved := _checkpointed_samples(recording.get_annotations())) is not None:
            if size < saved * sample_bytes:
                raise InputError(f"{data.path} is cut short: it should hold at least {saved:,} samples")
            size = saved * sample_bytes
        count, rest = divmod(size, sample_bytes)
        scales = _code_scales(captures, channels) if fields.get("cqa:samples") == "codes" else None
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
    except Exception as error:
        raise InputError(f"{meta} is not usable SigMF metadata: {type(error).__name__}: {error}") from None
    if rest or count < 1:
        raise InputError(
            f"{data.path} is empty or cut short: {size} bytes are not whole samples of {channels} channels"
        )
    if any(headers[1:]):
        raise InputError(f"{meta} has header bytes between its captures, which is not supported")
    rail = layout["component_dtype"]
    rails = mapped(data.path, "", rail, (count, channels, 1 + layout["is_complex"]), data.offset + headers[0])

    def read(key: tuple[slice, ...]) -> np.ndarray:
        values = rails[key[0], :, :].astype(float)
        if scales is not None:
            index = np.arange(*key[0].indices(count))
            steps = scales[1][scales[0].searchsorted(index, "right")]
            if len(unknown := index[np.isnan(steps[:, 0])]):
                raise InputError(f"{meta} gives no cqa:gamma and cqa:alpha for the codes of sample {unknown[0]:,}")
            values = dac_levels(values, steps[..., None])
        elif rail.kind != "f":
            values = values / 2 ** (8 * rail.itemsize - 1) - (rail.kind == "u")
        return (values @ np.array([1, 1j])[: values.shape[2]])[:, key[1]]

    rate = fields.get("core:sample_rate")
    is_rate = isinstance(rate, int | float) and 1e-3 <= rate <= 1e15
    return Stored("", (count, channels), np.dtype(complex), read, sample_rate=float(rate) if is_rate else None)


def _check_extensions(meta: Path, extensions: Any) -> None:
    for extension in extensions if isinstance(extensions, list) else ():  # drafts of SigMF had another form
        name, version = extension.get("name"), str(extension.get("version"))
        if name == "cqa":
            if version.partition(".")[0] != EXTENSION_VERSION.partition(".")[0]:
                raise InputError(
                    f"{meta} uses version {version} of the cqa extension, but this release knows "
                    f"{EXTENSION_VERSION}; upgrade gr-cqa"
                )
        elif not extension.get("optional", True):
            raise InputError(f"{meta} cannot be read without the SigMF extension {name!r}, which gr-cqa does not know")


def _checkpointed_samples(annotations: list[dict[str, Any]]) -> int | None:
    return next((int(each["core:sample_count"]) for each in annotations if CHECKPOINT.items() <= each.items()), None)


def _code_scales(captures: list[dict[str, Any]], channels: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each capture starts, and α·γ before the first and then in each. NaN stands for unknown."""
    scales = [
        np.full(channels, capture.get("cqa:gamma", np.nan), float) * capture.get("cqa:alpha", np.nan)
        for capture in [{}, *captures]
    ]
    return np.array([capture["core:sample_start"] for capture in captures]), np.array(scales)
