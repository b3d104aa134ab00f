"""Writes SigMF recordings with one channel per antenna, through the `sigmf` package."""

import contextlib
import hashlib
import json
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ....common.errors import InputError, errors_about
from ....common.plain import one_or_all
from ..formats.pending import PendingFile, check_destination, commit_together, replace_file
from ..formats.stored import optional_module
from .sigmf_recording import CHECKPOINT, EXTENSION_VERSION

_RAILS = {"cf32_le": "<f4", "ci8": "i1", "ci16_le": "<i2"}


@lru_cache(maxsize=16)  # checking is slow, and a block is configured several times
def _global_fields(antennas: int, datatype: str, sample_rate: float) -> dict[str, Any]:
    """The fields that are known before the run, checked against SigMF's schema."""
    holds_levels = datatype == "cf32_le"
    fields = {
        "core:datatype": datatype,
        "core:num_channels": antennas,
        "core:sample_rate": sample_rate,
        "core:recorder": "gr-cqa",
        # A reader without the extension would miss the codes' half step and their scale.
        "core:extensions": [{"name": "cqa", "version": EXTENSION_VERSION, "optional": holds_levels}],
        "cqa:samples": "levels" if holds_levels else "codes",
    }
    recording = optional_module("sigmf").SigMFFile({"global": fields, "captures": [], "annotations": []})
    try:
        recording.validate()
    except optional_module("jsonschema").ValidationError as error:
        raise InputError(f"SigMF does not allow this {error.path[-1]}: {error.message}") from None
    return dict(recording.ordered_metadata()["global"])


def check_recording(path: str, antennas: int, datatype: str, sample_rate: float) -> None:
    """Refuse, before the run, a recording that could not be completed after it."""
    for suffix in (".sigmf-meta", ".sigmf-data"):
        check_destination(Path(path).with_suffix(suffix))
    with errors_about(f"cannot write {path}"):
        _global_fields(antennas, datatype, sample_rate)


class SigmfWriter:
    """Each channel update starts a capture, which records that update's γ and α. So does each gap.

    `commit` may be called many times. The two files agree at every moment after the first.
    """

    def __init__(self, path: str, antennas: int, datatype: str, sample_rate: float) -> None:
        self._global = dict(_global_fields(antennas, datatype, sample_rate))
        self._meta_path, self._rails = Path(path).absolute().with_suffix(".sigmf-meta"), _RAILS[datatype]
        self._updates: dict[int, dict[str, Any]] = {}  # the cqa fields, by their first sample
        self._gaps: dict[int, int] = {}  # how many samples were lost, by the sample that follows them
        self._samples, self._hash = 0, hashlib.sha512()
        self.gain = 1.0  # by which the levels were scaled, and so is α
        self._committed: dict[str, Any] | None = None  # the metadata of the last commit
        self._data = PendingFile(self._meta_path.with_suffix(".sigmf-data"))

    def append(self, samples: np.ndarray) -> None:
        if not len(samples):
            return
        if self._committed and not self._data.has_changed:
            self._data.reopen()
            replace_file(self._meta_path, _json(_while_growing(self._committed, self._samples)))
        rails = np.ascontiguousarray(samples).view(np.float32) if np.iscomplexobj(samples) else samples
        data = np.ascontiguousarray(rails, self._rails).reshape(-1).view(np.uint8)
        self._data.write(data)
        self._hash.update(data.data)
        self._samples += len(samples)

    def note_updates(self, index: np.ndarray, bits: np.ndarray, steps: np.ndarray, alphas: np.ndarray) -> None:
        for start, resolution, step, alpha in zip(index.tolist(), bits, steps, alphas.tolist(), strict=True):
            self._updates[start] = {}
            if resolution.any():
                self._global.setdefault("cqa:bits", one_or_all(resolution))
                self._updates[start] = {
                    "cqa:bits": one_or_all(resolution),
                    "cqa:gamma": one_or_all(step),
                    "cqa:alpha": alpha,
                }

    def note_gap(self, missing: int, waiting: int = 0) -> None:
        """It comes after the samples so far, and after any `waiting` to be appended."""
        start = self._samples + waiting
        self._gaps[start] = self._gaps.get(start, 0) + missing

    def _captures(self) -> list[dict[str, Any]]:
        """Updates and gaps that lie ahead are left out until they have a sample."""
        captures: list[dict[str, Any]] = []
        in_force: dict[str, Any] = {}
        lost = 0
        for start in sorted({0, *(start for start in (*self._updates, *self._gaps) if start < self._samples)}):
            in_force, lost = self._updates.get(start, in_force), lost + self._gaps.get(start, 0)
            place = {"core:global_index": start + lost} if lost else {}
            scaled = {"cqa:alpha": in_force["cqa:alpha"] * self.gain} if in_force else {}
            captures.append({"core:sample_start": start} | place | in_force | scaled)
        return captures

    def commit(self) -> None:
        fields = self._global | {"core:sha512": self._hash.hexdigest()}
        metadata = {"global": fields, "captures": self._captures(), "annotations": []}
        if metadata == self._committed:
            return
        meta = PendingFile(self._meta_path)
        try:
            meta.write(_json(metadata))
            commit_together([self._data, meta])
            self._committed = metadata
        finally:
            meta.discard()

    def discard(self) -> None:
        """Go back to the last commit, if there was one."""
        had_grown = self._data.has_changed
        self._data.discard()
        if self._committed and had_grown and not self._data.has_changed:
            with contextlib.suppress(OSError, InputError):  # the metadata that are there will do
                replace_file(self._meta_path, _json(self._committed))


def _while_growing(metadata: dict[str, Any], samples: int) -> dict[str, Any]:
    """Metadata that stay true while samples are appended: no hash, and a note of how far they reach."""
    fields = {name: value for name, value in metadata["global"].items() if name != "core:sha512"}
    reach = {"core:sample_start": 0, "core:sample_count": samples} | CHECKPOINT
    return metadata | {"global": fields, "annotations": [reach]}


def _json(metadata: dict[str, Any]) -> bytes:
    return json.dumps(metadata, indent=1).encode()
