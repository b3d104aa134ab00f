"""Lone blocks on one core."""

import runpy
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from gr_cqa.blocks import Allocator, Precoder, Transmitter, Updates, design_beams

from .timing import Row, compare, one_core, per_second

_REFERENCE = runpy.run_path(str(Path(__file__).parent.parent / "tests" / "reference.py"))
_BATCH, _LITERAL_BATCH, _CHUNK = 1200, 40, 16384
_DESIGNS = 200
_FLOPS_PER_SAMPLE = 8 * 64 * 16


def normal(*shape: int) -> np.ndarray:
    return _REFERENCE["complex_normal"](np.random.default_rng(0), *shape)


def _designer(channels: np.ndarray, method: str) -> Callable[[], float]:
    return per_second(partial(design_beams, channels, [2] * (channels.shape[1] // 2), method, 1.6), len(channels), 5)


def _literal(channels: np.ndarray, chi: float) -> None:
    for channel in channels:
        _REFERENCE["two_svd_beams"](channel, [2] * (len(channel) // 2), chi)


def design() -> Iterator[Row]:
    with one_core():
        for streams in (16, 32):
            channels = normal(_BATCH, streams, 64)
            for method, chi in (("bd", 0.0), ("rbd", 1.6)):
                literal = per_second(partial(_literal, channels[:_LITERAL_BATCH], chi), _LITERAL_BATCH)
                work = f"{method.upper()} design, 64 × {streams}"
                yield compare(work, _designer(channels, method), "two SVDs a user, in NumPy", literal, 150)


def _allocator(channels: np.ndarray, **settings: Any) -> Callable[[], float]:
    """Each design is a call of its own, as in a live stream."""
    updates, block = [Precoder()(estimate=channel)["beams"] for channel in channels], Allocator(**settings)
    block(beams=updates[0])
    return per_second(lambda: [block.step(0, {"beams": beams}) for beams in updates], len(updates))


def allocation() -> Iterator[Row]:
    channels = normal(_DESIGNS, 16, 64)
    with one_core():
        for method, modulation in (("qam", "16qam"), ("fair", "gaussian"), ("fair", "16qam")):
            ours = _allocator(channels, allocation=method, modulation=modulation, bits=3)
            yield compare(f"allocation {method}, {modulation}, 64 × 16", ours, "one a millisecond", lambda: 1e3, 1)


def sionna() -> Iterator[Row]:
    import torch
    from sionna.phy.mimo import rzf_precoding_matrix

    torch.set_num_threads(1)
    with one_core():
        for streams in (16, 32):
            channels = normal(_BATCH, streams, 64)
            peer = per_second(
                partial(rzf_precoding_matrix, torch.from_numpy(channels), 1.6, precision="double"), _BATCH
            )
            yield compare(f"RBD design, 64 × {streams}", _designer(channels, "rbd"), "Sionna's RZF", peer, 5)


def transmitter(samples: int = _CHUNK, **settings: Any) -> Callable[[], object]:
    """One step of the fused block, under a precoder that holds, with int8 codes out."""
    channel, symbols, block = normal(16, 64), normal(samples, 16).astype(np.complex64), Transmitter(**settings)
    block(x=symbols, precoder=design_beams(channel, [1] * 16, "zf").directions, estimate=channel)
    block.wanted = {"codes"}
    assert block.signals is not None
    quiet = {port: Updates.none(block.signals[port]) for port in ("precoder", "estimate")}
    return partial(block.step, 0, {"x": symbols, **quiet})


def quantize() -> Iterator[Row]:
    square = np.ones((1536, 1536), np.float32)
    bound = per_second(lambda: square @ square, 2 * len(square) ** 3 / _FLOPS_PER_SAMPLE)
    with one_core():
        ours = per_second(transmitter(bits=4), _CHUNK, 40)
        yield compare("precode and quantize", ours, "the matrix-multiply bound", bound, 0.8, rounds=25)
        shaped = per_second(transmitter(bits=1, quantizer="shaped"), _CHUNK, 10)
        squid = per_second(transmitter(4096, bits=1, quantizer="squid"), 4096)
        yield compare("shaped quantizer, 1 bit", shaped, "SQUID", squid, 10)
