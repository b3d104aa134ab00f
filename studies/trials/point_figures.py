"""What a study keeps of one run: its report, and how each figure varies from trial to trial."""

import math
from typing import Any

import numpy as np

from ...blocks.core.ports import Updates
from ...blocks.figures import (
    COLUMNS,
    EXACT,
    OVER_TRIALS,
    PER_USER,
    USER_EVM,
    USER_RATES,
    USER_TX_EVM,
    Figure,
    are_users_drawn,
    look_up,
)
from ...blocks.measure.ber import BitCounts, ber_figures
from ...blocks.measure.percentiles import percentile_figures, user_values, weighted
from ...blocks.measure.tally import UserFigures
from ...common.errors import InputError
from ...common.intervals import half_width, percentile_of
from ...common.plain import plain
from ...flowgraphs.reporting.report import pilot_share
from ...flowgraphs.reporting.watts import rated_hertz

Result = dict[str, Any]

# What a budget needs beside the figures. A DAC or a probe of the user's own may report less than ours.
_FACTS = {
    **{name: f"power.{name}" for name in ("dac_w_range", "mac_j", "uncounted", "delivered_share")},
    "filter_w_per_order": "power.filter_w_per_order",  # None where the order costs nothing
    **{name: name for name in ("spectrum", "warnings", "warning_codes")},
    "power_model": "power.model",
    "dac_rate": "power.sample_rate",
    "unserved_users": "allocation.unserved_users",
}


def percentile(result: Result, figure: Figure, percent: float) -> tuple[float, float | None]:
    """Of a figure that each user has, over all users in all trials, with the half-width of its 95 % interval.

    A user without power has rate 0 and an infinite EVM. The value is NaN where the run has no such figure. The
    half-width is None where there are too few to tell, and infinite where the interval reaches users without power.
    """
    if not 0 <= percent <= 100:
        raise InputError(f"a percentile lies between 0 and 100, got {percent:g}")
    if figure.key in result["by_user"]:
        return percentile_of(result["by_user"][figure.key], percent)
    # A probe of the user's own may give only the means, which are not users' where those are drawn.
    means = look_up(result["report"], figure.key)
    if not isinstance(means, list) or are_users_drawn(result["report"]):
        return math.nan, None
    worst = math.inf if figure.better == "lower" else 0.0
    is_known = any(each is not None for each in means)
    return percentile_of(np.array([[worst if each is None else each for each in means * is_known]], float), percent)


def read(result: Result, figure: Figure) -> list[tuple[float, float | None]]:
    """A figure's value, or each of a list's, with the half-width of its interval. NaN stands for no value.

    Where users are drawn anew, a list's entries are no users, so the worst user that was drawn stands for them.
    """
    if figure in PER_USER and are_users_drawn(result["report"]):
        worst, _ = percentile(result, figure, 100 if figure.better == "lower" else 0)
        return [(worst if math.isfinite(worst) else math.nan, None)]
    found = look_up(result["report"], figure.key)
    values = found if isinstance(found, list) and found else [None if found == [] else found]
    if not all(isinstance(value, int | float | None) for value in values):
        inner = (
            f"; name one of {', '.join(f'{figure.key}.{name}' for name in found)}" if isinstance(found, dict) else ""
        )
        raise InputError(f"{figure.key} is not a number in the report{inner}")
    if figure.interval == OVER_TRIALS:
        widths = result["intervals"].get(figure.key)
    else:
        widths = 0.0 if figure.interval == EXACT else figure.interval and look_up(result["report"], figure.interval)
    widths = widths if isinstance(widths, list) and len(widths) == len(values) else [widths] * len(values)
    return [
        (math.nan, None) if value is None else (value, width if isinstance(width, int | float) else None)
        for value, width in zip(values, widths, strict=True)
    ]


def cells(result: Result, figure: Figure) -> dict[str, float | None]:
    """A figure in a row: its value, and its interval if it has one. Of a list, the worst entry stands for all."""
    entries, sign = read(result, figure), -1 if figure.better == "lower" else 1
    if len(entries) > 1 and figure.better is None:  # nothing says which is the worst
        entries = [(math.nan, None)]
    value, width = min(entries, key=lambda entry: -math.inf if math.isnan(entry[0]) else sign * entry[0])
    found = {figure.column: None if math.isnan(value) else value + 0}  # a truth value counts as 0 or 1
    return found | ({figure.interval_column: width} if figure.interval_column else {})


