"""A researcher's own precoders and allocation, and a monitor with a figure of its own."""

import numpy as np
from gr_cqa.blocks import AllocationScheme, Block, Figure, Parameter, Port, PrecodingScheme, real


class Inverse(PrecodingScheme):
    def design(self, channel):
        return 7 * np.linalg.pinv(channel)


class Wiener(PrecodingScheme):
    def design(self, channel):
        return channel.conj().T @ np.linalg.inv(channel @ channel.conj().T + self.setup.noise * np.eye(len(channel)))


class Filling(AllocationScheme):
    def allocate(self, gains):
        floors = self.setup.noise / gains**2
        levels = (len(gains) + np.cumsum(np.sort(floors))) / np.arange(1, len(gains) + 1)
        return np.maximum(levels[levels > np.sort(floors)][-1] - floors, 0)


class Error(Block):
    """The DACs' step, as the floor that it leaves: −6 dB for each bit."""

    role, inputs = "monitor", (Port("state", "updates", "float64"),)
    figures = (Figure("error.floor_db", "error floor", "dB", better="lower", interval="exact"),)
    offset_db = Parameter("offset_db", real(-100, 100), 0.0, "added to the figure")

    def start(self):
        self.gamma = 0.0

    def process(self, span, state):
        self.gamma = state.value[-1, 0] if len(state) else self.gamma
        return {}

    def report(self):
        floor_db = 10 * np.log10(self.gamma**2 / 6) + self.offset_db if self.gamma else None
        return {"error": {"floor_db": floor_db, "undeclared": floor_db, "offset_db": self.offset_db}}
