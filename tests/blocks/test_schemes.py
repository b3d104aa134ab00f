"""A researcher's own precoder and allocation, against the shipped ones that they restate."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from gr_cqa.blocks import AllocationScheme, InputError, Precoder, PrecodingScheme, Updates
from reference import complex_normal
from support import ROOT, emulate, need_gnuradio, serve_once, tap

FLAT = {"antennas": 16, "user_antennas": [2, 1, 1], "samples": 4096, "snr_db": 0, "csi_error": 0.02}
OFDM = FLAT | {"waveform": "ofdm", "fft_size": 32, "subcarriers": 18, "group": 3}


@pytest.fixture(autouse=True)
def schemes(in_scratch_folder):
    shutil.copy(ROOT / "tests/own/schemes.py", ".")


def precoders(**settings):
    updates, report = tap("allocator.precoder", kind="updates", **settings)
    return updates.value, report


@pytest.mark.parametrize("system", [FLAT, OFDM], ids=["flat", "ofdm"])
@pytest.mark.parametrize("allocation", ["equal", "maas", "waterfill", "bussgang"])
@pytest.mark.parametrize(("own", "shipped"), [("schemes:Inverse", "zf"), ("schemes:Wiener", "mmse")])
def test_a_precoder_at_any_scale_is_the_shipped_one_of_its_formula(own, shipped, allocation, system):
    (found, report), (expected, _) = (precoders(**system, precoder=p, allocation=allocation) for p in (own, shipped))
    np.testing.assert_allclose(found, expected, atol=1e-3 if allocation == "bussgang" else 1e-9)
    assert report["precoder"]["method"] == own and "precoder_power" not in report["warning_codes"]


@pytest.mark.parametrize("system", [FLAT, OFDM], ids=["flat", "ofdm"])
def test_an_allocation_is_the_shipped_one_of_its_formula(system):
    (found, report), (expected, _) = (precoders(**system, allocation=a) for a in ("schemes:Filling", "waterfill"))
    np.testing.assert_allclose(found, expected, atol=1e-7)
    assert report["allocation"]["method"] == "schemes:Filling" and "allocation_rescaled" not in report["warning_codes"]


def test_a_precoder_that_sets_its_powers_keeps_them():
    class Loaded(PrecodingScheme):
        sets_powers = True

        def design(self, channel):
            return channel.conj().T / np.linalg.norm(channel, axis=1) * [2, 1, 1, 0]

    found, report = precoders(**FLAT, precoder=Loaded)
    np.testing.assert_allclose(np.sum(abs(found) ** 2, axis=1), np.tile(np.array([4, 1, 1, 0]) * 4 / 6, (4, 1)))
    assert report["warning_codes"] == ["unserved_users"]


def test_a_scheme_is_told_each_estimates_error_and_cannot_spoil_the_estimate():
    told = []

    class Careless(PrecodingScheme):
        def design(self, channel):
            told.append(self.setup.csi_error)
            channel *= 0
            return np.eye(3, 2)

    estimates = Updates([0, 9], np.ones((2, 2, 3), complex), error_variance=np.array([0.5, 0.25]))
    beams = Precoder(precoder=Careless, csi_error=0.125)(estimate=estimates)["beams"]
    assert told == [0.625, 0.375] and beams.extra["estimate"].all()


@pytest.mark.parametrize(
    ("returned", "cause"),
    [
        (lambda h: h, r"shape \(16, 4\), but returned shape \(4, 16\)"),
        (lambda h: None, "returned NoneType"),
        (lambda h: h.T * np.nan, "NaN"),
        (lambda h: h.T * 0, "no power"),
    ],
)
def test_a_bad_precoder_is_named(returned, cause):
    with pytest.raises(InputError, match=f"Bad.design.*{cause}"):
        emulate(**FLAT, precoder=type("Bad", (PrecodingScheme,), {"design": lambda self, h: returned(h)}))


def allocating(function):
    return type("Mine", (AllocationScheme,), {"allocate": lambda self, gains: function(gains)})


@pytest.mark.parametrize(
    ("returned", "cause"),
    [
        (lambda g: g[1:], "shape"),
        (lambda g: g * np.inf, "NaN"),
        (lambda g: g - g.mean(), "negative"),
        (np.zeros_like, "zero"),
    ],
)
def test_a_bad_allocation_is_named(returned, cause):
    with pytest.raises(InputError, match=f"Mine.allocate.*{cause}"):
        emulate(**FLAT, allocation=allocating(returned))


def test_an_allocation_beyond_the_limit_is_scaled_to_it_with_a_warning():
    found, report = precoders(**FLAT, allocation=allocating(lambda gains: 4 + 0 * gains))
    np.testing.assert_allclose(found, precoders(**FLAT, allocation="equal")[0], atol=1e-12)
    assert report["warning_codes"] == ["allocation_rescaled"] and "4 times" in report["warnings"][0]


def test_their_arithmetic_counts_only_if_they_state_it():
    class Stated(PrecodingScheme):
        def design(self, channel):
            return channel.conj().T

        def operations(self):
            return 100

    assert "arithmetic_not_counted" in emulate(**FLAT, mac_j=1e-12, precoder="schemes:Inverse")["warning_codes"]
    assert emulate(**OFDM, mac_j=1e-12, precoder=Stated)["power"]["operations"]["precoder"]["per_update"] == 600


@pytest.mark.slow
def test_in_one_sweep_with_the_shipped_ones_and_anew_once_the_file_changes(cqa):
    line = "sweep --json --antennas 16 --users 2 --trials 4 --precoder zf,schemes:Inverse"
    line += " --allocation waterfill,schemes:Filling"
    points = cqa(line).json["points"]
    assert [each["precoder"] for each in points] == ["zf"] * 2 + ["schemes:Inverse"] * 2
    assert [each["measured"] for each in points] == pytest.approx([points[0]["measured"]] * 4, rel=1e-4)
    Path("schemes.py").write_text(Path("schemes.py").read_text() + "# changed\n")
    assert cqa(line).json["resumed"] == 1


def test_in_a_budget_whose_flags_then_run_it(cqa):
    system = "--json --antennas 16 --users 2"
    choice = cqa(f"budget {system} --trials 4 --bits 3 --precoder mrt,schemes:Inverse").json["choice"]
    assert cqa(f"run {system} --samples 999 {choice['flags']}").json["precoder"]["method"] == "schemes:Inverse"


@pytest.mark.slow
def test_in_serve(start, rng):
    symbols, estimate, system = complex_normal(rng, 300, 4), complex_normal(rng, 4, 8), "--antennas 8 --users 2"
    flags = ("--precoder zf --allocation waterfill", "--precoder schemes:Inverse --allocation schemes:Filling")
    shipped, own = (serve_once(start, f"{system} {each}", symbols, estimate)[0] for each in flags)
    np.testing.assert_allclose(np.frombuffer(own, np.complex64), np.frombuffer(shipped, np.complex64), atol=1e-5)


def test_in_companions_lists(cqa):
    cqa("grc install --dir blocks --block schemes:Inverse")
    cqa("grc install --dir blocks --block schemes:Filling")
    fields = json.loads(Path("blocks/cqa_base_station.block.yml").read_text())["parameters"]
    last = {each["id"]: each["option_labels"][-1] for each in fields if "option_labels" in each}
    assert [last[name] for name in ("precoder", "allocation", "quantizer")] == [
        "schemes:Inverse",
        "schemes:Filling",
        "squid",
    ]


def test_in_gnu_radio(rng):
    need_gnuradio()
    from gnuradio import blocks, gr
    from gr_cqa.grc import native

    symbols, rates = complex_normal(rng, 8192, 4).astype(np.complex64), []
    for precoder in ("zf", "schemes:Inverse"):
        top, emulator = gr.top_block(), native("Emulator", antennas=8, users=2, precoder=precoder)
        top.connect(blocks.vector_source_c(symbols.ravel(), False, 4), emulator, blocks.null_sink(32))
        top.run()
        rates.append(emulator.report()["sum_rate"]["measured"])
        assert emulator.report()["precoder"]["method"] == precoder
    assert rates[1] == pytest.approx(rates[0], rel=1e-4)
