"""A setting that has no effect warns, and one that has an effect does not."""

import numpy as np
import pytest
from gr_cqa.blocks import Dac, Precoder
from reference import complex_normal
from support import serve_once

SMALL = "--antennas 8 --users 2 --json"
OFDM = "--waveform ofdm --fft-size 32"


@pytest.fixture(autouse=True)
def files(in_scratch_folder, rng):
    np.save("h.npy", 3 * complex_normal(rng, 4, 8))
    np.save("s.npy", complex_normal(rng, 900, 4))


def in_vain(warnings):
    return [text for text in warnings if "has no effect" in text]


def figures(report):
    return (
        [report.get(name) for name in ("sum_rate", "aclr_db")],
        report["dac"]["antenna_power"],
        report["power"]["dac_w"],
    )


@pytest.mark.parametrize(
    ("setting", "idle", "active"),
    [
        ("--refine 2", "", "--quantizer shaped --bits 2"),
        ("--refine 2", "--quantizer squid --bits 1", "--quantizer shaped --bits 1"),
        ("--gamma 0.1", "--bits inf", ""),
        ("--quantizer shaped", "--bits inf --precoder rbd-aware", "--bits 2"),
        ("--dac-constant 1e-12", "--bits inf", ""),
        ("--profile walden", "--bits inf", ""),
        ("--normalize none", "", "--channel h.npy"),
        ("--normalize none", OFDM, f"{OFDM} --channel h.npy"),
        ("--coherence 100", "--channel h.npy --modulation qpsk transmitter", "--channel h.npy --csi-error 0.1"),
        ("--modulation qpsk", "transmitter --symbols s.npy", "transmitter"),
        ("--delay-spread 1e-6", f"{OFDM} --delay-profile flat", OFDM),
        ("--filter-cutoff 2", f"{OFDM} --filter-order 0", OFDM),
        ("--refine 2", f"{OFDM} --quantizer shaped --bits 2 --min-aclr-db 20", f"{OFDM} --quantizer shaped --bits 2"),
        ("--filter-order 3", f"{OFDM} transmitter", OFDM),
        ("--allocation optimal", "--precoder rbd-aware", "--bits 6 --snr-db 0"),
        ("--set precoder.bits=1", "", "--precoder rbd-aware"),
        ("--set dac.input_power=4", "", None),
        ("--latency-ms 5", "", None),
        ("--keys k", "--transport direct", None),
    ],
)
def test_a_setting_warns_exactly_where_it_changes_nothing(cqa, setting, idle, active):
    name = setting.split()[-1].split("=")[0] if "--set" in setting else setting.split()[0][2:].replace("-", "_")
    for flags, is_idle in ((idle, True), (active, False)):
        if flags is not None:
            without, report = (cqa(f"run {flags} {SMALL} --samples 900 {more}").json for more in ("", setting))
            assert (figures(report) == figures(without)) == is_idle and not in_vain(without["warnings"])
            assert [text.split()[0] for text in in_vain(report["warnings"])] == ([name] if is_idle else [])


@pytest.mark.slow
def test_a_study_warns_only_if_the_setting_matters_at_no_point(cqa):
    for number, command in enumerate(["sweep --out {}.csv", "budget"]):
        line = f"{command.format(number)} {SMALL} --trials 1 --bits 2 --workers 1 --refine 1 --profile walden"
        assert not in_vain(cqa(f"{line} --quantizer nearest,shaped").json["warnings"])
        assert [text.split()[0] for text in in_vain(cqa(f"{line} --seed 1").json["warnings"])] == ["refine"]
    assert "--mixed" in in_vain(cqa(f"budget {SMALL} --trials 1 --bits 2 --mixed").json["warnings"])[0]


@pytest.mark.slow
def test_serve_warns_of_its_own_flags(start):
    symbols, system = np.load("s.npy"), "--antennas 8 --users 2"
    report = serve_once(start, f"{system} --coherence 9 --csi-error 0.1 --full-scale 2", symbols, np.load("h.npy"))[1]
    assert {text.split()[0] for text in in_vain(report["warnings"])} == {"coherence", "csi_error"}
    report = serve_once(start, "--channel h.npy --csi-lockstep --modulation qpsk", symbols)[1]
    assert [text.split()[0] for text in in_vain(report["warnings"])] == ["--csi-lockstep"]


def test_a_block_called_alone_warns_but_not_of_what_it_is_only_told():
    dac, precoder = Dac(refine=2), Precoder(bits=3, snr_db=20)
    dac(x=np.ones((3, 4)))
    precoder(estimate=np.eye(4))
    assert len(in_vain(dac.warnings)) == 1 and not precoder.warnings
