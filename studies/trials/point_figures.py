"""What a study keeps of one run: the report's figures under flat names, and how they vary from trial to trial."""

from typing import Any

import numpy as np

from ...blocks.core.ports import Updates
from ...blocks.measure.tally import UserFigures
from ...common.intervals import half_width
from ...common.names import WATTS
from ...flowgraphs.reporting.report import pilot_share

RATES = ("paper", "bussgang", "measured", "qam")
_EVMS = ("evm_percent", "tx_evm_percent")
# Each figure's section and key in the report. A DAC or a probe of the user's own may report less than ours.
_FIGURES = {
    **{name: ("probe", name) for name in (*_EVMS, *(f"worst_{name}" for name in _EVMS), "ber")},
    **{name: ("power", name) for name in (*WATTS, "transmitter_w", "dac_w_range", "mac_j", "operations_per_s")},
    **{name: ("power", name) for name in ("bits_per_joule", "bits_per_dac_joule", "bits_per_transmitter_joule")},
    **{name: ("dac", name) for name in ("delta", "clipped_fraction")},
    **{name: ("allocation", name) for name in ("fallbacks", "unserved_users")},
    "aclr_dac_db": ("aclr_db", "dac"),
    "aclr_filtered_db": ("aclr_db", "filtered"),
    "aclr_second_db": ("aclr_db", "filtered_second"),
    "aclr_ci95": ("aclr_db", "ci95"),
    "out_of_band_share": ("out_of_band_share", "samples"),
    "power_model": ("power", "model"),
    "dac_rate": ("power", "sample_rate"),
    "symbol_rate": ("stream", "symbol_rate"),
}


def _by_trial(windows: Updates, trial: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The mean of each trial, for values with the windows on axis 0."""
    numbers, place = np.unique(trial, return_inverse=True)
    sizes = windows.extra.get("samples", np.ones(len(windows))).reshape(-1, *[1] * (values.ndim - 1))
    sums, counts = (np.zeros((len(numbers), *each.shape[1:])) for each in (values, sizes))
    np.add.at(sums, place, sizes * values)
    np.add.at(counts, place, sizes)
    return sums / counts


def _by_user(report: dict[str, Any], windows: Updates, trial: np.ndarray) -> dict[str, tuple[np.ndarray, list]]:
    """Each figure's value for every user, NaN where there is none, and the half-widths of their intervals."""
    reported = dict(report.get("user_rates", {}))
    reported |= {name: report.get("probe", {}).get(f"user_{name}") for name in _EVMS}
    values = {name: np.array(reported.get(name) or [None], float) for name in (*RATES[1:], *_EVMS)}
    series = {}
    if "_users" in windows.extra:
        bussgang, *rest = _by_trial(windows, trial, windows.extra["_users"]).swapaxes(0, 1)
        own = UserFigures(*rest)
        series = {"bussgang": bussgang, "measured": own.measured, "qam": own.qam}
        for name, error in zip(_EVMS, (own.error, own.tx_error), strict=True):
            # To first order, this is how far each trial moves the root of the ratio of the two means.
            evm, streams = values[name] / 100, own.streams.sum(axis=0) / max(len(error), 1)
            series[name] = 100 * (error - evm**2 * own.streams) / np.maximum(2 * evm * streams, 1e-30)
    return {
        name: (each, [half_width(series[name][:, user]) if name in series else None for user in range(len(each))])
        for name, each in values.items()
    }


def point_figures(report: dict[str, Any], windows: Updates, trial: np.ndarray) -> dict[str, Any]:
    """`windows` are those of the probe's `rates` port, and `trial` says to which trial each belongs."""
    figures = {name: report.get(section, {}).get(key) for name, (section, key) in _FIGURES.items()}
    figures |= {name: report.get(name) for name in ("papr_db", "spectrum", "warnings")}
    qam = windows.extra.get("qam", np.full(len(windows), np.nan))
    by_trial = dict(zip(RATES, _by_trial(windows, trial, np.column_stack([windows.value[:, :3], qam])).T, strict=True))
    for name in RATES:
        figures[name] = report["sum_rate"][name]
        figures[f"{name}_ci95"] = None if figures[name] is None else half_width(by_trial[name])
    by_user = _by_user(report, windows, trial)
    headline, kept = "measured" if figures["qam"] is None else "qam", 1 - pilot_share(report)
    values, widths = by_user[headline]
    by_trial["net"], by_user["net"] = (
        kept * by_trial[headline],
        (kept * values, [each and kept * each for each in widths]),
    )
    figures |= {"net": report["sum_rate"]["net"], "pilot_share": 1 - kept}
    figures["net_ci95"] = None if figures["net"] is None else half_width(by_trial["net"])
    least = values.min()
    return figures | {
        "least_user_rate": None if np.isnan(least) else float(least),
        "uncounted": report.get("power", {}).get("uncounted", []),
        "by_trial": by_trial,
        "by_user": by_user,
    }
