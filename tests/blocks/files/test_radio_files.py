"""Raw files, WAV, GNU Radio's File Meta Sink and SigMF collections give their samples, or say what is wrong."""

import os
import tarfile
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.io.wavfile
import sigmf
from airs import qpsk
from gr_cqa.blocks import InputError, open_recording
from gr_cqa.blocks.files.recordings.samples import SampleFiles
from gr_cqa.common.notices import code_of
from radio_files import chunk, collection, meta_header, meta_sink, rails, raw, sigmf_pair, wav
from reference import complex_normal


def archive(samples):
    collection("r", samples)
    with tarfile.open("all.sigmf", "w") as file:
        for path in Path().glob("r.*"):
            file.add(path, f"all/{path}")
    return "all.sigmf"


def by_the_sigmf_package(samples):
    metas = [sigmf_pair(f"r{number}", column[:, None]) for number, column in enumerate(samples.T)]
    sigmf.SigMFCollection(metas).tofile("r")
    return "r.sigmf-collection"


FORMS = {
    "WAV, 8 bits": (lambda x: wav("r.wav", x, 8), 2**-7),
    "WAV, 16 bits, with a chunk after the data": (lambda x: wav("r.WAV", x, after=chunk(b"LIST", bytes(64))), 2**-15),
    "WAV, 24 bits, extensible": (lambda x: wav("r.wav", x, 24, is_extensible=True), 2**-23),
    "WAV, 32 bits": (lambda x: wav("r.iq", x, 32), 2**-31),
    "WAV, floats, extensible": (lambda x: wav("r.wav", x, 32, True, True), 1e-7),
    "WAV, doubles": (lambda x: wav("r.wav", x, 64, True), 0),
    "WAV, through a pipe": (lambda x: wav("r.wav", x, size=2**32 - 1), 2**-15),
    "RF64": (lambda x: wav("r.wav", x, is_rf64=True, after=chunk(b"LIST", bytes(64))), 2**-15),
    "WAV by SciPy": (lambda x: scipy.io.wavfile.write("r.wav", 10**6, rails(x)) or "r.wav", 1e-7),
    "Meta Sink": (lambda x: meta_sink("r.c64", x), 1e-7),
    "Meta Sink, shorts": (lambda x: meta_sink("r.dat", x, is_short=True), 2**-15),
    "Meta Sink, detached": (lambda x: meta_sink("r.dat", x, is_detached=True), 1e-7),
    "Meta Sink, by its headers": (lambda x: meta_sink("r.dat", x, True, True) + ".hdr", 2**-15),
    "Meta Sink of GNU Radio 3.8": (lambda x: meta_sink("r.dat", x, link=b"\x07"), 1e-7),
    "collection": (lambda x: collection("r", x), 1e-7),
    "collection by the sigmf package": (by_the_sigmf_package, 1e-7),
    "collection in an archive": (archive, 1e-7),
}


def read(path, width=1, **how):
    notes = []
    return SampleFiles([path], notes, **how).open(width)[:], notes


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("form", FORMS)
def test_a_recording_gives_its_samples(rng, form, channels):
    samples, (write, step) = 0.2 * complex_normal(rng, 2000, channels), FORMS[form]
    recording = open_recording(path := write(samples))
    assert recording.shape == samples.shape and recording.sample_rate in (48_000, 1e6) and not read(path)[1]
    for key in (
        np.s_[:, :],
        np.s_[699:1401, -1:],
        np.s_[700:1400:3, :2],
        np.s_[1900:9999, :],
        np.s_[5:5, :],
        np.s_[::-7, :],
    ):
        np.testing.assert_allclose(recording[key], samples[key], atol=step, rtol=0)


@pytest.mark.parametrize(
    "write",
    [
        lambda x: wav("r.wav", x, size=0),
        lambda x: wav("r.wav", x, size=10**6),
        lambda x: meta_sink("r.dat", x, is_closed=False),
        lambda x: meta_sink("r.dat", x, is_closed=False, segment=5000),
        lambda x: meta_sink("r.dat", x, is_detached=True, is_closed=False),
    ],
)
def test_a_recording_that_was_not_closed_is_read_to_its_end(rng, write):
    samples = 0.2 * complex_normal(rng, 2000, 1)
    found, notes = read(write(samples))
    np.testing.assert_allclose(found, samples, atol=1e-4)
    assert list(map(code_of, notes)) == ["recording_unfinished"]


def test_a_meta_sink_tells_where_the_radio_lost_samples():
    Path("r.dat").write_bytes(b"".join(meta_header(800, 8, 5, True, at) + bytes(800) for at in (0, 1e-4, 5e-4)))
    assert "jumps 1 time, first at sample 200" in read("r.dat")[1][0]


