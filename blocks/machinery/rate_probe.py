"""What the narrowband and the OFDM probe have in common."""

from typing import NamedTuple

import numpy as np

from ..ports import Port, Signal, Updates
from .system import UserBlock


class Rates(NamedTuple):
    """The sum rates of one window, which is counted in symbol vectors. NaN stands for no prediction."""

    start: int
    samples: int
    paper: float
    bussgang: float
    measured: float


class RateProbe(UserBlock):
    outputs = (
        Port(
            "rates",
            "updates",
            "float64",
            shape="3",
            carries=("samples",),
            help="the paper, bussgang and measured sum rates of each window, from its first sample",
        ),
    )
    role = "probe"

    # Why the predicted rates do not apply. A plan sets this where the graph is not what they model.
    no_prediction: str | None = None

    def prepare(self, **inputs: Signal) -> dict[str, Signal]:
        self.no_prediction = None
        return super().prepare(**inputs)


def rate_updates(windows: list[Rates]) -> Updates:
    table = np.array(windows, float).reshape(-1, len(Rates._fields))
    return Updates(table[:, 0], table[:, 2:].copy(), samples=table[:, 1].astype(np.int64))
