"""What reports hold, declared once. Text reports, the reference, sweeps, budgets and plots all come from this."""

from collections.abc import Iterable, Iterator
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal

from ...common.errors import InputError

EXACT, OVER_TRIALS = "exact", "trials"


@dataclass(frozen=True)
class Figure:
    """A number in a block's report. List a block's in its class attribute `figures`.

    `key` is the way to it in the JSON report, as in `peaks.highest_db`. `interval` says how far chance moves it: the
    key of the half-width of its 95 % interval, or "exact" if chance has no part in it, or None if that is unknown.
    """

    key: str
    label: str
    unit: str = ""
    _: KW_ONLY
    better: Literal["higher", "lower"] | None = None
    interval: str | None = None
    is_logarithmic: bool = False  # in plots
    column: str = ""  # its name in a study's rows; by default the key

    def __post_init__(self) -> None:
        if self.better not in ("higher", "lower", None):
            raise InputError(f'figure {self.key!r}: better must be "higher", "lower" or None, got {self.better!r}')
        object.__setattr__(self, "column", self.column or self.key)

    @property
    def title(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    @property
    def interval_column(self) -> str | None:
        return None if self.interval in (None, EXACT) else f"{self.column}_ci95"


def declared_figures(kind: type | None) -> list[Figure]:
    """Those of a class and its bases. A user's class may use the name `figures` for something else."""
    listed = (vars(base).get("figures") for base in reversed(kind.__mro__ if kind else ()))
    members = (each for some in listed for each in (some if isinstance(some, tuple | list) else [some]))
    return list({each.key: each for each in members if isinstance(each, Figure)}.values())


def look_up(report: Any, key: str) -> Any:
    """The value at a key such as `sum_rate.measured` or `user_rates.measured.0`; None if there is none."""
    while key and isinstance(report, dict | list):
        if isinstance(report, dict) and key in report:
            return report[key]
        first, _, key = key.partition(".")
        entries = report if isinstance(report, dict) else {str(i): each for i, each in enumerate(report)}
        report = entries.get(first)
    return None if key else report


def are_users_drawn(report: dict[str, Any]) -> bool:
    """Anew for each update. An entry of a list such as `user_rates.measured` is then a mean over many users."""
    return bool(look_up(report, "channel.pool") or any(look_up(report, "channel.sector_deg") or ()))


def leaves(report: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each value that is no table, with its key."""
    for name, value in report.items():
        yield from leaves(value, f"{prefix}{name}.") if isinstance(value, dict) else [(prefix + name, value)]


class FigureIndex:
    """The figures that a study can be asked for. `taken` are the names that its rows use for something else."""

    def __init__(self, own: Iterable[Figure] = (), taken: Iterable[str] = ()) -> None:
        self._taken = set(taken)
        self._declared = {each.key: each for each in (*SHIPPED, *own)}
        self.own = [self.find(key) for key, each in self._declared.items() if each not in SHIPPED]

    def declares(self, figure: Figure) -> bool:
        return figure.key in self._declared

    def find(self, name: str) -> Figure:
        """By its key or its column. Any other key of a report is a figure too, of which nothing more is known."""
        by_column = {each.column: each for each in self._declared.values()}
        figure = self._declared.get(name) or by_column.get(name) or Figure(name, name)
        # A block may well report a value under its setting's name, or under that of one of our columns.
        is_ours = any(figure.column == each.column and figure != each for each in SHIPPED)
        return replace(figure, column=f"report.{figure.key}") if is_ours or figure.column in self._taken else figure


def _declare(key: str, label: str, unit: str, better: Any, interval: str | None = None, column: str = "") -> Figure:
    column = column or key.rpartition(".")[2]
    return Figure(key, label, unit, better=better, interval=interval, column=column)


def _rate(key: str, label: str, column: str = "") -> Figure:
    return _declare(key, label, "bit/s/Hz", "higher", OVER_TRIALS, column)


def _evm(name: str, label: str) -> Figure:
    return _declare(f"probe.{name}", label, "%", "lower", OVER_TRIALS)


def _ber(name: str, label: str, column: str) -> Figure:
    return replace(_declare(f"probe.{name}", label, "", "lower", f"probe.{name}_ci95", column), is_logarithmic=True)


def _watts(name: str, label: str) -> Figure:
    return _declare(f"power.{name}", label, "W", "lower", EXACT)


SUM_RATES = (
    _rate("sum_rate.measured", "measured sum rate"),
    _rate("sum_rate.bussgang", "Bussgang sum rate"),
    _rate("sum_rate.paper", "sum rate by the paper's formula"),
    _rate("sum_rate.qam", "sum rate of the QAM symbols"),
    _rate("sum_rate.net", "sum rate net of pilots"),
)
# Switching streams off flatters the second, so the name `ber` stands for the first.
BER = _ber("overall_ber", "bit error rate over all bits", "ber")
SENT_BER = _ber("ber", "bit error rate of the streams that had power", "sent_ber")
QUALITY = (
    _evm("evm_percent", "EVM"),
    _evm("worst_evm_percent", "EVM of the worst user"),
    _evm("tx_evm_percent", "transmitter's EVM"),
    _evm("worst_tx_evm_percent", "transmitter's EVM at the worst user"),
    BER,
    SENT_BER,
)
# These are lists, with an entry for each user.
USER_RATES = {
    name: _rate(f"user_rates.{name}", f"each user's {name} rate", f"user_rates.{name}")
    for name in ("measured", "bussgang", "qam", "net")
}
USER_EVM, USER_TX_EVM = _evm("user_evm_percent", "each user's EVM"), _evm("user_tx_evm_percent", "each user's tx EVM")
PER_USER = (*USER_RATES.values(), USER_EVM, USER_TX_EVM)
# Each user in each update counts as one. A figure maps to what it is a percentile of (for QAM, qam), and which.
PERCENTILES = {
    _declare(f"probe.{name}", label, of.unit, of.better, f"probe.{name}_ci95"): (of, percent)
    for name, label, of, percent in (
        ("p5_user_rate", "5th percentile of the users' rates", USER_RATES["measured"], 5),
        ("median_user_rate", "median of the users' rates", USER_RATES["measured"], 50),
        ("median_evm_percent", "median of the users' EVM", USER_EVM, 50),
        ("p95_evm_percent", "95th percentile of the users' EVM", USER_EVM, 95),
        ("median_tx_evm_percent", "median of the users' tx EVM", USER_TX_EVM, 50),
        ("p95_tx_evm_percent", "95th percentile of the users' tx EVM", USER_TX_EVM, 95),
    )
}
# A transmitter's watts by where they go. Other RF is the mixers, the filters and the oscillator.
WATTS = {"dac_w": "DACs", "link_w": "links", "dsp_w": "arithmetic", "amplifier_w": "amplifiers", "other_w": "other RF"}
POWER = (
    *(_watts(name, f"power of the {where}") for name, where in WATTS.items()),
    _watts("transmitter_w", "power of the whole transmitter"),
    _declare("power.operations_per_s", "complex multiply-adds", "1/s", "lower", EXACT),
    _declare("power.bits_per_joule", "bits per joule of DAC energy", "", "higher"),
    _declare("power.bits_per_dac_joule", "bits per joule of DAC energy", "", "higher"),
    _declare("power.bits_per_transmitter_joule", "bits per joule of the whole transmitter", "", "higher"),
)
CONVERSION = (
    _declare("dac.delta", "Bussgang factor δ", "", "higher", EXACT),
    _declare("dac.clipped_fraction", "share of I and Q values that were clipped", "", "lower"),
)
AMPLIFIERS = (
    _declare("amplifier.radiated_w", "power that leaves the amplifiers", "W", "higher", None, "amplifier.radiated_w"),
    _declare("amplifier.fit.error_db", "error of a measured amplifier's model", "dB", "lower", EXACT, "fit_error_db"),
)
ALLOCATION = (_declare("allocation.fallbacks", "updates in which MAAS had no real root", "", None),)
ACLR = _declare("aclr_db.filtered", "ACLR after the filter", "dB", "higher", "aclr_db.ci95", "aclr_filtered_db")
SECOND_ACLR = _declare(
    "aclr_db.filtered_second", "second ACLR after the filter", "dB", "higher", None, "aclr_second_db"
)
MASK_MARGIN = _declare(
    "emission.margin_db", "margin under the emission mask", "dB", "higher", "emission.ci95", "emission_margin_db"
)
WINDOW_EVM = _declare(
    "probe.window_evm_percent", "transmitter's EVM at the window's worse end", "%", "lower", "probe.window_evm_ci95"
)
USER_WINDOW_EVM = _declare("probe.user_window_evm_percent", "each user's EVM over the window", "%", "lower")
WINDOW = (WINDOW_EVM, USER_WINDOW_EVM)
SPECTRUM = (
    _declare("aclr_db.dac", "ACLR at the DACs", "dB", "higher", None, "aclr_dac_db"),
    ACLR,
    SECOND_ACLR,
    _declare(
        "out_of_band_share.samples", "share of the power outside the band", "", "lower", None, "out_of_band_share"
    ),
    _declare("papr_db", "PAPR of the DAC samples", "dB", "lower"),
    _declare("aclr_db.worst_antenna", "ACLR of the worst antenna", "dB", "higher", None, "aclr_worst_antenna_db"),
    MASK_MARGIN,
    _declare("filtered_papr.db", "PAPR at 10⁻⁴ after the filter", "dB", "lower", None, "papr_filtered_db"),
)
PEAK_LEVEL = _declare(
    "peak_reducer.level_db", "level that peak reduction aimed at", "dB", "lower", None, "peak_level_db"
)
PEAKS = (
    PEAK_LEVEL,
    _declare("peak_reducer.evm_percent", "EVM that peak reduction causes", "%", "lower", None, "peak_evm_percent"),
    _declare(
        "peak_reducer.power_share", "share of the power that cancels peaks", "", "lower", None, "peak_power_share"
    ),
)


def _gain(kind: str, label: str, better: Any) -> Figure:
    key = f"pattern.{kind}_gain"
    return _declare(f"{key}_db", f"{label} direction, over its mean", "dB", better, f"{key}_ci95")


LEAKAGE_GAIN = _gain("leakage", "leakage in its worst", "lower")
PATTERN = (
    _gain("signal", "signal in its strongest", None),
    _gain("distortion", "in-band distortion in its worst", "lower"),
    LEAKAGE_GAIN,
    _declare("pattern.leakage_gain_at_most_db", "upper estimate of the leakage's gain", "dB", "lower"),
)
BANDWIDTH = _declare("sampled.bandwidth", "occupied band of a sampled waveform", "Hz", None, EXACT, "occupied_hz")
RESPONSE = _declare("sampled.response_samples", "longest response that a user hears of its stream", "samples", "lower")
# A study works these out, and `user_rates.net` too; a run's report does not have them.
OF_STUDIES = (
    _rate("least_user_rate", "rate of the weakest user"),
    _declare("pilot_share", "share of the time that pilots take", "", None, EXACT),
)
# Every study has these.
COLUMNS = (*SUM_RATES, *QUALITY, *POWER, *CONVERSION, *ALLOCATION, *SPECTRUM, WINDOW_EVM, *OF_STUDIES, *PERCENTILES)
SHIPPED = (*COLUMNS, *AMPLIFIERS, *PER_USER, USER_WINDOW_EVM, *PEAKS, *PATTERN, BANDWIDTH, RESPONSE)
IN_TABLES = (BER, ACLR, SECOND_ACLR, MASK_MARGIN)  # a sweep prints these beside the rates, where there are any
