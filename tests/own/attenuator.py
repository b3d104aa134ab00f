"""A user's block for the transmit path, written as release 0.1.0 would have it: it declares no role or shape."""

from gr_cqa.blocks import Block, Parameter, Port, real


class Attenuator(Block):
    inputs, outputs = (Port("x"),), (Port("y"),)
    gain = Parameter("gain", real(0, 1), 1.0, "amplitude gain")

    def process(self, span, x):
        return {"y": self.gain * x}
