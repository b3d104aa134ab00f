"""Four of srsRAN's LTE transmitters and four of its receivers share one quantized array."""

import contextlib
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from manual import check_cells, table
from multipath import FROM_PATHS, LTE_BAND, draw_taps, flags
from support import free_port, report_of

pytestmark = pytest.mark.skipif(
    not (shutil.which("pdsch_enodeb") and shutil.which("pdsch_ue")),
    reason="needs srsRAN 4G's pdsch_enodeb and pdsch_ue on the PATH",
)
SUBFRAMES = 800


def rate_and_block_errors(start, rng, **settings):
    """Each user's errors in percent, over the second half of the run: a receiver first has to settle on its carrier."""
    draw_taps(rng)
    first = free_port(8)
    words = flags(FROM_PATHS | {"snr_db": 17.3, "precoder": "zf", "allocation": "equal", "probe_every": 1} | settings)
    server = start(
        f"serve --json --per-user --symbols-in {first} --rx-out {first + 4}", *words, "--samples", 7680 * SUBFRAMES
    )
    with contextlib.ExitStack() as stack:

        def launch(line, port, log):
            line = f"stdbuf -oL {line} -Q -I zmq -a {port},base_srate=7.68e6"
            process = subprocess.Popen(line.split(), stdin=subprocess.PIPE, stdout=stack.enter_context(open(log, "w")))
            stack.enter_context(process)
            stack.callback(process.kill)

        for user in range(4):
            launch(
                f"pdsch_enodeb -p 25 -m 20 -c {user + 1}", f"tx_port=tcp://127.0.0.1:{first + user}", f"cell{user}.log"
            )
            launch("pdsch_ue -f 2.4e9 -r 1234", f"rx_port=tcp://127.0.0.1:{first + 4 + user}", f"ue{user}.log")
        report = report_of(server)
    assert report["sampled"]["bandwidth"] == pytest.approx(LTE_BAND, rel=0.02)
    logs = [Path(f"ue{user}.log").read_text() for user in range(4)]
    assert [re.findall(r"PCI: +(\d+)", log)[-1] for log in logs] == ["1", "2", "3", "4"]
    so_far = [list(map(float, re.findall(r"PDSCH-BLER: +([\d.]+)%", log))) for log in logs]  # once in every frame
    assert min(map(len, so_far)) > SUBFRAMES / 20
    return report["sum_rate"]["measured"], [2 * each[-1] - each[len(each) // 2] for each in so_far]


@pytest.mark.parametrize("bits", [1, 2, 3])
@pytest.mark.parametrize("quantizer", ["nearest", "shaped"])
def test_block_errors_are_those_in_the_manual(start, rng, quantizer, bits):
    rate, found = rate_and_block_errors(start, rng, quantizer=quantizer, bits=bits)
    print(rate, found)
    row = next(row for row in table("sampled", "srsran") if row[0].startswith(str(bits)))
    shown_rate, shown_errors = row[1:3] if quantizer == "nearest" else row[3:5]
    check_cells([shown_rate], rate, share=0.03)  # the senders' data and first levels differ from run to run
    assert max(found) == pytest.approx(float(shown_errors.removesuffix(" %")), abs=3)
