"""The same channel, saved in every way that we know of, must read the same."""

import pickle
import struct
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from gr_cqa.blocks import ChannelSource, InputError
from gr_cqa.blocks.files.channel import scan as channel_module
from reference import complex_normal
from support import emulate, known, run_python

H = complex_normal(np.random.default_rng(5), 3, 4, 10).astype(np.complex64).astype(complex)
PARTS = np.stack([H.real, H.imag], axis=-1)


def read(*paths, count=3, **settings):
    source = ChannelSource(channel=paths, coherence=1, **{"normalize": "none"} | settings)
    return source(count)["truth"].value, source


def npy(array, name="h.npy"):
    np.save(name, array)
    return name


def npz(save=np.savez, **arrays):
    save("h.npz", **arrays)
    return "h.npz"


def mat(options=None, **variables):
    scipy.io.savemat("h.mat", variables, **options or {})
    return "h.mat"


def hdf5(**datasets):
    with h5py.File("h.h5", "w") as file:
        for name, data in datasets.items():
            file.create_dataset(name, data=data, compression="gzip")
    return "h.h5"


def linked():
    with h5py.File(hdf5(run1=H), "a") as file:
        file["latest"] = h5py.SoftLink("/run1")
    return "h.h5"


def mat73():
    with h5py.File("h.mat", "w", userblock_size=512) as file:
        file["chan/H"] = np.rec.fromarrays([H.real.T, H.imag.T], names="real,imag")
        file["chan/H"].attrs["MATLAB_class"] = np.bytes_("double")
    with open("h.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return "h.mat"


def netcdf():
    with scipy.io.netcdf_file("h.nc", "w") as file:
        for name, size in (("time", None), ("tx", 10), ("rx", 4)):
            file.createDimension(name, size)
        for name, part in (("csi_real", H.real), ("csi_imag", H.imag)):
            variable = file.createVariable(name, "f8", ("time", "tx", "rx"))
            variable[:], variable.scale_factor = part.swapaxes(1, 2) * 4, 0.25
    return "h.nc"


def netcdf4():
    with h5py.File("h.nc", "w") as file:
        file["H"] = np.rec.fromarrays([H.real.T, H.imag.T], names="r,i")
        for axis, (name, size) in enumerate(zip(("tx", "rx", "time"), H.T.shape, strict=True)):
            file[name] = np.arange(size)
            file[name].make_scale(name)
            file["H"].dims[axis].attach_scale(file[name])
    return "h.nc"


def raw(dtype):
    H.astype(dtype).tofile("h.c64")
    return "h.c64"


def cells(*arrays):
    holder = np.empty((1, len(arrays)), object)
    for i, array in enumerate(arrays):
        holder[0, i] = array
    return holder


def tidy():
    rows = [f"{n + 1},{t},{m},{float(H[t, m, n].imag)!r},{float(H[t, m, n].real)!r}" for t, m, n in np.ndindex(H.shape)]
    Path("h.csv").write_text("\n".join(["tx,time,rx,imag,real", *reversed(rows)]))
    return "h.csv"


RAW = {"antennas": 10, "users": 2}
WAYS = {
    "npy": (lambda: npy(H), {}),
    "big-endian, column-major": (lambda: npy(np.asfortranarray(H.astype(">c8"))), {}),
    "last axis of 2": (lambda: npy(PARTS), {}),
    "parts on another axis": (lambda: npy(np.moveaxis(PARTS, -1, 1)), {"axes": "time,reim,rx,tx"}),
    "column pairs": (lambda: npy(PARTS.reshape(3, 4, 20)), {"antennas": 10}),
    "singletons": (lambda: npy(H.reshape(3, 2, 2, 1, 10, 1)), {"axes": "time,user,rx,tx"}),
    "two time axes": (lambda: npy(H.reshape(3, 4, 10, 1)), {"axes": "time,rx,tx,time"}),
    "freq as updates": (lambda: npy(H.transpose(2, 1, 0)), {"axes": "tx,rx,freq"}),
    "npz beside a pickle": (lambda: npz(np.savez_compressed, H=H, notes=np.array({"a": 1}), snr=np.ones((3, 4))), {}),
    "npz, named": (lambda: npz(noisy=H + 1, clean=H), {"variable": "clean"}),
    "npz, parts found": (lambda: npz(Hre=H.real, Him=H.imag), {}),
    "npz, parts named": (lambda: npz(a=H.real, b=H.imag), {"variable": "a,b"}),
    "mat": (lambda: mat({"do_compression": True}, H=H.transpose(1, 2, 0), fc=3.5e9, note="x"), {"axes": "rx,tx,time"}),
    "mat struct": (lambda: mat(chan={"coeff": H, "delay": np.ones((1, 3))}), {}),
    "mat cells": (lambda: mat(H=cells(H[:, :2], H[:, 2:])), {"axes": "user,time,rx,tx"}),
    "mat 7.3": (mat73, {"variable": "chan.H"}),
    "hdf5": (lambda: hdf5(**{"run/H": H}), {}),
    "hdf5 link": (linked, {"variable": "latest"}),
    "hdf5 parts": (lambda: hdf5(H_r=H.real.astype(">f4"), H_i=H.imag, se=np.ones((3, 4))), {}),
    "netcdf": (netcdf, {}),
    "netcdf 4": (netcdf4, {}),
    "raw": (lambda: raw("<c8"), RAW),
    "raw, big-endian": (lambda: raw(">c8"), RAW),
    "one entry a row": (tidy, {}),
}


@pytest.mark.parametrize("way", WAYS)
def test_every_format_gives_the_same_channel_and_rates(way):
    write, settings = WAYS[way]
    expected = known(emulate(channel=npy(H, "plain.npy"), samples=3072)["sum_rate"])
    np.testing.assert_array_equal(read(write(), **settings)[0], H)
    assert known(emulate(channel=write(), samples=3072, **settings)["sum_rate"]) == pytest.approx(expected, rel=1e-6)


def test_one_file_per_user_sets_the_users():
    found, source = read(npy(H[:, :1], "a.npy"), npy(H[:, 1:], "b.npy"))
    np.testing.assert_array_equal(found, H)
    assert source.report()["system"]["user_antennas"] == [1, 3]


@pytest.mark.parametrize("batch_bytes", [1, 3000, 2**23])
def test_selections_in_any_order_across_batches(rng, monkeypatch, batch_bytes):
    monkeypatch.setattr(channel_module, "_BATCH_BYTES", batch_bytes)
    whole = complex_normal(rng, 7, 5, 3, 2, 9)  # time, freq, user, rx, tx
    path, axes = npy(whole.transpose(4, 1, 2, 0, 3)), "tx,freq,user,time,rx"
    for select, expected in {
        "time=1:6:2": whole[1:6:2],
        "time=5,0:2,user=2,0 tx=-4:": whole[[5, 0, 1]][:, :, [2, 0]][..., -4:],
        "freq=3,1; rx=1": whole[:, [3, 1]][:, :, :, 1:],
    }.items():
        expected = expected.reshape(-1, expected.shape[2] * expected.shape[3], expected.shape[4])
        np.testing.assert_array_equal(read(path, axes=axes, select=select, count=len(expected))[0], expected)


def test_scale_does_not_matter_and_is_reported():
    plain, tiny = (emulate(channel=npy(H * scale), samples=3072) for scale in (1, 1e-7))
    assert known(tiny["sum_rate"]) == pytest.approx(known(plain["sum_rate"]), rel=1e-6)
    assert tiny["channel"]["scale"] == pytest.approx(1e7 / np.sqrt(np.mean(abs(H) ** 2)))
    each = read(npy(H * np.array([1, 1, 1e-4, 1e-4])[:, None]), normalize="user")[0]
    assert (abs(each.reshape(3, 2, 20)) ** 2).mean(axis=(0, 2)) == pytest.approx([1, 1])


def test_snapshots_with_nan_are_refused_by_index_or_skipped():
    padded = np.insert(H, [0, 2, 2], np.nan, axis=0)
    with pytest.raises(InputError, match=r"snapshot 0, 3, 4.*--skip-invalid"):
        read(npy(padded))
    found, source = read(npy(padded), skip_invalid=True, normalize="mean")
    np.testing.assert_allclose(found, H / np.sqrt(np.mean(abs(H) ** 2)))
    assert source.report()["channel"]["skipped"] == 3


def cut(path):
    Path(path).write_bytes(Path(path).read_bytes()[:-100])
    return path


def written(name, data):
    Path(name).write_bytes(data)
    return name


def npz_bomb():
    with (
        zipfile.ZipFile("h.npz", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("H.npy", "w") as file,
    ):
        np.lib.format.write_array_header_1_0(file, {"descr": "<c16", "fortran_order": False, "shape": (65600, 16, 64)})
        for _ in range(1025):
            file.write(bytes(2**20))
    return "h.npz"


def mat_bomb():
    whole = Path(mat(H=H)).read_bytes()
    packed = zlib.compress(struct.pack("<II", 14, 2**31) + whole[136:])
    return written("h.mat", whole[:128] + struct.pack("<II", 15, len(packed)) + packed)


def hdf5_bomb():
    with h5py.File("h.h5", "w") as file:
        file.create_dataset("H", (10**9, 16, 64), "c8", chunks=(1, 16, 64))
    return "h.h5"


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


REFUSALS = {
    "missing": (lambda: "nothing.npy", {}, "No such file"),
    "empty": (lambda: written("h.npy", b""), {}, "empty"),
    "npy cut": (lambda: cut(npy(H)), {}, "cut short"),
    "npz cut": (lambda: cut(npz(H=H)), {}, "cut short"),
    "mat cut": (lambda: cut(mat(H=H)), {}, "cut short"),
    "hdf5 cut": (lambda: cut(hdf5(H=H)), {}, "cut short"),
    "netcdf cut": (lambda: cut(netcdf()), {}, "cut short"),
    "raw cut": (lambda: cut(raw("<c8")), RAW, "cut short"),
    "raw of another size": (lambda: raw("<c8"), {"antennas": 7}, "--antennas"),
    "random bytes": (lambda: written("h.bin", np.random.default_rng(0).bytes(8192)), {}, "no known format"),
    "object array": (lambda: npy(np.array([Trap()])), {}, "pickled"),
    "only pickles": (lambda: npz(a=np.array([Trap()])), {}, "pickled"),
    "pickle": (lambda: written("h.pkl", pickle.dumps(Trap())), {}, "pickled"),
    "npz bomb": (npz_bomb, {}, "limit of 1 GiB"),
    "mat bomb": (mat_bomb, {}, "limit of 1 GiB"),
    "hdf5 bomb": (hdf5_bomb, {}, "limit of 1 GiB"),
    "ragged": (lambda: mat(H=cells(H, H[:2])), {}, "ragged"),
    "two candidates": (lambda: npz(a=H, b=H), {}, r"a \(3, 4, 10\).*b \(3, 4, 10\).*--variable a"),
    "pilots beside parts": (lambda: npz(H=PARTS, pilots=H[0, 0]), {}, "--variable H"),
    "wrong variable": (lambda: npz(a=H), {"variable": "H"}, r"named 'H'.*a \(3, 4, 10\)"),
    "four axes": (lambda: npy(H.reshape(3, 2, 2, 10)), {}, "--axes time,user,rx,tx"),
    "too few axes": (lambda: npy(H), {"axes": "rx,tx"}, "3 axes, but --axes names 2"),
    "unknown axis": (lambda: npy(H), {"axes": "tme,rx,tx"}, "did you mean 'time'"),
    "out of range": (lambda: npy(H), {"select": "time=3"}, "out of range"),
    "absent axis": (lambda: npy(H), {"select": "freq=0"}, "has the axes time,rx,tx"),
    "other antennas": (lambda: npy(H), {"antennas": 64}, "10 transmit antennas"),
    "other users": (lambda: npy(H), {"users": 3}, "4 receive antennas"),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_refusals_name_the_cause(case):
    write, settings, cause = REFUSALS[case]
    with pytest.raises(InputError, match=cause):
        read(write(), **settings)
    assert not Path("unpickled").exists()


def test_doubtful_readings_warn():
    assert "transposed" in read(npy(H[0].T), count=1)[1].warnings[0]
    assert "no imaginary part" in read(npy(H.real))[1].warnings[0]
    assert "rx,tx,time" in read(mat(H=H))[1].warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["h.npy", "h.h5", "h.c64"])
def test_memory_does_not_grow_with_the_file(rng, name):
    matrix = complex_normal(rng, 16, 64).astype(np.complex64)
    for snapshots in (3000, 30_000):
        big, path = np.broadcast_to(matrix, (snapshots, 16, 64)), f"{snapshots}{name}"
        if name == "h.h5":
            with h5py.File(path, "w") as file:
                file["H"] = big
        else:
            np.save(path, big) if name == "h.npy" else np.ascontiguousarray(big).tofile(path)
    code = f"""
from gr_cqa.blocks import ChannelSource
for snapshots in (3000, 30_000):
    source = ChannelSource(channel=str(snapshots) + {name!r}, coherence=1)
    for _ in range(snapshots // 100):
        source(100)
    del source
    print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""
    short_kib, long_kib = map(int, run_python(code).split())
    assert 1024 * (long_kib - short_kib) < 0.2 * 27_000 * 8192
