"""Warnings, and the codes by which programs know them. The words may change, and the codes do not."""

import re
from collections.abc import Iterable
from enum import Enum
from itertools import chain, repeat
from typing import Any

_FIGURE = re.compile(r"(?<![:\d])(?<!user )\d[\d,.e+-]*")  # ports and users are no figures


class Notice(str):
    """A warning's words, with its `code`. A `subject`, such as a user or a port, tells two of one code apart."""

    code: str
    subject: str

    def __new__(cls, text: str, code: str = "other", subject: str = "") -> "Notice":
        notice = super().__new__(cls, text)
        notice.code, notice.subject = code, subject
        return notice


class Warn(Enum):
    """Every code, and what it means. `Warn.no_rate("…")` makes a warning."""

    # Settings and the graph
    unused_setting = "a setting was given, and has no effect"
    users_assumed = "how the antennas group into users was assumed"
    users_regrouped = "the flags group a file's antennas otherwise than it does"
    transmitted_unclear = "the wiring leaves open which port is transmitted"
    codes_not_transmitted = "a block reads the DACs' codes, which are not what is transmitted"
    filters_differ = "the rates and the ACLR are not after the same filter"
    snr_overruled = "the link budget replaced a block's own SNR"
    snr_not_shared = "outside a graph, other blocks are not told the link budget's SNR"
    source_too_short = "a source holds fewer samples than were asked for"
    partial_symbol = "the last samples do not fill an OFDM symbol"

    # Reading a file
    axes_guessed = "a file's axes were guessed"
    axes_suspect = "a file's axes look to be in another order than was taken"
    parts_guessed = "how real numbers make complex ones was guessed"
    no_imaginary_part = "an array was read as real"
    raw_layout_assumed = "a raw file's shape or type was assumed"
    recording_unfinished = "a recording's header does not state the length that it has"
    nan_gaps = "a recording holds NaN, which was taken as gaps"
    columns_ignored = "some columns of a text file were not read"
    several_arrays = "more than one array could be the channel"
    reading_hint = "`cqa inspect` says how a file was read, or how else it could be used"
    delays_unused = "a file seems to hold delays, which were not used"
    delays_guessed = "a file's delays fit its axes in several ways"
    other_transmitters = "a file has several base stations, and only the first was taken"
    invalid_snapshots = "snapshots with NaN were skipped"
    empty_snapshots = "snapshots that are zero, or have too few users, were left out"
    empty_carriers = "carriers that are zero or NaN were left out"
    weak_carriers = "some carriers may hold only noise"
    frequencies_not_placed = "a file's frequency points were spread over the band, and not kept in place"
    frequencies_too_sparse = "a file's frequency points lie too far apart to interpolate"
    zero_user = "a user's channel is all zero"
    channel_repeated = "the run is longer than the channel file"
    channel_partly_used = "the run covers only part of the channel file"

    # The channel and its estimate
    channel_not_normalised = "the channel's scale puts the SNR far from the stated one"
    selection_rescaled = "selected antennas were normalised by themselves"
    no_path_loss = "a link budget was given for a file that seems normalised"
    file_scale_unknown = "a link budget was given for what may be DeepMIMO's response, whose scale is not known"
    bandwidth_mismatch = "the noise bandwidth is not the grid's, or not the sample rate"
    no_rank = "direct paths alone cannot carry as many streams as the users have antennas"
    weak_user_swamped = "the estimate's error is larger than a weak user's channel"
    unequal_csi_errors = "the design allows for one estimate error, but the users' differ"
    error_understated = "the estimate is worse than the estimator states"
    prefix_exceeded = "the channel outlasts the cyclic prefix, or what the taper or channel filter leaves of it"
    late_first_path = "paths come later than the prefix, so each user is taken to time itself"

    frequencies_as_time = "a file's subcarriers or paths were played as flat channels, under your own symbols"
    channel_misfit = "the taps that the air applies miss some of the channel that was given"
    # Sampled waveforms
    sample_rate_assumed = "no sample rate was given, and times or frequencies rest on it"
    band_not_filled = "the stream fills much less than the band that the SNR and the rates refer to"
    band_exceeded = "the stream is wider than the band that was given or found"
    band_not_known = "the estimate does not cover the stream's band, or may be misplaced in it"
    filters_misfit = "the precoder is too rough over frequency for its filters"
    long_response = "what a user hears of its stream may outlast its receiver's prefix"
    # Precoding and the DACs
    rank_deficient = "some streams had no dimension left"
    unserved_users = "some users got no power"
    better_allocation = "`--allocation bussgang` would raise the rate, or `qam` that of QAM"
    no_alphabet = "`--allocation qam` was told of no QAM, and allocated for Gaussian symbols"
    precoder_power = "the precoders that were applied are not at the power limit"
    allocation_rescaled = "the powers of your own allocation were scaled to the limit"
    output_power = "the DACs' output is not at the power limit"
    input_level = "the symbols are not at the stated level"
    level_held = "a burst changed its level after `auto` had measured it"
    nan_muted = "samples were NaN or huge, and were muted"
    silence_sent = "silence went out as a carrier"
    bits_changed = "the resolution changed during the run"

    # Spectrum, amplifiers and watts
    aclr_not_met = "the measured ACLR is below the limit"
    aclr_not_measured = "the run was too short or silent to measure an ACLR"
    aclr_not_aimed_at = "the quantizer cannot aim at an ACLR limit"
    no_room_for_dac_errors = "the quantizer aims at its limits as if the DACs had no mismatch or jitter"
    aclr_out_of_reach = "`shaped` could not reach the ACLR limit on its trial symbols"
    aclr_needs_taper = "`shaped` aims at an ACLR limit, but the symbols have no taper or filter"
    taper_breaks_window = "the taper reaches into the window in which 3GPP measures the EVM"
    mask_not_met = "the measured emission is above the mask"
    mask_not_measured = "the run was too short or silent to measure the emission"
    mask_out_of_reach = "`shaped` could not get under the mask on its trial symbols"
    limits_misapplied = "3GPP gives that mask or those limits for other channels than this one"
    evm_not_met = "the EVM over the window is above the specification's limit"
    evm_out_of_reach = "`shaped` could not reach the EVM limit on its trial symbols"
    channel_assumed = "a mask or a specification was judged in a channel whose width was assumed"
    aclr_of_pilots = "sounding pilots do not keep the ACLR limit"
    pattern_not_measured = "the run or its updates are too short for a pattern"
    pattern_uncertain = "too little of each update was measured to find its worst direction"
    aclr_of_earlier_port = "the ACLR leaves out some blocks before the antennas"
    filter_cuts_band = "the reconstruction filter takes power from the band"
    radiated_power_assumed = "the profile gives no radiated power, so one was assumed"
    radiated_power_differs = "the profile's radiated power is not that of the link budget"
    backoff_differs = "the amplifiers' input is not at the power that they were set for"
    amplifier_is_a_bound = "the limiter is an ideal amplifier, so its figures are a bound"
    amplifier_fit_poor = "the model leaves much of the amplifier's recording unexplained"
    drive_beyond_recording = "the amplifiers are driven harder than in their recording"
    band_beyond_recording = "the signal's band is not that of the amplifier's recording"
    predistortion_cut = "the DACs' rate or their filter does not carry the predistorter's band"
    predistortion_unchecked = "the signal is predistorted for an amplifier that the graph does not have"
    peak_level_missed = "peak reduction did not reach its level within the EVM allowed"
    peaks_clipped = "spatial peak reduction fell back on clipping"
    hardware_errors_not_sent = "the profile's DAC and chain errors are not in an output of codes"
    watts_extrapolated = "the DAC power law is used beyond the parts that it was fitted to"
    arithmetic_not_counted = "the watts leave some arithmetic out"

    # Rates and errors
    no_prediction = "the predicted rates do not describe this graph, and are left out"
    prediction_contradicted = "the predicted rates are far from the measured one"
    no_rate = "too few samples came to measure a rate"
    no_tx_evm = "the transmitter's EVM is left out"
    not_square_qam = "the symbols take few values, which are no square QAM of unit variance"
    qam_scale_hint = "the symbols may be QAM at another scale"
    wrong_alphabet = "the BER is counted for another alphabet than was sent"
    ber_too_low = "the windows are so short that the BER is too low"
    streams_dropped = "some symbols had no power, and the EVM and `probe.ber` leave them out"
    silence_measured = "much of what was measured is silence"
    settings_mixed = "commands changed the settings, so the main figures are means over several"

    stream_periodic = "a sampled waveform repeats so soon that its distortion passes for signal"
    # Sounding and real receivers
    uneven_pilots = "the DACs differ, so the pilots go out at different levels"
    pilots_not_spared = "a quantizer may bend the pilots towards the old estimate"
    pilots_replaced_data = "pilots took the place of samples that were not silent"
    pilots_miss_subcarriers = "the pilots and the grid do not cover the same subcarriers"
    pilots_too_short = "the pilots resolve less than the prefix"
    pilots_like_dc = "the pilots cannot be told from a DC offset"
    pilots_ambiguous = "the pilots fit at more than one delay or carrier offset"
    offset_uncertain = "the carrier offset causes most of the estimate's error"
    pilots_misfit = "the channel model leaves much of the pilots unexplained"
    pilots_cut_short = "only a part of the pilots was given or received"
    offset_out_of_range = "the carrier offset lies beyond `max_offset`"
    mirrored_spectrum = "what was received is the conjugate of what was sent, as when I and Q are swapped"
    carrier_leakage = "the transmitter's carrier leakage causes much of the error"
    interference = "bursts of interference cause much of the error"
    frames_spoilt = "some frames' symbols were spoilt by a gap, a burst or a lost lock"
    no_preamble = "no sounding preamble was found"
    frames_missed = "some sounding frames were not found"
    no_estimate = "no estimate goes out"
    receiver_clipped = "a receiver clips"
    weak_transmitter = "a transmitter's estimate is mostly noise"
    weak_receiver = "a receiver heard mostly noise"
    weak_calibration = "an antenna's calibration factor may be noise"
    calibration_misfit = "the two measurements of a calibration disagree"
    some_users = "a recording holds only some of the users, and the sums are theirs"
    user_not_found = "a user's symbols were not found in what it received"
    user_lost = "a user lost the stream at times"
    link_changes_fast = "a user's link changes every few hundred symbols"
    crosstalk = "other users' symbols hold a user's rate down"
    echoes = "echoes cause much of a user's error"
    other_framing = "what was received has an empty DC carrier or longer prefixes, which our grids have not"
    dc_offset = "a DC offset causes much of a user's error"
    spur = "a steady tone causes much of a user's error"
    iq_imbalance = "I/Q imbalance causes much of a user's error"
    identical_streams = "two streams carry the same symbols, so crosstalk between them passes for signal"
    deaf_antenna = "one of a user's antennas does not carry its symbols"
    receivers_failed = "the receivers are no longer heard"

    # Streams and sockets
    samples_lost = "samples were lost on their way"
    samples_left = "samples were still waiting at the end"
    recording_has_gaps = "a recording cannot mark the samples that it lacks"
    late_chunks = "the stream did not keep its pace"
    saturated = "the output passed the radio's full scale"
    level_follows_bits = "each resolution goes out at a power of its own"
    level_missed = "the output is not at the level that was asked for"
    burst_without_end = "a burst's end never came"
    tags_dropped = "the input's tags are not passed on"
    stalled = "the stream stands still"
    stalled_peers = "one user's sender or reader kept the others waiting"
    excerpts_unlike = "the excerpts that `serve` measured are louder or quieter than the whole waveform"
    estimates_stopped = "estimates no longer come"
    estimates_paused = "estimates stopped for a while"
    late_estimates = "timed updates came after their sample"
    long_loop = "estimates reach the air many frames late"
    bad_estimates = "updates were unusable, or too many waited"
    bad_symbol_messages = "messages of symbols were unusable"
    bad_rx_messages = "messages from the receivers were unusable"
    oversized_messages = "messages were too large, and were dropped"
    gaps = "the sender skipped samples"
    late_starts = "the sender had begun before anyone listened"
    sender_restarts = "the sender's count of samples went back"
    reconnections = "a sender went away and came back"
    lost_readers = "a reader went away"
    open_to_network = "a socket can be reached from other hosts, without keys"
    stream_failed = "the stream or a block could not go on"

    # Studies
    choice_open = "a budget's verdict is too close to call"
    safe_choice = "names the best design that is sure to meet the goal"
    perfect_dacs_fail = "a budget's goal is out of reach even without quantization"
    evm_not_checked = "the specification limits no EVM for these symbols"
    looser_than_spec = "the limits given are looser than the specification's"
    other_bits_tried = "a quantizer takes none of the resolutions given"
    seed_searched = "a budget that searches seeds picks a lucky draw"
    condition_searched = "a budget searches a condition, such as the channel, and so picks the easiest"
    reference_beaten = "a candidate beats the unquantized rate, and takes its place as the reference"
    allocation_replaced = "a budget took `--allocation qam`, as the default spoilt its reference"
    filter_assumed = "a budget's choice turns on an analog filter that nobody stated"
    filter_unpriced = "a budget searches the filter's order, which costs nothing in the profile"
    not_mixed = "a budget could not try mixtures of resolutions"
    air_emulated = "a live sweep's server hears no receivers, so its rates are emulated"
    levels_differ = "the points of a live sweep went out at different levels"
    figure_missing = "a figure that was asked for has no value at some points"

    # Your own blocks
    other = "from a block or quantizer of your own that gave no code"

    def __call__(self, text: str, subject: str = "") -> str:
        return Notice(text, self.name, subject)

    def is_among(self, warnings: Iterable[str]) -> bool:
        return self.name in map(code_of, warnings)


