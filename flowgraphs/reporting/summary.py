"""A run's report as text."""

import json
from typing import Any

from ...blocks.figures import WATTS, Figure, are_users_drawn, leaves, look_up
from ...common.notices import Warn, warnings_of
from ...common.text import (
    MISSING,
    describe_bits,
    describe_fallback,
    list_indices,
    number,
    plus_minus,
    printable,
    quantity,
)
from .limits_text import Lines, limit_lines
from .pattern_text import geometry_lines, pattern_lines
from .settings_text import has_rows, setting_lines

_KNOWN = {"version", "stream", "system", "channel", "symbols", "precoder", "allocation", "dac", "amplifier", "power"}
_KNOWN |= {"sum_rate", "user_rates", "probe", "live", "ofdm", "spectrum", "aclr_db", "out_of_band_share", "papr_db"}
_KNOWN |= {"subcarriers", "serve", "warnings", "warning_codes", "declared_figures"}
# A user's block may have a section with one of these names, so ours are known by a key.
_LOOP = {
    "sampled": "bandwidth",
    "band": "hz",
    "pilots": "estimation",
    "sounding": "frames",
    "estimator": "relative_error",
    "receivers": "crosstalk_db",
    "channel_bands": "adjacent_hz",
    "emission": "worst_offset_hz",
    "spec": "requirements",
    "predistorter": "taps",
    "peak_reducer": "allowed_evm_percent",
    "filtered_papr": "shares_above",
    "saved_tx": "level_dbfs",
    "pattern": "leakage_gain_at_most_db",
}
# The same for a live stream.
_LIVE = {"input": "padded_samples", "output": "saturated", "estimates": "age_s", "command": "accepted"}


def _live_section(report: dict[str, Any], name: str) -> dict[str, Any]:
    section, is_live = report.get(name), "waiting_for" in report["stream"]
    return section if is_live and isinstance(section, dict) and _LIVE.get(name) in section else {}


def _loop_section(report: dict[str, Any], name: str) -> dict[str, Any]:
    section = report.get(name)
    return section if isinstance(section, dict) and _LOOP.get(name) in section else {}


def _spread(value: Any, unit: str = "") -> str:
    ends = dict.fromkeys((min(value), max(value)) if isinstance(value, list) else [value])
    return " to ".join(quantity(end, unit) if unit else f"{end:.4g}" for end in ends)


def _each(users: list[float | None], form: str) -> str:
    known = [value for value in users if value is not None]
    return " ".join(number(value, form) for value in users) if len(users) <= 16 or not known else _spread(known)


def _listed(users: list[float | None] | None, form: str, words: str, if_missing: str) -> list[str]:
    """A line with a figure for each user, unless none has one. `if_missing` says why a user may have none."""
    if not users or all(value is None for value in users):
        return []
    return [f"{_each(users, form)} {words}" + f" ({MISSING}: {if_missing})" * (MISSING in _each(users, form))]


def _file(channel: dict[str, Any]) -> Lines:
    what = " ".join(filter(None, [channel["format"], channel["variable"]]))
    origins = {"names": " (as the file names them)", "default": " (by default)"}
    origin = (
        f" (layout {channel['layout']})" if channel.get("layout") else origins.get(channel.get("axes_from", ""), "")
    )
    facts = [f"{what} as {channel['axes']}{origin}, {channel['snapshots']:,} snapshots", *channel["notes"]]
    if channel["normalize"] != "physical":
        facts.append(f"scaled by {_spread(channel['scale'])} (normalize {channel['normalize']})")
    yield "", "; ".join(facts)
    if pool := channel.get("pool"):
        members = "positions of one user" if pool["of_positions"] else "users"
        yield (
            "",
            f"{pool['drawn']} drawn from {pool['users']:,} {members}, leaving out {pool['zero_users']:,} zero or NaN",
        )
    if channel.get("csi_delay"):
        yield "", f"each estimate is of the snapshot {channel['csi_delay']:,} earlier, so the first ones are not run"


