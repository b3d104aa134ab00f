"""Samples in the files that radios and their programs write, built byte by byte from the formats' descriptions."""

import hashlib
import json
import struct
from pathlib import Path

import numpy as np


def rails(samples, scale=1, dtype="<f4", zero=0):
    """(samples, 2 × channels): I, Q, I, Q, …"""
    values = np.ascontiguousarray(samples, complex).view(float) * scale + zero
    return (values if np.dtype(dtype).kind == "f" else values.round()).astype(dtype)


def raw(name, samples, *form):
    rails(samples, *form).tofile(name)
    return name


def chunk(name, body, size=None):
    return name + struct.pack("<I", len(body) if size is None else size) + body + bytes(len(body) % 2)


def wav(name, samples, bits=16, is_float=False, is_extensible=False, is_rf64=False, size=None, after=b""):
    """±1 is full scale."""
    if is_float:
        data = rails(samples, 1, f"<f{bits // 8}").tobytes()
    else:
        words = rails(samples, 2 ** (bits - 1), "<i8", 128 * (bits == 8))
        data = words[..., None].view("u1")[..., : bits // 8].tobytes()
    code, frame = 3 if is_float else 1, 2 * samples.shape[1] * bits // 8
    form = struct.pack(
        "<HHIIHH", 0xFFFE if is_extensible else code, 2 * samples.shape[1], 48_000, 48_000 * frame, frame, bits
    )
    if is_extensible:
        form += struct.pack("<HHIH", 22, bits, 0, code) + bytes.fromhex("000000001000800000aa00389b71")
    body = chunk(b"ds64", struct.pack("<QQQI", 0, len(data), len(samples), 0)) * is_rf64 + chunk(b"fmt ", form)
    body += chunk(b"auxi", b"odd data, with a pad byte") + chunk(b"data", data, 2**32 - 1 if is_rf64 else size) + after
    Path(name).write_bytes(chunk(b"RF64" if is_rf64 else b"RIFF", b"WAVE" + body))
    return name


def meta_header(size, item, code, is_complex, seconds=0.0, link=b"\x09"):
    fields = {
        b"strt": struct.pack(">BQ", 11, 150),
        b"bytes": struct.pack(">BQ", 11, size),
        b"rx_rate": struct.pack(">Bd", 4, 1e6),
        b"rx_time": struct.pack(">BIBQBd", 12, 2, 11, 0, 4, seconds),
        b"cplx": bytes([not is_complex]),
        b"type": struct.pack(">Bi", 3, code),
        b"size": struct.pack(">Bi", 3, item),
        b"version": struct.pack(">Bi", 3, 0),
    }
    return b"".join(link + struct.pack(">BBH", 7, 2, len(key)) + key + each for key, each in fields.items()) + b"\6\6"


def meta_sink(name, samples, is_short=False, is_detached=False, segment=700, is_closed=True, link=b"\x09"):
    values = rails(samples, 2**15, "<i2") if is_short else rails(samples)
    parts = [values[start : start + segment].tobytes() for start in range(0, len(values), segment)]
    sizes = [*map(len, parts[:-1]), len(parts[-1]) * is_closed]
    headers = [
        meta_header(size, values[0].nbytes, 1 if is_short else 5, True, number * segment / 1e6, link)
        for number, size in enumerate(sizes)
    ]
    if is_detached:
        Path(f"{name}.hdr").write_bytes(b"".join(headers))
    Path(name).write_bytes(
        b"".join(header * (not is_detached) + part for header, part in zip(headers, parts, strict=True))
    )
    return name


def sigmf_pair(name, samples, rate=1e6):
    raw(f"{name}.sigmf-data", samples)
    fields = {"core:datatype": "cf32_le", "core:num_channels": samples.shape[1], "core:sample_rate": rate}
    Path(f"{name}.sigmf-meta").write_text(json.dumps({"global": fields, "captures": [], "annotations": []}))
    return f"{name}.sigmf-meta"


def collection(name, samples):
    """Its order is not that of the recordings' names."""
    metas = [sigmf_pair(f"{name}.{9 - number}", column[:, None]) for number, column in enumerate(samples.T)]
    streams = [
        {"name": meta.removesuffix(".sigmf-meta"), "hash": hashlib.sha512(Path(meta).read_bytes()).hexdigest()}
        for meta in metas
    ]
    Path(f"{name}.sigmf-collection").write_text(json.dumps({"collection": {"core:streams": streams}}))
    return f"{name}.sigmf-collection"
