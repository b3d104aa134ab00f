"""Holds up a sweep's later points for as long as a file named `hold` lies beside this one."""

import time
from pathlib import Path

from gr_cqa.blocks import Block, Parameter, Port, real


class Gate(Block):
    inputs = (Port("x"),)
    snr_db = Parameter("snr_db", real(-100, 100), 0.0, "points above −8 dB wait")

    def process(self, span, x):
        for _ in range(12_000):
            if self.snr_db <= -8 or not Path(__file__).with_name("hold").exists():
                break
            time.sleep(0.01)
        return {}
