"""A user's quantizer with a state of its own."""

import numpy as np
from gr_cqa.blocks import Quantizer


class Carrying(Quantizer):
    """Adds half of each antenna's last input to its next, at the same power. That is of no use, but easy to check."""

    def start(self):
        self.last = np.zeros((1, len(self.setup.bank.bits)), np.complex64)

    def choose(self, x, step):
        stream = np.concatenate([self.last, x])
        self.last = stream[-1:]
        return (x + stream[:-1] / 2) / np.float32(1.25**0.5)
