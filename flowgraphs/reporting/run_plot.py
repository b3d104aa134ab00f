"""The picture of one run."""

from typing import Any

import numpy as np

from ...blocks.figures import are_users_drawn, look_up
from ...common.text import quantity
from .pattern_text import pattern_of
from .plot_style import line_style, new_figure, save_figure
from .summary import some_users


def _constellation(panel: Any, title: str, points: list[list[float]]) -> None:
    values = np.array(points, float).reshape(-1, 2)
    reach = 1.15 * np.nanmax(abs(values), initial=1e-9)
    panel.scatter(*values.T, s=7, color="#0072B2", alpha=0.6, linewidths=0)
    panel.set(title=title, xlabel="in-phase", ylabel="quadrature", xlim=(-reach, reach), ylim=(-reach, reach))
    panel.set_aspect("equal")
    panel.locator_params(nbins=5)


def _user_rates(panel: Any, rates: dict[str, Any], is_drawn: bool = False) -> None:
    if rates.get("measured"):
        panel.bar(range(len(rates["measured"])), np.array(rates["measured"], float), color="#9ecae1", label="measured")
    if rates.get("qam"):
        panel.bar(range(len(rates["qam"])), np.array(rates["qam"], float), width=0.5, color="#08519c", label="qam")
    if rates.get("bussgang"):
        panel.plot(rates["bussgang"], "k_", markersize=14, label="bussgang")
    title = "Mean rate of the users drawn for each slot" if is_drawn else "Rate of each user"
    panel.set(title=title, xlabel="slot" if is_drawn else "user", ylabel="bit/s/Hz")
    panel.xaxis.get_major_locator().set_params(integer=True)
    panel.margins(y=0.25)
    if any(rates.values()):
        panel.legend(ncols=3, loc="upper right")


def _band_rates(panel: Any, band: dict[str, Any]) -> None:
    panel.plot(np.array(band["hz"]) / 1e6, band["rate"], "k", linewidth=1)
    panel.set(title="Measured sum rate over the band", xlabel="offset (MHz)", ylabel="bit/s/Hz")
    panel.set_ylim(0, 1.15 * panel.get_ylim()[1])


def draw_spectra(panel: Any, curves: list[tuple[str, dict[str, Any], str]], headroom_db: float) -> None:
    """Each curve is a label, a report's `spectrum` and a key in it. With a mask they are in dBm, and lie under that."""
    first, floor = curves[0][1], -100.0
    for number, (label, spectrum, key) in enumerate(curves):
        level = np.array(spectrum[key], float) + _dbm_of_the_band(spectrum)
        panel.plot(np.array(spectrum["hz"]) / 1e6, level, label=label, **line_style(number) | {"marker": ""})
    panel.set(xlabel="offset (MHz)", ylabel="dB from the in-band mean")
    if "mask_dbm" in first:
        megahertz, mask = np.array(first["hz"]) / 1e6, np.array(first["mask_dbm"], float)
        panel.plot(megahertz, mask, color="#B2182B", linewidth=2, label="mask", zorder=3)
        panel.set_ylabel(f"dBm in {quantity(first['dbm_bandwidth_hz'], 'Hz')}")
        floor = min(np.nanmin(mask, initial=np.inf) - _dbm_of_the_band(first), -30) - 25
    panel.set_ylim(np.array([floor, headroom_db]) + _dbm_of_the_band(first))


def _dbm_of_the_band(spectrum: dict[str, Any]) -> float:
    """What 0 dB stands for; 0 without a mask."""
    return max(spectrum["filtered_dbm"]) - max(spectrum["filtered_db"]) if "filtered_dbm" in spectrum else 0.0


def _peak_distribution(panel: Any, report: dict[str, Any]) -> None:
    levels_db, papr_db = np.linspace(0, 12, 49), look_up(report, "filtered_papr.db")
    own = (look_up(report, f"filtered_papr.{name}") or [] for name in ("levels_db", "shares_above"))
    panel.plot(*own, label="after the filter", **line_style(0) | {"marker": ""})
    panel.plot(levels_db, np.exp(-(10 ** (levels_db / 10))), label="Gaussian", **line_style(1) | {"marker": ""})
    panel.set(yscale="log", ylim=(1e-5, 1), xlabel="power over its mean (dB)", ylabel="share of the time above")
    panel.set_title("Peaks" + ("" if papr_db is None else f": a PAPR of {papr_db:.1f} dB at 10⁻⁴"))
    panel.legend(loc="upper right", fontsize="small")


def _wideband(figure: Any, panels: list[Any], report: dict[str, Any]) -> None:
    """With subcarriers there are two rows of panels, and the spectrum takes all of the first."""
    spectrum_panel, carriers, spectrum = panels[0], report.get("subcarriers"), report["spectrum"]
    if carriers:
        figure.delaxes(panels[1])
        spectrum_panel.set_subplotspec(spectrum_panel.get_gridspec()[2, :])
    _peak_distribution(panels[2 if carriers else 1], report)
    after = "after the amplifiers" if "amplifier" in report else "after hold and filter"
    draw_spectra(spectrum_panel, [("at the DACs", spectrum, "dac_db"), (after, spectrum, "filtered_db")], 22)
    margin_db = look_up(report, "emission.margin_db")
    spectrum_panel.set_title("Spectrum" + ("" if margin_db is None else f", with a margin of {margin_db:.1f} dB"))
    spectrum_panel.legend(ncols=3, loc="upper center", fontsize="small", columnspacing=1)
    if not carriers:
        return
    carrier_panel = panels[3]
    carrier_panel.plot(carriers["index"], np.array(carriers["rate"], float), "k", linewidth=1)
    carrier_panel.set(title="Measured sum rate of each subcarrier", xlabel="subcarrier", ylabel="bit/s/Hz")
    carrier_panel.set_ylim(0, 1.15 * carrier_panel.get_ylim()[1])