def _link_budget(system: dict[str, Any]) -> Lines:
    noise = f"{system['noise_dbm']:.1f} dBm of noise in {quantity(system['bandwidth'], 'Hz')}"
    yield (
        "Link",
        f"{system['tx_power_dbm']:g} dBm sent; {noise}, with a noise figure of {system['noise_figure_db']:g} dB",
    )
    if gain_db := system.get("file_gain_db"):
        yield "", f"the file's scale was raised by {gain_db:.1f} dB, which DeepMIMO had divided out"
    if pool := system.get("pool_snr_db"):
        yield "", "SNR in the pool: " + ", ".join(f"{name} {snr:.1f} dB" for name, snr in pool.items())
    else:
        yield "", f"{_each(system['user_snr_db'], '.1f')} dB SNR for each user, at the channel's own scale"


def _fallbacks(report: dict[str, Any]) -> Lines:
    """This is routine with few bits, and leaves the user nothing to do, so it is no warning."""
    allocation = report.get("allocation")
    if isinstance(allocation, dict) and allocation.get("fallbacks") and "updates" in allocation:
        updates = f"in {allocation['fallbacks']:,} of {allocation['updates']:,} updates"
        yield "Allocation", describe_fallback(updates)


def _ofdm(report: dict[str, Any]) -> Lines:
    if "fft_size" not in (ofdm := report.get("ofdm", {})):
        return
    text = f"{ofdm['subcarriers']} of {ofdm['fft_size']} subcarriers, prefix {ofdm['cyclic_prefix']}, "
    text += f"taper {ofdm['taper']}, " if ofdm.get("taper") else ""
    yield "OFDM", text + f"oversampled {ofdm['oversampling']}×, {ofdm['symbols']:,} symbols"
    if "load" in ofdm:
        yield "", f"the lowest {ofdm['load']:.0%} of the subcarriers are in use, and the rates are for each of those"
    if taps := ofdm.get("channel_filter_taps"):
        yield "", f"channel filter of {taps} taps, delay {taps // 2} DAC samples"


def _sampled(report: dict[str, Any]) -> Lines:
    if not (sampled := _loop_section(report, "sampled")):
        return
    sources = {"given": "", "found": ", as found in the stream", "sample rate": ", the whole rate"}
    band = f"{sampled['band_share']:.1%} of the sample rate"
    if sampled["sample_rate"]:
        band = f"{quantity(sampled['bandwidth'], 'Hz')} of {quantity(sampled['sample_rate'], 'S/s')}"
    oversampled = f", oversampled {sampled['oversampling']}×" if sampled["oversampling"] > 1 else ""
    yield "Waveform", f"sampled, in {band}{sources[sampled['bandwidth_from']]}{oversampled}"
    if "filter_taps" in sampled:
        heard = f"users hear responses of up to {sampled['response_samples']} samples"
        yield (
            "Filters",
            f"{sampled['filter_taps']} taps, delay {report['stream']['delay_samples']:,} DAC samples; {heard}",
        )
    if "channel_filter_taps" in sampled:
        yield "", f"then a channel filter of {sampled['channel_filter_taps']} taps, which that delay includes"


def _peaks(report: dict[str, Any]) -> Lines:
    if (peaks := _loop_section(report, "peak_reducer")).get("level_db") is None:
        return
    aim = "the amplifiers' leakage" if peaks["aim"] == "leakage" else f"{peaks['level_db']:.1f} dB over the mean"
    costs = f"{peaks['power_share']:.1%} of the power, and an EVM of {peaks['evm_percent']:.1f} %"
    yield "Peaks", f"{peaks['method']}, aimed at {aim}; that takes {costs}"
    if peaks["method"] == "spatial" and peaks["clipped_share"]:
        yield "", f"{peaks['clipped_share']:.1%} of the signal was clipped as well"


def _hardware_errors(errors: Any) -> Lines:
    if not (isinstance(errors, dict) and "seed" in errors):  # a user's quantizer may report a figure of that name
        return
    forms = {
        "mismatch": "cells {mismatch:.2%} ({coding})",
        "jitter_s": "jitter {jitter_periods:.2%} of a period" + " (one clock)" * ("shared_clock" in errors),
        "gain_db": "gain {gain_db:g} dB",
        "phase_deg": "phase {phase_deg:g}°",
        "iq_gain_db": "I/Q gain {iq_gain_db:g} dB",
        "iq_phase_deg": "I/Q phase {iq_phase_deg:g}°",
    }
    found = ", ".join(form.format(**errors) for key, form in forms.items() if key in errors)
    yield "Errors", f"{found}; RMS, drawn by seed {errors['seed']}"