def _by_trial(windows: Updates, trial: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The mean of each trial, for values with the windows on axis 0."""
    numbers, place = np.unique(trial, return_inverse=True)
    sizes = windows.extra.get("samples", np.ones(len(windows))).reshape(-1, *[1] * (values.ndim - 1))
    sums, counts = (np.zeros((len(numbers), *each.shape[1:])) for each in (values, sizes))
    np.add.at(sums, place, sizes * values)
    np.add.at(counts, place, sizes)
    return sums / counts


def _evm_by_trial(percent: Any, error: np.ndarray, streams: np.ndarray) -> np.ndarray:
    """To first order, how far each trial moves the root of the ratio of the two means."""
    evm, mean_streams = np.array(percent, float) / 100, streams.sum(axis=0) / max(len(error), 1)
    return 100 * (error - evm**2 * streams) / np.maximum(2 * evm * mean_streams, 1e-30)


def _series(report: dict[str, Any], windows: Updates, trial: np.ndarray) -> dict[str, np.ndarray]:
    """Figures by their keys, with the trials on axis 0 and any users on axis 1."""
    qam = windows.extra.get("qam", np.full(len(windows), np.nan))
    rates = _by_trial(windows, trial, np.column_stack([windows.value[:, :3], qam])).T
    series = {
        f"sum_rate.{name}": each for name, each in zip(("paper", "bussgang", "measured", "qam"), rates, strict=True)
    }
    if "_users" in windows.extra:
        bussgang, *rest = _by_trial(windows, trial, windows.extra["_users"]).swapaxes(0, 1)
        own = UserFigures(*rest)
        series |= {"user_rates.bussgang": bussgang, "user_rates.measured": own.measured, "user_rates.qam": own.qam}
        for name, error in (("evm_percent", own.error), ("tx_evm_percent", own.tx_error)):
            each, whole = (look_up(report, f"probe.{prefix}{name}") for prefix in ("user_", ""))
            series[f"probe.user_{name}"] = _evm_by_trial(each, error, own.streams)
            series[f"probe.{name}"] = _evm_by_trial(whole, error.sum(axis=1), own.streams.sum(axis=1))
            series[f"probe.worst_{name}"] = series[f"probe.user_{name}"][:, np.array(each or [0], float).argmax()]
    return series


def _by_user(report: dict[str, Any], windows: Updates, trial: np.ndarray) -> dict[str, np.ndarray]:
    """The users' figures that the report has, by their keys, as (trials, users)."""
    if "_users" not in windows.extra or not len(windows):
        return {}
    (numbers, place), each = np.unique(trial, return_inverse=True), weighted(windows)
    sums = np.zeros((len(numbers), *each.shape[1:]))
    np.add.at(sums, place, each)
    return {figure.key: values for figure, values in user_values(sums).items() if look_up(report, figure.key)}


def _probe_intervals(
    by_user: dict[str, np.ndarray], headline: str, windows: Updates, trial: np.ndarray
) -> dict[str, Any]:
    """The probe takes each update for a new channel, but a study knows where a file repeats."""
    rates = by_user[USER_RATES[headline].key]
    found = percentile_figures(rates, *(by_user.get(each.key, rates + np.nan) for each in (USER_EVM, USER_TX_EVM)))
    order = np.argsort(trial, kind="stable")
    found |= ber_figures(BitCounts().added(windows.extra["_bits"][order], trial[order].tolist()).products)
    return {name: width for name, width in found.items() if name.endswith("_ci95")}


def point_figures(report: dict[str, Any], windows: Updates, trial: np.ndarray) -> Result:
    """`windows` are those of the probe's `rates` port, and `trial` says to which trial each belongs."""
    series, share = _series(report, windows, trial), pilot_share(report)
    headline = "measured" if report["sum_rate"]["qam"] is None else "qam"
    users = np.array(look_up(report, f"user_rates.{headline}") or [None], float)
    for section in ("sum_rate", "user_rates"):
        if f"{section}.{headline}" in series:
            series[f"{section}.net"] = (1 - share) * series[f"{section}.{headline}"]
    if "user_rates.net" in series:
        series["least_user_rate"] = series[f"user_rates.{headline}"][:, users.argmin()]
    timeless = {name: value for name, value in report["stream"].items() if name not in ("seconds", "samples_per_s")}
    report = {name: section for name, section in report.items() if name != "live"} | {"stream": timeless}
    report["user_rates"] = report.get("user_rates", {}) | {"net": plain((1 - share) * users)}
    by_user, least = _by_user(report, windows, trial), plain(users.min())
    if USER_RATES[headline].key in by_user:
        by_user[USER_RATES["net"].key] = (1 - share) * by_user[USER_RATES[headline].key]
        report["probe"] = report["probe"] | _probe_intervals(by_user, headline, windows, trial)
    if are_users_drawn(report):  # the worst of those that were drawn has no interval
        least = look_up(report, "probe.over_updates.least_user_rate")
        for key in "least_user_rate", "probe.worst_evm_percent", "probe.worst_tx_evm_percent":
            series.pop(key, None)
    result = {name: look_up(report, key) for name, key in _FACTS.items()} | {
        "rated_hertz": rated_hertz(report),
        "report": report | {"least_user_rate": least, "pilot_share": share},
        "by_user": by_user,
        "intervals": {
            key: half_width(values) if values.ndim == 1 else list(map(half_width, values.T))
            for key, values in series.items()
        },
        "by_trial": {
            key.removeprefix("sum_rate."): each for key, each in series.items() if key.startswith("sum_rate.")
        },
    }
    return result | {name: value for figure in COLUMNS for name, value in cells(result, figure).items()}
