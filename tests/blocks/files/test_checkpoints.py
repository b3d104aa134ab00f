"""Recorders that are stopped and started, as in GNU Radio, and streams with gaps."""

import contextlib
import json
import multiprocessing
import os
import signal
from pathlib import Path

import numpy as np
import pytest
import sigmf
from gr_cqa.blocks import PrecoderRecorder, TxRecorder, Updates, open_recording
from gr_cqa.common.errors import InputError

CODES = np.random.default_rng(1).integers(-4, 4, (40, 3, 2), np.int8)
STEPS = {0: 0.5, 15: 0.25, 30: 2.0}  # γ from each sample on; α is 2
LEVELS = (CODES @ [1, 1j] + 0.5 + 0.5j) * np.repeat([1, 0.5, 4], [15, 15, 10])[:, None]
KINDS = ["tx.npy", "precoders.npy", "levels.sigmf-meta", "codes.sigmf-meta"]


def state(starts):
    steps = np.array([[STEPS[start]] * 3 for start in starts])
    return Updates(starts, steps, bits=np.full(steps.shape, 3), alpha=np.full(len(starts), 2.0))


def make(name):
    if name == "precoders.npy":
        return PrecoderRecorder(save_precoder=name)
    return TxRecorder(save_tx=name, save_format="ci8" if name.startswith("codes") else "cf32_le")


def feed(recorder, stop, starts=None):
    """The samples up to `stop`, with their updates. A chunk without one has no `state` at all."""
    if isinstance(recorder, PrecoderRecorder):
        start, recorder.fed = getattr(recorder, "fed", 0), stop
        return recorder(precoder=Updates(np.arange(start, stop), LEVELS[start:stop, :, None]))
    span = slice(recorder.position, stop)
    starts = [start for start in STEPS if span.start <= start < stop] if starts is None else starts
    inputs = {"codes": CODES[span]} if recorder.data_port == "codes" else {"tx": LEVELS[span]}
    return recorder(**inputs, **({"state": state(starts)} if starts else {}))


def assert_holds(name, count):
    if name.endswith(".npy"):
        np.testing.assert_array_equal(np.load(name).reshape(-1, 3), LEVELS[:count])
    else:
        sigmf.fromfile(name).validate()  # this checks the hash too
        np.testing.assert_array_equal(open_recording(name)[:], LEVELS[:count])


def files():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def open_here():
    found = []
    for link in Path("/proc/self/fd").iterdir():
        with contextlib.suppress(OSError):
            found.append(link.readlink())
    return [path for path in found if path.parent == Path.cwd()]


def data_file(name):
    return Path(name.replace("-meta", "-data"))


def captures(name):
    return json.loads(Path(name).read_text())["captures"]


@pytest.mark.parametrize("name", KINDS)
def test_checkpoints_complete_the_file_and_change_nothing_in_the_end(name):
    recorder, inodes = make(name), set()
    recorder.checkpoint()
    assert not files()
    for stop in (5, 9, 20, 33):
        feed(recorder, stop)
        for _ in range(2):
            recorder.checkpoint()
            assert not open_here() and files().keys() == {name, data_file(name).name}
            assert_holds(name, stop)
            inodes.add(data_file(name).stat().st_ino)
    feed(recorder, 40)
    recorder.finish(True)
    assert_holds(name, 40)
    stopped, at_once = files(), make(name)
    feed(at_once, 40)
    at_once.finish(True)
    assert len(inodes) == 1 and files() == stopped


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize(("goes_on", "succeeded"), [(True, False), (False, False), (False, True)])
def test_a_checkpoint_outlives_a_failure(name, goes_on, succeeded):
    recorder = make(name)
    feed(recorder, 10)
    recorder.checkpoint()
    saved = files()
    if goes_on:
        feed(recorder, 35)
    recorder.finish(succeeded)
    assert files() == saved and not open_here()


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # about forking beside pytest's threads
@pytest.mark.parametrize("name", KINDS)
def test_a_checkpoint_outlives_a_kill(name):
    def record():
        recorder = make(name)
        feed(recorder, 10)
        recorder.checkpoint()
        feed(recorder, 35)
        os.kill(os.getpid(), signal.SIGKILL)

    process = multiprocessing.get_context("fork").Process(target=record)
    process.start()
    process.join()
    assert process.exitcode == -signal.SIGKILL
    assert_holds(name, 10)
    if not name.endswith(".npy"):
        os.truncate(data_file(name), data_file(name).stat().st_size - 1)  # killed within a sample
        np.testing.assert_array_equal(open_recording(name)[:], LEVELS[:10])
        os.truncate(data_file(name), 48)
        with pytest.raises(InputError, match="at least 10 samples"):
            open_recording(name)


@pytest.mark.parametrize("name", KINDS)
def test_a_file_that_took_the_name_meanwhile_is_left_alone(name):
    recorder = make(name)
    feed(recorder, 10)
    recorder.checkpoint()
    data_file(name).write_text("precious")
    before = files()
    with pytest.raises(OSError, match="something else has changed it"):
        feed(recorder, 20)
    recorder.finish(False)
    assert files() == before


def test_gaps_start_captures_that_count_the_original_stream():
    recorder = make("codes.sigmf-meta")
    feed(recorder, 10, starts=[0, 15, 30])  # updates may come early
    recorder.note_gap(100)
    recorder.checkpoint()
    assert len(captures("codes.sigmf-meta")) == 1
    recorder.note_gap(5)
    feed(recorder, 30, starts=[])
    recorder.note_gap(1000)
    feed(recorder, 35, starts=[])
    recorder.note_gap(0)
    feed(recorder, 40)
    recorder.note_gap(7)  # no sample follows
    recorder.finish()
    names = ("core:sample_start", "core:global_index", "cqa:gamma", "cqa:alpha", "cqa:bits")
    assert [tuple(map(capture.get, names)) for capture in captures("codes.sigmf-meta")] == [
        (0, None, 0.5, 2, 3),
        (10, 115, 0.5, 2, 3),
        (15, 120, 0.25, 2, 3),
        (30, 1135, 2, 2, 3),
    ]
    assert_holds("codes.sigmf-meta", 40)


def test_npy_files_warn_once_of_gaps():
    recorder, precoders = make("tx.npy"), make("precoders.npy")
    for each in (recorder, precoders):
        for stop in (12, 20):
            feed(each, stop)
            each.note_gap(7)
        each.finish()
    (warning,) = recorder.warnings
    assert "tx.npy has gaps" in warning and "7 samples" in warning and "sample 12" in warning
    assert not precoders.warnings
    with pytest.raises(InputError, match="-1 samples"):
        recorder.note_gap(-1)


def test_codes_from_before_the_first_update_get_no_guessed_scale():
    recorder = make("codes.sigmf-meta")
    feed(recorder, 40, starts=[15, 30])
    recorder.finish()
    recording = open_recording("codes.sigmf-meta")
    np.testing.assert_array_equal(recording[15:], LEVELS[15:])
    with pytest.raises(InputError, match=r"no cqa:gamma .* sample 14"):
        recording[14:]