def _setup(report: dict[str, Any]) -> Lines:
    system, channel = report.get("system", {}), report.get("channel")
    if "antennas" in system:
        sizes = system["user_antennas"]
        users = f"{len(sizes)} users × {sizes[0]}" if len(set(sizes)) == 1 else f"users of {sizes}"
        snr = f", SNR {system['snr_db']:g} dB" if "snr_db" in system else ""
        symbols = f", symbols {report['symbols']['source']}" if "symbols" in report else ""
        yield "System", f"{system['antennas']} antennas, {users} antennas{snr}{symbols}"
    elif _loop_section(report, "receivers") and system:
        yield "System", f"users of {system['user_antennas']} antennas"
    if channel:
        text = f"{channel['source']}, {channel['updates']:,} updates"
        text += (
            f", every {channel['coherence']:,} samples" if channel.get("coherence") and channel["updates"] > 1 else ""
        )
        text += f", r = {channel['correlation']}" if channel.get("correlation", "0.0") != "0.0" else ""
        yield (
            "Channel",
            text + (f", estimate error {channel['csi_error']:g}" if channel.get("csi_error") else ""),
        )
    if channel and "axes" in channel:
        yield from _file(channel)
    yield from geometry_lines(report)
    if "noise_dbm" in system:
        yield from _link_budget(system)
    yield from _ofdm(report)
    yield from _sampled(report)
    if "precoder" in report and "allocation" in report:
        method, allocation = report["precoder"]["method"], report["allocation"]
        if (active := allocation["mean_active_streams"]) is not None:
            method += f", {allocation['method']} allocation, {active:.1f} streams active"
        others = [name for name in report["precoder"].get("own_blocks", ()) if name not in method]
        yield "Precoder", method + f"; with {', '.join(others)} on the way" * bool(others)
    yield from _fallbacks(report)
    yield from _peaks(report)
    if dac := report.get("dac"):
        text = describe_bits(dac["bits"])
        if "gamma" in dac:
            text += f", {dac['quantizer']}, γ = {_spread(dac['gamma'])}, α = {dac['alpha']:.4f}, δ = {dac['delta']:.6f}"
        yield "DACs", f"{text}, {dac['clipped_fraction']:.2%} clipped, output power {dac['output_power']:.4g}"
        yield from _hardware_errors(dac.get("errors"))
    if (amplifier := report.get("amplifier", {})).keys() >= {"rapp_p", "backoff_db"}:
        names = {"rapp": f"Rapp, p = {amplifier['rapp_p']:g}", "limiter": "ideal limiter (a bound)"}
        curve = amplifier.get("curve", "rapp")
        text = f"{names.get(curve, curve)}, backed off by {amplifier['backoff_db']:g} dB"
        yield "Amplifiers", text + (f", passing {amplifier['output_share']:.1%}" if "output_share" in amplifier else "")
        if fit := amplifier.get("fit"):
            recording = f"{quantity(fit['bandwidth'], 'Hz')} at {quantity(fit['sample_rate'], 'S/s')}"
            yield "", f"fitted to {recording}, leaving {fit['error_db']:.1f} dB on samples held out"
    if predistorter := _loop_section(report, "predistorter"):
        memory = f", and {predistorter['taps']} taps for the memory" if predistorter["taps"] else ""
        yield "Predistort", f"for the {predistorter['amplifier']} amplifier: a table of gains{memory}"
    if (port := report["stream"].get("transmitted")) not in (None, "dac.tx"):
        yield "Transmits", port


def _titled(title: str, texts: list[str]) -> Lines:
    return (("" if place else title, text) for place, text in enumerate(texts))


