"""Every warning has a code, by whatever way it comes. The `cqa` fixture checks that of each report, too."""

import re

import numpy as np
import pytest
from gr_cqa.blocks import Block, Port
from gr_cqa.common.notices import Warn
from gr_cqa.flowgraphs import load_graph
from gr_cqa.flowgraphs.live.health import WarningLog
from gr_cqa.flowgraphs.serving.faults import Faults
from gr_cqa.flowgraphs.wire.pdu import flat_report
from reference import complex_normal
from support import ROOT, assert_coded, serve_once

SOURCE = [
    path
    for folder in ("hw_models", "blocks", "flowgraphs", "studies", "grc", "cli")
    for path in (ROOT / folder).rglob("*.py")
]


def test_every_code_is_in_use():
    used = {name for path in SOURCE for name in re.findall(r"\bWarn\.(\w+)", path.read_text())}
    assert used | Faults().counts.keys() == Warn.__members__.keys() == {each.name for each in Warn}


class Grumbler(Block):
    inputs = (Port("x"),)

    def process(self, span, x):
        self.warn("with a code", "my_code")
        self.warn("without one")
        return {}


@pytest.mark.parametrize("transport", ["direct", "inproc", "ipc"])
def test_codes_stand_beside_plain_texts_under_every_runner(transport):
    graph = load_graph(samples=2048, coherence=3, refine=2, transport=transport)
    graph.add("mine", Grumbler(), x="dac.tx")
    report = graph.run()
    coded = dict(zip(report["warning_codes"], report["warnings"], strict=True))
    assert (coded["my_code"], coded["other"]) == ("with a code", "without one")
    assert "--refine" in coded["unused_setting"] and "no rate" in coded["no_rate"]
    assert {type(text) for text in report["warnings"]} == {str}


def test_a_server_has_them_in_its_report_and_for_gnu_radio(start, rng):
    _, report = serve_once(start, "--antennas 8 --users 2", 9 * complex_normal(rng, 999, 4), complex_normal(rng, 4, 8))
    assert_coded(report)
    assert {"input_level", "saturated"} <= set(flat_report(report)["warning_codes"])


def test_a_sweep_keeps_them_through_its_file(cqa):
    np.save("h | 1.npy", np.eye(4, 8) + 0j)
    first, again = (cqa("sweep --json --trials 2 --refine 1 --channel", "h | 1.npy").json for _ in range(2))
    assert again["resumed"] == 1 and again["points"] == first["points"]
    assert {"unused_setting", "users_assumed"} <= set(again["points"][0]["warning_codes"])


def test_a_log_goes_by_code_and_subject_and_not_by_the_words():
    logged = []
    log, first, other = WarningLog(logged.append), Warn.user_lost("one way", "0"), Warn.user_lost("one way!", "1")
    both = [Warn.axes_guessed("this"), Warn.axes_guessed("and that")]
    log.tell([first, *both])
    assert log.tell([Warn.user_lost("quite another way", "0"), other, *both]) == [first, other, *both]
    assert logged == [first, *both, other]
