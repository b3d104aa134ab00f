"""What fresh interpreters cannot do, the caller does. `test_without_unix.py` has them at work."""

import math
import sys
from pathlib import Path

import numpy as np
import pytest
from gr_cqa.blocks import Quantizer
from gr_cqa.common.loading import ClassName
from gr_cqa.studies.trials.study import Study
from gr_cqa.studies.workers import cores, exact_json

STUDY, SMALL = Study(None, 2), {"antennas": 8, "users": 2, "coherence": 100}


class Negating(Quantizer):
    def choose(self, x, step):
        return -x


def test_values_come_back_exactly():
    arrays = [np.array([[0.1, np.nan]], np.float32), np.zeros((0, 3), np.int16), np.array(1j), np.float64(0.1)]
    value = {"tuple": (1, [2.0, None], True, "γ\n"), 3: [math.inf, 0.1 + 0.2, 2**70, 1 - 2j], "arrays": arrays}
    line = exact_json.encode(value)
    assert repr(exact_json.decode(line)) == repr(value) and b"\n" not in line
    name = exact_json.decode(exact_json.encode(ClassName("a:B", [Path("own")])))
    assert (name, name.folders) == ("a:B", (Path("own").resolve(),))


@pytest.mark.parametrize(
    "settings",
    [
        {"waveform": "ofdm", "fft_size": 32, "amplifier": "rapp", "modulation": "qpsk", "quantizer": "shaped"},
        {"allocation": "maas", "estimation": "downlink", "profile": "walden", "coherence": 1000},
    ],
)
def test_every_kind_of_result_can_travel(settings):
    """One that could not would be worked out again by the caller, on one core."""
    result = STUDY.evaluate(SMALL | settings)
    np.testing.assert_equal(exact_json.decode(exact_json.encode(result)), result)


@pytest.mark.parametrize("value", [{1}, np.array([None]), np.ma.array([1]), ClassName.of(Negating)])
def test_what_would_come_back_changed_is_refused(value):
    with pytest.raises(TypeError):
        exact_json.encode([value])


@pytest.mark.parametrize(
    ("executable", "quantizers"),
    [(sys.executable, [Negating, "__main__:Negating"]), ("absent", ["nearest", "shaped"]), (None, ["nearest"] * 2)],
    ids=["classes of the caller's", "no such program", "embedded"],
)
def test_on_macos_nothing_forks_and_no_point_is_left_out(monkeypatch, executable, quantizers):
    monkeypatch.setattr(sys.modules["__main__"], "Negating", Negating, raising=False)
    points = [SMALL | {"quantizer": each} for each in quantizers]
    expected = dict(enumerate(map(STUDY.evaluate, points)))
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(sys, "executable", executable)
    monkeypatch.delattr("os.fork")
    monkeypatch.setattr("gr_cqa.common.machine.has_fork", lambda: True)
    np.testing.assert_equal(dict(cores.on_cores(STUDY, points, 2)), expected)