def _pattern(figure: Any, panels: list[Any], pattern: dict[str, Any], cuts: dict[str, Any]) -> None:
    """A line of antennas has one angle, which takes the whole row."""
    if len(cuts) == 1:
        figure.delaxes(panels[1])
        panels[0].set_subplotspec(panels[0].get_gridspec()[-1, :])
    for panel, (angle, curves) in zip(panels, cuts.items(), strict=False):
        kinds = [kind for kind in ("signal", "distortion", "leakage") if curves[f"{kind}_db"]]
        for number, kind in enumerate(kinds):
            label = f"{kind} ({pattern[f'{kind}_gain_db']:.1f} dB)"
            panel.plot(curves["deg"], curves[f"{kind}_db"], label=label, **line_style(number) | {"marker": ""})
        floor = min(np.median(curves[f"{kind}_db"]) for kind in kinds) - 15
        top = max(max(curves[f"{kind}_db"]) for kind in kinds)
        other = ", highest over the other angle" * (len(cuts) > 1)
        panel.set(title=f"Pattern of the first update{other}", xlabel=f"{angle} (degrees)", xticks=range(-90, 91, 30))
        panel.set(ylabel="dB over the signal's mean", xlim=(-90, 90), ylim=(floor, top + 0.3 * (top - floor)))
        panel.title.set_fontsize("medium" if other else "large")
    title = "with the run's gain in the strongest direction"
    panels[0].legend(ncols=3, loc="upper center", fontsize="x-small", title=title, title_fontsize="x-small")


def plot_run(report: dict[str, Any], path: str) -> None:
    rows = 2 + ("spectrum" in report) * (1 + bool(report.get("subcarriers")))
    points, pattern = report.get("live", {}), pattern_of(report)
    cuts = {angle: cut for angle in ("azimuth", "elevation") if (cut := look_up(pattern, f"curves.{angle}"))}
    rows += bool(cuts)
    figure, panels = new_figure(rows, 2, (10, 3.9 * rows))
    if cuts:
        _pattern(figure, panels[-2:], pattern, cuts)
    alphabet = report.get("symbols", {}).get("source")
    _constellation(panels[0], "DAC output, antenna 0", points.get("tx", []))
    hint = "\n(Gaussian symbols; --modulation gives QAM)" if alphabet == "gaussian" else ""
    if look_up(report, "band.hz"):  # a sampled waveform's symbols are not known
        _band_rates(panels[1], report["band"])
    else:
        _constellation(panels[1], f"Equalised symbols, first stream{hint}", points.get("received", []))
    _user_rates(panels[2], report.get("user_rates", {}), are_users_drawn(report))
    power = report.get("dac", {}).get("antenna_power", [])
    panels[3].bar(range(len(power)), power, color="#636363")
    panels[3].set(title="Output power of each antenna", xlabel="antenna", ylabel="power (one stream = 1)")
    if "spectrum" in report:
        _wideband(figure, panels[4:], report)
    _finish(figure, report, path)


def plot_measurement(report: dict[str, Any], path: str) -> None:
    figure, panels = new_figure(1, 3, (14, 4.4))
    if "sampled" in report:
        panels[0].bar(range(len(evms := report["probe"]["user_evm_percent"])), np.array(evms, float), color="#636363")
        panels[0].set(title="EVM of each user", xlabel="user", ylabel="%")
        panels[0].xaxis.get_major_locator().set_params(integer=True)
    else:
        _constellation(panels[0], "Equalised symbols, first stream", report["live"]["received"])
    _user_rates(panels[1], report["user_rates"])
    numbers = report["receivers"]["users"]
    if numbers != list(range(report["receivers"]["users_sent"])):
        for panel in panels[:2] if "sampled" in report else panels[1:2]:
            panel.set_xticks(range(len(numbers)), list(map(str, numbers)))
    for user, history in zip(numbers, report["live"]["history"], strict=True):
        style = line_style(user) | {"marker": ".", "markersize": 4}
        panels[2].plot(*np.array(history, float).reshape(-1, 2).T, label=f"user {user}", **style)
    panels[2].set(title="Rate along the recording", xlabel="sample", ylabel="bit/s/Hz")
    panels[2].set(xlim=(0, None), ylim=(0, 1.3 * panels[2].get_ylim()[1]))
    if len(report["live"]["history"]) <= 8:
        panels[2].legend(ncols=4, loc="upper right", fontsize="small")
    _finish(figure, report, path)


def _finish(figure: Any, report: dict[str, Any], path: str) -> None:
    if some := some_users(report):
        figure.suptitle(f"Rate of {some}: {report['sum_rate']['net']:.1f} bit/s/Hz")
    elif report["sum_rate"]["qam"] is not None:
        figure.suptitle(f"Sum rate of the QAM symbols {report['sum_rate']['qam']:.1f} bit/s/Hz")
    elif report["sum_rate"]["measured"] is not None:
        figure.suptitle(f"Measured sum rate {report['sum_rate']['measured']:.1f} bit/s/Hz")
    save_figure(figure, path)