def code_of(warning: str) -> str:
    return warning.code if isinstance(warning, Notice) else Warn.other.name


def kind_of(warning: str) -> tuple[str, str]:
    """The same for one warning whose figures change. Where there is no code, only the words can tell."""
    if isinstance(warning, Notice) and warning.code != Warn.other.name:
        return warning.code, warning.subject
    return Warn.other.name, _FIGURE.sub("", warning)


def reworded(warning: str, text: str, subject: str = "") -> str:
    """Other words under the same code."""
    return Notice(text, code_of(warning), subject)


def leaving_out(warnings: Iterable[str], *codes: Warn) -> list[str]:
    return [text for text in warnings if not any(code.is_among([text]) for code in codes)]


def warnings_of(report: dict[str, Any]) -> list[str]:
    """A report's warnings, which know their codes again after `with_codes` or a way through JSON."""
    codes = chain(report.get("warning_codes", ()), repeat(Warn.other.name))
    pairs = zip(report.get("warnings", ()), codes, strict=False)
    return [text if isinstance(text, Notice) else Notice(text, code) for text, code in pairs]


def with_codes(report: dict[str, Any]) -> dict[str, Any]:
    """A report as it goes out: plain text in `warnings`, and the code of each in `warning_codes`."""
    warnings = warnings_of(report)
    return report | {"warnings": list(map(str, warnings)), "warning_codes": list(map(code_of, warnings))}