def _percentile(probe: dict[str, Any], name: str, form: str) -> str:
    if probe[name] is None:
        return "no power"
    return f"{probe[name]:{form}}{plus_minus(probe[f'{name}_ci95'])}"


def _users(report: dict[str, Any], headline: str, label: str) -> Lines:
    """A list's entries are no users where those are drawn anew, and percentiles say no more where nothing changes."""
    probe = report["probe"]
    counted = probe.get("over_updates") or {}
    is_drawn = are_users_drawn(report) and counted
    if not is_drawn:
        rates = _listed(report["user_rates"][headline], ".2f", f"bit/s/Hz, {label}", "not measured")
        yield from _titled("Per user", rates + _listed(probe.get("user_evm_percent"), ".1f", "% EVM", "no signal"))
    if counted.get("updates", 0) < (1 if is_drawn else 2):
        return
    rates = [_percentile(probe, f"{name}_user_rate", ".2f") for name in ("p5", "median")]
    yield "Per user" if is_drawn else "Per update", f"5th percentile {rates[0]}, median {rates[1]} bit/s/Hz, {label}"
    for key, name in ("evm_percent", "EVM"), ("tx_evm_percent", "tx EVM"):
        if probe.get(key) is not None:
            median, high = (_percentile(probe, f"{each}_{key}", ".1f") for each in ("median", "p95"))
            yield "", f"{name} in %: median {median}, 95th percentile {high}"
    if is_drawn:
        yield "", f"of {counted['users']:,} users, drawn in {counted['updates']:,} updates"


def _ber(probe: dict[str, Any], prefix: str) -> str:
    ber, width, bits = probe[f"{prefix}ber"], probe.get(f"{prefix}ber_ci95"), probe[f"{prefix}bits"]
    interval = f" (below {ber + width:.2g})" if width and width > ber else plus_minus(width)
    return f"BER {ber:.3g}{interval} over {bits:,} bits"


def _quality(probe: dict[str, Any]) -> Lines:
    prefix = "overall_" * ("overall_bits" in probe)  # a probe of the user's own may have only the other
    found = [] if probe["evm_percent"] is None else [f"EVM {probe['evm_percent']:.2f} %"]
    if found and (dropped := probe.get("dropped_share")):
        found[0] += f" without the {100 * dropped:.2g} % of the symbols that had no power"
    found += [] if probe.get(f"{prefix}ber") is None else [_ber(probe, prefix)]
    if found:
        yield "Quality", ", ".join(found)
    if probe.get("ber") is not None and probe["bits"] < probe[f"{prefix}bits"]:
        yield "", f"{_ber(probe, '')}, if those that were guessed are left out"


def some_users(report: dict[str, Any]) -> str:
    """Whose the rates are, if they are not all users'."""
    found = _loop_section(report, "receivers")
    if len(numbers := found.get("users", ())) >= found.get("users_sent", 0):
        return ""
    return f"user{'s' * (len(numbers) > 1)} {list_indices(numbers)} alone, of {found['users_sent']}"