def spoilt(path, old, new):
    Path(path).write_bytes(new.join(Path(path).read_bytes().rsplit(old, 1)))
    return path


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda x: scipy.io.wavfile.write("r.wav", 8000, x.real[:, 0]) or "r.wav", "1 real channel"),
        (lambda x: spoilt(wav("r.wav", x), b"fmt \x10\0\0\0\1", b"fmt \x10\0\0\0\7"), "compressed"),
        (lambda x: os.truncate(wav("r.wav", x), 40) or "r.wav", "cut short"),
        (lambda x: wav("r.wav", x[:0]), "no samples"),
        (lambda x: spoilt(meta_sink("r.dat", x), b"strt", b"junk"), "damaged"),
        (lambda x: spoilt(meta_sink("r.dat", x), b"type\3\0\0\0\5", b"type\3\0\0\0\1"), "changes its type"),
        (lambda x: os.remove(meta_sink("r.dat", x, is_detached=True)) or "r.dat.hdr", "r.dat, are missing"),
        (lambda x: (collection("r", x), sigmf_pair("r.9", x))[0], "do not match their hash"),
        (lambda x: (collection("r", x), os.remove("r.8.sigmf-meta"))[0], "cannot read r.8.sigmf-meta"),
        (lambda x: spoilt(collection("r", x), b"core:streams", b"other"), "no recordings"),
    ],
)
def test_what_cannot_be_read_says_why(rng, write, cause):
    with pytest.raises(InputError, match=cause):
        open_recording(write(0.2 * complex_normal(rng, 2000, 2)))


def test_files_of_two_sample_rates_are_not_put_side_by_side(rng):
    paths = [sigmf_pair(f"r{rate}", complex_normal(rng, 9, 1), rate) for rate in (1000, 2000)]
    with pytest.raises(InputError, match="one sample rate"):
        SampleFiles(paths, []).open()


@pytest.mark.parametrize("write", [wav, meta_sink])
def test_a_recording_is_not_taken_for_a_channel(cqa, rng, write):
    path = write("h.c64", 0.2 * complex_normal(rng, 64, 2))
    assert "not read as channels" in cqa(f"inspect {path}", status=2).err


@pytest.mark.parametrize("write", [wav, meta_sink, collection, lambda _, x: raw("r.cu8", x, 99, "u1", 127.5)])
def test_a_long_recording_is_read_in_slices(rng, write):
    path = write("r", np.tile(0.2 * complex_normal(rng, 1000, 1), (1000, 1)))
    open_recording(path)  # for what is imported
    tracemalloc.start()
    open_recording(path)[500_000:500_100]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**21  # as complex numbers, it takes eight times that


# The scale, the type and the zero of each part.
RAW = [(scale, dtype, 0) for dtype in ("<f4", ">f4", "<f8") for scale in (1e-5, 3000)]
RAW += [(scale, dtype, 0) for dtype in ("<i2", ">i2") for scale in (3, 100, 1000, 12_000)]
RAW += [(scale, dtype, zero) for dtype, zero in (("i1", 0), ("u1", 127.5)) for scale in (3.5, 8, 40)]
SIGNALS = {
    "noise": lambda rng: complex_normal(rng, 20_000, 1),
    "symbols in noise": lambda rng: qpsk(rng, 20_000, 1) + 0.1 * complex_normal(rng, 20_000, 1),
    "a burst": lambda rng: complex_normal(rng, 20_000, 1) * np.where(np.arange(20_000) // 3000 == 2, 1, 0.03)[:, None],
    "a DC offset": lambda rng: 0.3 * complex_normal(rng, 20_000, 1) + 1 - 0.5j,
    "after silence": lambda rng: np.pad(complex_normal(rng, 300, 1), ((99_000, 5000), (0, 0))),
}


@pytest.mark.parametrize("signal", SIGNALS)
def test_the_type_of_a_raw_file_is_found_from_its_values(rng, signal):
    samples = SIGNALS[signal](rng)
    for form in RAW:
        found, notes = read(raw("r.dat", samples, *form))
        np.testing.assert_array_equal(found.view(float), rails(samples, *form).astype(float) - form[2], str(form))
        assert len(notes) == ("f" not in form[1])


@pytest.mark.parametrize("level", [100, 2050, 8192, 16_384, 23_040, 32_767])
def test_symbols_without_noise_keep_their_type_and_byte_order(rng, level):
    symbols = 2**0.5 * level * qpsk(rng, 3000, 1)
    found, notes = read(raw("s.sc16", symbols, 1, "<i2"))
    assert not notes and np.allclose(found, symbols)
    if level < 16_000:
        assert np.allclose(read(raw("s.dat", symbols, 1, "<i2"))[0], symbols)
    else:  # too loud to be sure of, perhaps, but never read as something else
        try:
            assert np.allclose(read(raw("s.dat", symbols, 1, "<i2"))[0], symbols)
        except InputError as error:
            assert "--raw-type" in str(error)


def test_a_few_levels_in_bytes_need_their_type(rng):
    """As uint8, 16-QAM's inner and outer levels would change places."""
    symbols = rng.choice([-90, -30, 30, 90], (3000, 2)) @ [[1], [1j]]
    with pytest.raises(InputError, match="--raw-type"):
        read(raw("s.dat", symbols, 1, "i1"))
    for found, notes in (read("s.dat", raw_type="int8"), read(raw("s.cs8", symbols, 1, "i1"))):
        assert not notes and np.array_equal(found, symbols)


def test_the_values_overrule_a_wrong_name_and_speak_against_a_wrong_setting(rng):
    samples = complex_normal(rng, 5000, 1)
    for name in ("r.cs8", "r.sc16", "r.c64"):
        found, notes = read(raw(name, samples, 20, "u1", 127.5))
        assert abs(found - 20 * samples).max() < 0.71 and "was read as uint8" in notes[0]
    assert "its values look like uint8" in read("r.cs8", raw_type="int8")[1][0]
    with pytest.raises(InputError, match="named as raw int8"):
        open_recording("r.cs8")
