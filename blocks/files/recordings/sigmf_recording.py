"""Opens recordings, and reads SigMF's. Ours have one channel per antenna, and the fields of cqa.sigmf-ext.md."""

import json
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ....common.errors import InputError
from ....hw_models.dac import dac_levels
from ..formats.contents import first_bytes, is_wav, open_contents
from ..formats.raw import RAW_SUFFIXES, reshaped
from ..formats.stored import Stored, combine, mapped, optional_module, reading
from .channels import as_rate, at_full_scale, side_by_side
from .meta_sink import open_meta_sink
from .sigmf_source import COLLECTION, Dataset, check_hash, find_sources, is_archive
from .wav import open_wav

EXTENSION_VERSION = "1.0.0"
# The annotation that spans the samples which the metadata describe, while more are being appended.
CHECKPOINT = {"core:generator": "gr-cqa", "core:label": "checkpoint"}


def is_sigmf(path: str) -> bool:
    return Path(path).suffix in (".sigmf-meta", ".sigmf-data") or is_archive(path)


def open_recording(path: str | Path) -> Stored:
    """A recording as a (samples, channels) array that is read when sliced.

    It takes SigMF with its archives and collections, WAV, GNU Radio's File Meta Sink, and a raw file of one channel
    whose name ends in its type. Integers are scaled to ±1, except those of a raw file, which keep their counts, and
    the DAC codes that `--save-format` wrote, which become their levels.
    """
    if (found := open_described(str(path), [])) is not None:
        return found
    if (kind := RAW_SUFFIXES.get(Path(path).suffix.lower())) is None:
        return _open_sigmf(path)  # by the name that its two files share
    contents = open_contents(str(path), raw_type=kind)
    if contents.doubts or not contents.raw_dtype:
        raise InputError(f"{path} is named as raw {kind}, but does not look like that")
    return reshaped(contents, (contents.only().shape[0], 1))


def open_described(path: str, notes: list[str]) -> Stored | None:
    """A recording whose header or metadata say how to read it; None for any other file."""
    if is_sigmf(path) or path.endswith(COLLECTION):
        return _open_sigmf(path)
    if not os.path.isfile(path):
        return None
    with reading(path):
        return open_wav(path, notes) if is_wav(first_bytes(path)) else open_meta_sink(path, notes)


def further_files(path: str) -> list[str]:
    """Those that hold the samples or the headers of the recording with this name."""
    if path.endswith(COLLECTION):
        with _metadata_of(path):
            return [str(source.path) for source in find_sources(path)]
    other = path.removesuffix(".hdr") if path.endswith(".hdr") else f"{path}.hdr"
    return [other] if os.path.isfile(other) else []


@contextmanager
def _metadata_of(path: str | Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
    except Exception as error:
        raise InputError(f"{path} is not usable SigMF metadata: {type(error).__name__}: {error}") from None


def _open_sigmf(path: str | Path) -> Stored:
    with _metadata_of(path):
        sources = find_sources(path)
    return side_by_side([_open_source(*source) for source in sources], [str(source.path) for source in sources])


def _open_source(meta: Path, text: bytes, find_dataset: Callable[[str | None], Dataset]) -> Stored:
    sigmf = optional_module("sigmf")
    with _metadata_of(meta):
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
        else:
            values = at_full_scale(values, rail)
        return (combine(*np.moveaxis(values, 2, 0)) if layout["is_complex"] else values[..., 0] + 0j)[:, key[1]]

    return Stored("", (count, channels), np.dtype(complex), read, sample_rate=as_rate(fields.get("core:sample_rate")))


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