def _rates(report: dict[str, Any]) -> Lines:
    rates, probe = report.get("sum_rate", {}), report.get("probe")
    if probe is None or "user_rates" not in report:  # a window probe alone measures no rate
        return
    is_emulated = probe.get("air") == "emulated"
    meanings = {
        "measured": "on the emulated link" if is_emulated else "from the samples",
        "bussgang": "predicted, users decode alone",
        "paper": "the paper's formula",
    }
    headline = "measured" if rates.get("qam") is None else "qam"
    if headline == "qam":
        carried = "what this alphabet carries" + " on the emulated link" * is_emulated
        meanings = {"qam": carried} | meanings | {"measured": "what a Gaussian code would carry"}
    labels = {name: name for name in meanings}
    if probe.get("air") == "real":
        meanings = {name: text for name, text in meanings.items() if name in ("qam", "measured")}
        meanings[headline] = "at the receivers" if headline == "measured" else f"{meanings[headline]} at the receivers"
    if is_emulated and "serve" in report:  # real samples go out here, so nobody must take this for their rate
        labels |= {"measured": "emulated", "qam": "emulated qam"}
        meanings[headline] = "on a model of the air; no real receiver is heard"
    title = "Sum rate"
    if some := some_users(report):
        title, meanings[headline] = "Rate", f"{meanings[headline]} of {some}"
    if rates.get(headline) is None:
        yield title, "not measured" + "; see the warnings" * bool(report["warnings"])
    for name, meaning in meanings.items():
        if rates.get(name) is not None:
            yield title if name == headline else "", f"{rates[name]:7.2f} bit/s/Hz  {labels[name]} ({meaning})"
    if (pilots := _loop_section(report, "sounding") or _loop_section(report, "pilots")) and rates.get(
        "net"
    ) is not None:
        yield "", f"{rates['net']:7.2f} bit/s/Hz  net (less the {pilots['share']:.1%} of the time that pilots take)"
    if rates.get("emulated") is not None:
        yield "", f"{rates['emulated']:7.2f} bit/s/Hz  emulated (if the estimate were exact, at the SNR given)"
    reason = probe.get("no_prediction")
    if reason and probe.get("air") != "real" and not Warn.no_prediction.is_among(warnings_of(report)):
        yield "", f"no predictions: {reason}"
    yield from _users(report, headline, labels[headline])
    yield from _quality(probe)
    if probe.get("tx_evm_percent") is not None:
        worst = (
            f", and {probe['worst_tx_evm_percent']:.2f} % at the worst user" if probe["worst_tx_evm_percent"] else ""
        )
        yield "", f"transmitter's EVM, without receiver noise: {probe['tx_evm_percent']:.2f} %{worst}"


def _pilots(report: dict[str, Any]) -> Lines:
    unit = "OFDM symbols" if "ofdm" in report else "samples"
    if pilots := _loop_section(report, "pilots"):
        error = "" if pilots["error_variance"] is None else f", error {pilots['error_variance']:.3g}"
        yield "Pilots", f"{pilots['estimation']}, {pilots['length']:,} {unit} at {pilots['snr_db']:g} dB{error}"
    if sounding := _loop_section(report, "sounding"):
        frames = f"{sounding['frames']:,} frames of {sounding['period']:,} symbol vectors"
        yield "Sounding", f"{frames}, with {sounding['length']:,} {unit} of pilots"
    if estimator := _loop_section(report, "estimator"):
        error = estimator["relative_error"]
        last = "" if error is None else f", the last with an error of {error:.2g} of its power"
        yield "Estimator", f"{estimator['estimates']:,} estimates{last}"


def _receivers(report: dict[str, Any]) -> Lines:
    if not (found := _loop_section(report, "receivers")):
        return
    texts = [
        *_listed(found["delay"], ".2f", "samples late", "not found"),
        *_listed(found["carrier_offset"], ".2e", "of the sample rate off in frequency", "not found"),
        *_listed(
            found["crosstalk_db"], ".1f", "dB of crosstalk from other users", "none above the noise, or not found"
        ),
    ]
    missed = f", {_each(found['missed_samples'], ',')} missed" if any(found["missed_samples"]) else ""
    gaps = f", {_each(found['gaps'], ',')} gaps" if any(found["gaps"]) else ""
    yield from _titled("Receivers", [*texts, f"{_each(found['samples'], ',')} symbol vectors measured{missed}{gaps}"])


def _watts(power: dict[str, Any]) -> Lines:
    def efficiency(key: str, watts: str) -> str:
        return f", {quantity(power[key], 'bit/J')} of {watts} energy" if power.get(key) else ""

    text = f"{quantity(power['dac_w'], 'W')} in all, {_spread(power['chain_w'], 'W')} per chain"
    yield "DAC power", text + efficiency("bits_per_dac_joule", "DAC")
    yield "", f"modelled as {power['model']}, τ = {quantity(power['sample_rate'], 'S/s')}"
    if power["transmitter_w"] > power["dac_w"] * (1 + 1e-9):
        text = f"{quantity(power['transmitter_w'], 'W')} for the whole transmitter"
        yield "All power", text + efficiency("bits_per_transmitter_joule", "transmitter")
        yield "", ", ".join(f"{name} {quantity(power[key], 'W')}" for key, name in WATTS.items() if power.get(key))
    if operations := power.get("operations_per_s"):
        uncounted = ", whose watts are not counted (--mac-j)" if power["dsp_w"] is None else ""
        yield "Arithmetic", f"{operations:.3g} complex multiply-adds a second{uncounted}"


