import csv
from pathlib import Path

import numpy as np
import pytest
from gr_cqa.studies.paper.claims import ordering, rate_gain, snr_gain, stays_close
from gr_cqa.studies.paper.curves import FIGURES, SNRS_DB, Curve
from support import emulate


@pytest.mark.slow
def test_the_figures_tables_and_verdicts(cqa):
    result = cqa("paper --out p --trials 20 --json").json
    assert len(result["figures"]) == 8 and all(Path("p", name).stat().st_size > 20_000 for name in result["figures"])
    page = Path("p/results.md").read_text()
    assert "| 5 | 0.18814 | 0.9983 | 16.7301 | 19.7404 |" in page and "| 12 | 10880 | 35840 |" in page
    assert f"| {64**2 * 72 + 64 * (32 * 256 + 288) + 64 * 256} |" in page
    verdicts = {each["claim"]: each["holds"] for each in result["verdicts"]}
    assert verdicts["DAC power saved from 12 to 6 bits"] and not verdicts["Order of the BD curves, 8×2"]
    assert verdicts["6-bit BD-MAAS beside unquantized water-filling"]
    assert [each["claim"][:25] for each in result["verdicts"] if not each["is_the_papers"]] == [
        "MAAS over equal power, BD"
    ]
    with open("p/conditions.csv") as file:
        gains = {tuple(row[:3]): [cell.split(" / ")[0] for cell in row[3:]] for row in csv.reader(file)}
    link = {"correlation": 0.91, "snr_db": -10, "bits": 6, "samples": 2 * 1024}  # a tenth of the trials
    zf, bd, maas = (
        emulate(precoder=precoder, allocation=allocation, **link)["sum_rate"]["paper"]
        for precoder, allocation in (("zf", "equal"), ("bd", "equal"), ("bd", "maas"))
    )
    found = gains["8×2", "0.91", "0"]
    assert len(gains) == 13 and [float(found[0]), float(found[3])] == pytest.approx(
        [100 * (bd / zf - 1), 100 * (maas / bd - 1)], abs=0.06
    )
    with open("p/curves.csv") as file:
        rows = {(row["figure"], row["curve"], row["snr_db"]): row for row in csv.DictReader(file)}
    row = rows["imperfect-rbd", "CQA-RBD, 2 bits, ICH", "5"]
    streamed = emulate(
        precoder="rbd", allocation="equal", bits=2, snr_db=5, correlation=0.91, csi_error=0.16, samples=20480
    )
    assert float(row["paper"]) == pytest.approx(streamed["sum_rate"]["paper"], rel=1e-5)
    assert float(row["bussgang"]) == pytest.approx(streamed["sum_rate"]["measured"], rel=0.01)


def test_verdicts_can_go_either_way():
    better, worse, line = Curve("bd"), Curve("zf"), SNRS_DB + 20
    rates = {better: {"paper": line + 3}, worse: {"paper": line}}
    assert [snr_gain(db, [(better, worse)])(rates, "paper")[1] for db in (3, 3.2)] == [True, False]
    assert [rate_gain(share, [(better, worse)])(rates, "paper")[1] for share in (0.3, 0.32)] == [True, False]
    assert not stays_close([(worse, better)])(rates, "paper")[1]
    assert stays_close([(better, worse)])(rates, "paper")[1]
    curves = FIGURES["rbd-5bits"][1]
    for slope, holds in ((-1, True), (1, False)):
        stacked = {curve: {"paper": np.full(11, 50.0 + slope * rank)} for rank, curve in enumerate(curves)}
        assert ordering("rbd-5bits")(stacked, "paper")[1] == holds
