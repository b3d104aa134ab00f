"""What studies take beside a graph's settings. This module stays light: `cqa sweep --help` reads it."""

from ...blocks.parameters import MIN_ACLR_DB, SPEC
from ...blocks.parameters.kinds import SWITCH, TEXT, Kind, Parameter, integer, real


def _target(given: object) -> dict[str, float]:
    text = str(given).strip()
    value = real(1e-9, 1e9).convert(text.removesuffix("%"))
    return {"target_share": value / 100} if text.endswith("%") else {"target_rate": value}


TRIALS = Parameter("trials", integer(1, 10**9), None, "channels for each point (default: a file's, else 100; OFDM 10)")
WORKERS = Parameter("workers", integer(1, 4096), None, "local processes (default: one for each core)")
METRIC = Parameter(
    "metric",
    TEXT,
    None,
    "the figure to plot, by its JSON key or its column (default: net with pilots, qam, or measured)",
)
MAX_TRIALS = Parameter(
    "max_trials", integer(1, 10**9), None, "trials for a configuration close to a limit (default: 16 times the usual)"
)
TARGET = Parameter(
    "target_rate", Kind(_target, "a positive rate, or a share such as 95%"), None,
    "find the cheapest way to this many bit/s/Hz, or to a share of the unquantized rate, such as 95%",
)  # fmt: skip
LIMITS = (
    Parameter("max_dac_w", real(1e-12, 1e12), None, "find the best rate within this DAC power", "W"),
    MIN_ACLR_DB,
    Parameter("max_evm", real(1e-9, 1e9), None, "the largest EVM at any user", "per cent"),
    Parameter(
        "max_tx_evm",
        real(1e-9, 1e9),
        None,
        "the same without receiver noise; with --spec, the window's EVM",
        "per cent",
    ),
    Parameter("min_user_rate", real(0, 1e9), None, "the least mean rate of any user", "bit/s/Hz"),
    Parameter(
        "user_percentile",
        real(0.01, 99.99),
        None,
        "the limits on users' rates and EVM may fail for this share of the users, each counted in each update; 95 "
        "means the same as 5 (default: 5 where users are drawn anew; else every user's mean must pass)",
        "per cent",
    ),
    SPEC,
    Parameter("mixed", SWITCH, False, "mix resolutions across antennas for --target-rate too"),
)