def _costs(report: dict[str, Any]) -> Lines:
    power, stream = report.get("power", {}), report["stream"]
    if power.get("dac_w"):
        yield from _watts(power)
    if saved := _loop_section(report, "saved_tx"):
        yield "Saved", describe_saved(saved)
    if "transport" not in stream:  # one block's report in GNU Radio
        return
    text = f"{stream['samples']:,} samples over {stream['transport']} at {quantity(stream['samples_per_s'], 'S/s')}"
    text += f", {stream['lost_samples']:,} lost" + (
        "" if stream.get("lost_is_exact", True) else " that could be counted"
    )
    text += f", {stream['late_chunks']} chunks late" if "late_chunks" in stream else ""
    yield "Stream", text + (" (interrupted)" if stream["interrupted"] else "")


def describe_saved(saved: dict[str, Any]) -> str:
    """The files that a `TxRecorder` reports, and their level."""
    first, last = saved["files"][0], saved["files"][-1]
    names = first if first == last else f"{first} to {last}"
    return names if saved["level_dbfs"] is None else f"{names}, at {saved['level_dbfs']:.2f} dBFS"


def _live(report: dict[str, Any]) -> Lines:
    if (given := _live_section(report, "input")).get("rms"):
        padding = f", {given['padded_samples']:,} samples of padding" if given["padded_samples"] else ""
        yield "Input", f"RMS {given['rms']:.3g}, taken as {given['level']:.3g}{padding}"
    if levels := given.get("stream_levels"):
        yield "Input", f"levels taken as {_each(levels, '.3g')}"
    if (level := (report.get("serve") or _live_section(report, "output")).get("level_dbfs")) is not None:
        yield "Level", f"{level:.2f} dBFS sent, an antenna's mean power"
    if (age := _live_section(report, "estimates").get("age_s")) is not None:
        yield "Estimate", f"{age:.2f} s old"
    if awaited := report["stream"].get("waiting_for"):
        yield "Waiting", f"for {awaited}"
    if serve := report.get("serve"):
        counts = [
            f"{name.replace('_', ' ')} {value:{'d' if isinstance(value, int) else '.4g'}}"
            for name, value in serve.items()
            if value and name != "level_dbfs"
        ]
        yield "Sockets", ", ".join(counts) or "no faults"


def _own(report: dict[str, Any]) -> Lines:
    """What users' blocks report: the figures that they declare in words, and the rest as JSON."""
    declared = [Figure(**each) for each in report.get("declared_figures", ())]
    for figure in declared:
        value, width = (look_up(report, key or "?") for key in (figure.key, figure.interval))
        if value is None:
            continue
        text = f"{value:.4g}" if isinstance(value, float) else json.dumps(value)
        text += f" ± {width:.2g}" if isinstance(width, float) else ""
        yield figure.key.partition(".")[0], f"{figure.label}: {text} {figure.unit}".rstrip()
    said = {key for figure in declared for key in (figure.key, figure.interval)}
    for name, section in report.items():
        is_ours = name in _KNOWN or _live_section(report, name) or _loop_section(report, name)
        is_rows = name == "by_setting" and has_rows(report)
        if not (is_ours or is_rows or {key for key, _ in leaves({name: section})} <= said):
            yield name, json.dumps(section)


def summarise(report: dict[str, Any]) -> str:
    """What the users got, what it cost, what was run, and the warnings."""
    warnings = [("Warning", text) for text in report["warnings"]]
    groups = [
        [*_rates(report), *_receivers(report), *setting_lines(report), *limit_lines(report), *pattern_lines(report)],
        [*_costs(report), *_live(report), *_own(report)],
        [*_setup(report), *_pilots(report)],
        warnings,
    ]
    parts = ([printable(f"{label:<10} {text}") for label, text in group] for group in groups if group)
    return "\n\n".join(map("\n".join, parts))
