"""SigMF recordings with one channel per antenna, through the `sigmf` package."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.plain import one_or_all
from ...hw_models.dac import dac_levels
from .pending import PendingFile
from .stored import Stored, mapped, optional_module

EXTENSION_VERSION = "1.0.0"
_RAILS = {"cf32_le": "<f4", "ci8": "i1", "ci16_le": "<i2"}


def is_sigmf(path: str) -> bool:
    return Path(path).suffix in (".sigmf-meta", ".sigmf-data")


class SigmfWriter:
    """Each channel update starts a capture, which records that update's γ and α."""

    def __init__(self, path: str, antennas: int, datatype: str, sample_rate: float) -> None:
        self._sigmf = optional_module("sigmf")
        self._path, self._rails = Path(path), _RAILS[datatype]
        self._captures: list[dict[str, Any]] = []
        self._global = {
            "core:datatype": datatype,
            "core:num_channels": antennas,
            "core:sample_rate": sample_rate,
            "core:recorder": "gr-cqa",
            "core:extensions": [{"name": "cqa", "version": EXTENSION_VERSION, "optional": True}],
            "cqa:samples": "levels" if datatype == "cf32_le" else "codes",
        }
        self._meta = PendingFile(self._path.with_suffix(".sigmf-meta"))
        try:
            self._data = PendingFile(self._path.with_suffix(".sigmf-data"))
        except BaseException:
            self._meta.discard()
            raise

    def append(self, samples: np.ndarray) -> None:
        rails = samples.view(np.float32) if np.iscomplexobj(samples) else samples
        self._data.write(np.ascontiguousarray(rails, self._rails).reshape(-1).view(np.uint8))

    def note_updates(self, index: np.ndarray, bits: np.ndarray, steps: np.ndarray, alphas: np.ndarray) -> None:
        for start, resolution, step, alpha in zip(index.tolist(), bits, steps, alphas.tolist(), strict=True):
            capture = {"core:sample_start": start}
            if resolution.any():
                self._global.setdefault("cqa:bits", one_or_all(resolution))
                capture |= {
                    "cqa:bits": one_or_all(resolution),
                    "cqa:gamma": one_or_all(step),
                    "cqa:alpha": alpha,
                }
            self._captures.append(capture)

    def commit(self) -> None:
        captures = self._captures or [{"core:sample_start": 0}]
        recording = self._sigmf.SigMFFile({"global": self._global, "captures": captures[:1], "annotations": []})
        recording.validate()  # all captures are alike, and checking each would take longer than the run
        self._meta.write(json.dumps(recording.ordered_metadata() | {"captures": captures}, indent=1).encode())
        self._data.close()
        self._meta.close()
        self._data.commit()
        self._meta.commit()

    def discard(self) -> None:
        self._data.discard()
        self._meta.discard()


def open_recording(path: str | Path) -> Stored:
    """A SigMF recording as a (samples, channels) array that is read when sliced.

    Integers are scaled to ±1, except the DAC codes that `--save-format` wrote, which become their levels.
    """
    sigmf, meta = optional_module("sigmf"), Path(path).with_suffix(".sigmf-meta")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # faults in fields that we do not use
            recording = sigmf.SigMFFile(json.loads(meta.read_bytes()))
        fields, captures = recording.get_global_info(), recording.get_captures()
        layout, channels = (
            sigmf.sigmffile.dtype_info(fields["core:datatype"]),
            int(fields.get("core:num_channels", 1)),
        )
        data = meta.with_name(fields.get("core:dataset", meta.with_suffix(".sigmf-data").name))
        headers = [int(capture.get("core:header_bytes", 0)) for capture in captures] or [0]
        size = data.stat().st_size - headers[0] - int(fields.get("core:trailing_bytes", 0))
        count, rest = divmod(size, channels * layout["sample_size"])
        scales = _code_scales(captures, channels) if fields.get("cqa:samples") == "codes" else None
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
    except Exception as error:
        raise InputError(f"{meta} is not usable SigMF metadata: {type(error).__name__}: {error}") from None
    if rest or count < 1:
        raise InputError(f"{data} is empty or cut short: {size} bytes are not whole samples of {channels} channels")
    if any(headers[1:]):
        raise InputError(f"{meta} has header bytes between its captures, which is not supported")
    rail = layout["component_dtype"]
    rails = mapped(data, "", rail, (count, channels, 1 + layout["is_complex"]), headers[0])

    def read(key: tuple[slice, ...]) -> np.ndarray:
        values = rails[key[0], :, :].astype(float)
        if scales is not None:
            held = scales[0].searchsorted(np.arange(*key[0].indices(count)), "right") - 1
            values = dac_levels(values, scales[1][held][..., None])
        elif rail.kind != "f":
            values = values / 2 ** (8 * rail.itemsize - 1) - (rail.kind == "u")
        return (values @ np.array([1, 1j])[: values.shape[2]])[:, key[1]]

    return Stored("", (count, channels), np.dtype(complex), read)


def _code_scales(captures: list[dict[str, Any]], channels: int) -> tuple[np.ndarray, np.ndarray]:
    scales = [np.full(channels, capture["cqa:gamma"]) * capture["cqa:alpha"] for capture in captures]
    return np.array([capture["core:sample_start"] for capture in captures]), np.array(scales)
