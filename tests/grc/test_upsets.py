"""The soak of `make soak`, for all but its memory figures."""

import json

import pytest
from support import ROOT, need_gnuradio, run_python


def test_after_200_upsets_the_rate_is_back_and_every_sample_is_accounted_for():
    need_gnuradio()
    code = "import json, benchmarks.upsets as soak; print('\\n' + json.dumps(next(soak.upsets())))"
    row = json.loads(run_python(code, PYTHONPATH=str(ROOT)).splitlines()[-1])
    for way in ("native", "serve"):
        assert row[way]["taken"] + row[way]["lost"] == row["samples"] and row[way]["lost"] > 0
    assert row["reader"]["reached"] == row["serve"]["taken"]
    assert row["reader"]["gaps"] <= row["readers_reported_lost"] == row["kill_reader"]
    assert row["reader"]["missing"] <= row["unconfirmed"] < row["serve"]["taken"]
    assert row["served_rate"] == pytest.approx(row["steady_rate"], rel=0.02)
    assert row["native_rate"] == pytest.approx(row["steady_rate"], rel=0.05)  # that of the last window alone
    assert row["buffers_after_200"] <= row["buffers_after_50"]
