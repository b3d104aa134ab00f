"""The settings that blocks and commands share. This module stays light: `cqa --help` reads it."""

import math
from dataclasses import replace
from typing import TypeVar

from ...common.advice import SETTINGS_FLAGS
from ..standards.channels import GRIDS
from ..standards.masks import CLASSES, SPEC_ACLR_DB
from .kinds import (
    PATH,
    PATH_OR_PATHS,
    PATHS,
    SWITCH,
    TEXT,
    TEXT_OR_NUMBERS,
    UNIT_DISC,
    WORDS,
    Kind,
    Parameter,
    choice,
    choice_or_class,
    choice_or_file,
    integer,
    one_or_many,
    real,
    real_or,
    sides,
)

MAX_ANTENNAS = 4096
MAX_STREAMS = 512
MAX_SAMPLES = 10**15

Held = TypeVar("Held")
GROUPS: dict[str, list[Parameter]] = {}


def _declare(
    group: str, name: str, kind: Kind[Held], default: Held, help: str, unit: str = "", added: bool = False
) -> Parameter[Held]:
    """One that is `added` comes last in a signature, where it moves no other."""
    parameter = Parameter(name, kind, default, help, unit, is_added=added)
    GROUPS.setdefault(group, []).append(parameter)
    return parameter


def _grid_names() -> Kind[str]:
    """A name with no spacing is at 30 kHz, and may also say so."""
    names = choice(*GRIDS)
    return replace(names, accepts=str, convert=lambda value: names.convert(str(value).strip().removesuffix("-30")))


# What radios and their tools call each raw type, as a file's suffix too.
RAW_TYPE_NAMES = {
    "complex64": ("fc32", "cf32", "cf32_le", "c64", "cfile"),
    "complex128": ("fc64", "cf64", "cf64_le", "c128"),
    "int16": ("sc16", "cs16", "ci16", "ci16_le", "i16", "s16"),
    "int8": ("sc8", "cs8", "ci8", "i8", "s8"),
    "uint8": ("cu8", "uc8", "u8"),
}


def _raw_types() -> Kind[str]:
    kinds = choice("auto", *RAW_TYPE_NAMES)
    known = {name: kind for kind, names in RAW_TYPE_NAMES.items() for name in names}
    return replace(kinds, accepts=str, convert=lambda value: kinds.convert(known.get(str(value).lower(), value)))


# fmt: off
ANTENNAS = _declare("system", "antennas", integer(1, MAX_ANTENNAS), 64, "transmit antennas, Nb")
USERS = _declare("system", "users", integer(1, MAX_STREAMS), 8, "users served at once")
USER_ANTENNAS = _declare(
    "system", "user_antennas",
    one_or_many(integer(1, MAX_STREAMS), f"a whole number from 1 to {MAX_STREAMS}, or a list such as 2,1,4"),
    2, "receive antennas of each user: one number, or a list such as 2,1,4")
SNR_DB = _declare("system", "snr_db", real(-100, 250), 10.0, "total transmit power over the noise power", "dB")
MODULATION = _declare(
    "system", "modulation", choice("gaussian", "qpsk", "16qam", "64qam", "256qam"), "gaussian",
    "the symbols' alphabet; QAM adds a bit error rate")
SYMBOLS = _declare(
    "system", "symbols", PATH_OR_PATHS, None,
    "symbols from a .npy (samples, Nu) or a recording, or from a file for each stream; they set the run's length")
INPUT_LEVEL = _declare(
    "system", "input_level", real_or("auto", 1e-15, 1e15), 1.0,
    "the RMS of your own symbols or waveform, which is scaled to 1; or auto, to measure it")

CHANNEL = _declare(
    "channel", "channel", PATHS, None, "the channel, from one file or from one per user; Rayleigh if absent")
VARIABLE = _declare(
    "channel", "variable", WORDS, None, "the array's name in the file, such as H{2}.coeff, or REAL,IMAGINARY")
AXES = _declare("channel", "axes", WORDS, None, "the array's axes in order, from time,freq,bs,user,rx,tx,path")
SELECT = _declare("channel", "select", TEXT, None, "indices or ranges to keep, such as time=0:100,user=0,2,3")
NORMALIZE = _declare(
    "channel", "normalize", choice("mean", "user", "none"), "mean",
    "scale the channel to a mean square of 1 over the file, or for each user")
WHOLE_ARRAY = _declare(
    "channel", "whole_array", SWITCH, False, "normalise over all of a file's antennas, selected or not")
SKIP_INVALID = _declare("channel", "skip_invalid", SWITCH, False, "skip snapshots that hold NaN, and count them")
CORRELATION = _declare("channel", "correlation", UNIT_DISC, 0.0, "r, between neighbouring transmit antennas")
CSI_ERROR = _declare("channel", "csi_error", real(0, 1e6), 0.0, "σe², the variance of the estimate's error")
COHERENCE = _declare("channel", "coherence", integer(1, MAX_SAMPLES), 1024,
    "samples per channel update; OFDM rounds it up to whole symbols, and by default takes 56; sampled takes 65,536")

ARRAY = _declare(
    "geometry", "array",
    sides(integer(1, MAX_ANTENNAS), f"a count such as 64, or rows x columns such as 8x8, of at most {MAX_ANTENNAS:,}",
          MAX_ANTENNAS),
    None, "antennas half a wavelength apart: 64 in a level line, or 8x8 as rows x columns; adds the pattern",
    added=True)
RICIAN_K_DB = _declare(
    "geometry", "rician_k_db", replace(real(-100, math.inf), wanted="a number of at least -100, or inf"), None,
    "add a direct path to each user, with this power over the scattered paths'; inf for it alone", "dB", added=True)
SECTOR_DEG = _declare(
    "geometry", "sector_deg", sides(real(0, 180), "a width from 0 to 180, or width x height such as 120x30"), None,
    "each update draws the directions in this width, or width x height (default: 120, in a plane 120x30; "
    "0 around a stated direction)", "degrees", added=True)
AZIMUTH_DEG = _declare(
    "geometry", "azimuth_deg", one_or_many(real(-90, 90), "an angle from -90 to 90, or one for each user"), None,
    "the users' direction from broadside: one value, or one for each", "degrees", added=True)
ELEVATION_DEG = _declare(
    "geometry", "elevation_deg", one_or_many(real(-90, 90), "an angle from -90 to 90, or one for each user"), None,
    "the users' direction over the horizon: one value, or one for each", "degrees", added=True)
PATH_LOSS_DB = _declare(
    "geometry", "path_loss_db", one_or_many(real(0, 250), "a loss from 0 to 250, or one for each user"), None,
    "what a drawn channel takes from the SNR, or from --tx-power-dbm: one value, or one for each user", "dB",
    added=True)

LAYOUT = _declare(
    "channel files", "layout",
    choice("auto", "sionna-cir", "sionna-ofdm", "sionna-rt", "quadriga", "matlab-5g", "deepmimo"), "auto",
    "the tool whose order of axes the file has, in place of --axes")
DELAYS = _declare(
    "channel files", "delays", TEXT_OR_NUMBERS, None,
    "the paths' delays: a variable, a file, a list, or the step between taps, in seconds or with a unit, as in tau:ns "
    "(default: by its name)")
FREQUENCIES = _declare(
    "channel files", "frequencies", TEXT_OR_NUMBERS, None,
    "over multipath, where the freq axis's points lie: a variable or a file, in Hz or with a unit, as in f:GHz")
SUBCARRIER_SPACING = _declare(
    "channel files", "subcarrier_spacing", real(1, 1e12), None, "over multipath, the step along the freq axis", "Hz")
FREQ_ORDER = _declare(
    "channel files", "freq_order", choice("auto", "rising", "fft"), "auto",
    "over multipath, whether the freq axis starts at the lowest carrier, or at DC as an FFT's does")
PARTS = _declare(
    "channel files", "parts", choice("auto", "pairs", "blocks", "files"), "auto",
    "how real numbers make complex ones: re,im columns; all real columns, then all imaginary ones; or a file for each")
RAW_TYPE = _declare(
    "channel files", "raw_type", _raw_types(), "auto",
    "the numbers in a file with no header; fc32, sc16, cs8, cu8 and the like are taken too")
DRAW_USERS = _declare(
    "channel files", "draw_users", integer(1, MAX_STREAMS), None,
    "users to draw for each update, from the file's many users or from one user's positions")
CSI_DELAY = _declare(
    "channel files", "csi_delay", integer(0, MAX_SAMPLES), 0, "design on the snapshot that is so many earlier")
TX_POWER_DBM = _declare(
    "channel files", "tx_power_dbm", real(-100, 150), None,
    "total transmit power, in place of the SNR; the file's gains or the path losses are kept", "dBm")
BANDWIDTH = _declare(
    "channel files", "bandwidth", real(1, 1e12), None,
    "the band that a sampled waveform occupies (default: found from it), and the noise bandwidth for --tx-power-dbm "
    "(default: the occupied band)", "Hz")
NOISE_FIGURE_DB = _declare(
    "channel files", "noise_figure_db", real(0, 100), 0.0, "the receivers' noise over −174 dBm/Hz", "dB")

ESTIMATION = _declare(
    "estimation", "estimation", choice("ideal", "uplink", "downlink"), "ideal",
    "where the estimate comes from: the channel itself, the users' pilots, or the antennas' pilots and feedback")
PILOT_LENGTH = _declare(
    "estimation", "pilot_length", integer(1, 65536), None,
    "pilots for each estimate, in samples, or under OFDM in symbols (default: enough for the transmitters)")
PILOT_SNR_DB = _declare(
    "estimation", "pilot_snr_db", real(-100, 250), 10.0,
    "SNR of one transmitter's pilots at one receive antenna, per sample", "dB")
RECIPROCITY_ERROR = _declare(
    "estimation", "reciprocity_error", real(0, 1e6), 0.0,
    "variance of the relative error that each antenna's calibration leaves in an uplink estimate")
CALIBRATION = _declare(
    "estimation", "calibration", PATH, None,
    "factors that turn an uplink estimate into the downlink's: a file of (Nb) or (freq, Nb)")

RECORDED_LINK = Parameter(
    "estimation", choice("downlink", "uplink"), None, "who sent the pilots: the base station (default), or the users")
RECEIVED_USERS = Parameter(
    "received_users", one_or_many(integer(0, MAX_STREAMS - 1), "a user's number, from 0, or a list such as 0,2"), None,
    "whose recording it is, counting from 0, if not all users'; or a list (default: by the streams heard best)")
SOUNDING_PERIOD = Parameter(
    "sounding_period", integer(1, 2**24), None,
    "symbol vectors from one preamble to the next (default: 8,192, or 56 OFDM symbols; more if the pilots are long)")
MAX_OFFSET = Parameter(
    "max_offset", real(0, 0.5), 0.005, "the largest carrier offset to search for, as a share of the sample rate")
CSI_POINTS = Parameter(
    "csi_points", integer(1, 16384), 1, "frequency points in a live multipath estimate, spread evenly over the band")
FULL_SCALE = Parameter(
    "full_scale", real(1e-9, 1e9), None, "the level that goes out as a radio's ±1, or as 127 or 32767; more is clipped")
LENGTH_TAG = Parameter(
    "length_tag", WORDS, ("packet_len", "packet_length", "length"), "the keys of the tags that state a burst's length")

PRECODER = _declare(
    "precoding", "precoder", choice_or_class("bd", "rbd", "zf", "mmse", "mrt", "rbd-aware"), "bd",
    "the linear precoder")
ALLOCATION = _declare(
    "precoding", "allocation", choice_or_class("maas", "equal", "waterfill", "optimal", "bussgang", "qam", "fair"),
    "maas", "how power is shared among streams; qam is for the modulation's rate, and fair for the weakest user's")

BITS = _declare(
    "DACs", "bits",
    one_or_many(integer(1, 16), "a whole number from 1 to 16, one per antenna, or inf", {"inf": math.inf}),
    5, "DAC resolution: 1 to 16, inf, or one per antenna")
GAMMA = _declare(
    "DACs", "gamma",
    one_or_many(
        real(1e-9, 1e9), "common, per-antenna, a positive step from 1e-9 to 1e9, or one step per antenna",
        {"common": "common", "per-antenna": "per-antenna"}),
    "common", "DAC step: common, per-antenna, a number, or one per antenna")
QUANTIZER = _declare(
    "DACs", "quantizer", choice_or_class("nearest", "shaped", "squid"), "nearest",
    "how each sample's levels are chosen")
REFINE = _declare(
    "DACs", "refine", integer(0, 100), 0, "further passes of the shaped quantizer, which trade speed for rate")
MUTE_SILENCE = _declare(
    "DACs", "mute_silence", SWITCH, False, "send zero while the input is silent; the DACs have no level at zero")
SAMPLE_RATE = _declare(
    "DACs", "sample_rate", real(1e-3, 1e15), 1e9,
    "τ, before any oversampling; in a graph it follows --bandwidth unless it is given", "samples/s")
DAC_CONSTANT = _declare(
    "DACs", "dac_constant", real(1e-30, 1), None, "c in the DAC power law c·τ·2^b, in place of the profile's law", "J")
PROFILE = _declare(
    "DACs", "profile", PATH, "paper", "hardware profile: paper, survey, current-steering, walden, or a TOML file")
MAC_J = _declare("DACs", "mac_j", real(0, 1), None, "energy of a complex multiply-add, in place of the profile's", "J")
LINK_J_PER_BIT = _declare(
    "DACs", "link_j_per_bit", real(0, 1), None, "energy to bring a bit to a DAC, in place of the profile's", "J")

AMPLIFIER = _declare(
    "amplifiers", "amplifier", choice("none", "rapp", "limiter", "measured"), "none",
    "a power amplifier on each RF chain: Rapp's, an ideal limiter, or the one whose recording the profile names")
BACKOFF_DB = _declare("amplifiers", "backoff_db", real(-20, 100), 9.0, "saturation over mean input power", "dB")
RAPP_P = _declare("amplifiers", "rapp_p", real(0.1, 100), 2.0, "how sharply Rapp's amplifier saturates")
PREDISTORT = _declare(
    "amplifiers", "predistort", SWITCH, False,
    "learn the amplifier's inverse, and apply it ahead of the DACs and their filter", added=True)

PEAK_REDUCTION = _declare(
    "peak reduction", "peak_reduction", choice("none", "clip", "spatial"), "none",
    "lower the peaks of a wideband signal: by clipping and filtering, or where the users do not hear it", added=True)
PEAK_DB = _declare(
    "peak reduction", "peak_db", real(0, 30), None,
    "the peaks' level over the mean power that is aimed at (default: by the back-off and the EVM allowed)", "dB",
    added=True)

WAVEFORM = _declare(
    "system", "waveform", choice("narrowband", "ofdm", "sampled"), "narrowband",
    "symbols over flat fading; our OFDM; or your own waveform, as samples in time, over multipath")
GRID = _declare(
    "OFDM", "grid", _grid_names(), "lte5",
    "a standard grid with its channel, by the width in MHz: lte5, nr50 at 30 kHz, or nr400-120 for a spacing in kHz")
FFT_SIZE = _declare("OFDM", "fft_size", integer(2, 16384), None, "FFT size, before oversampling")
SUBCARRIERS = _declare("OFDM", "subcarriers", integer(1, 16384), None, "occupied subcarriers, centred on DC")
CYCLIC_PREFIX = _declare("OFDM", "cyclic_prefix", integer(0, 16384), None, "prefix, in samples before oversampling")
OVERSAMPLING = _declare(
    "OFDM", "oversampling", integer(1, 16), 2,
    "DAC samples for each sample of the FFT's rate, or of a sampled waveform, for which the default is 1")
GROUP = _declare("OFDM", "group", integer(1, 16384), 1, "neighbouring subcarriers that share a precoder")
DELAY_PROFILE = _declare(
    "OFDM", "delay_profile", choice("exponential", "tdl-a", "tdl-c", "flat"), "exponential",
    "the drawn channel's power delay profile")
DELAY_SPREAD = _declare(
    "OFDM", "delay_spread", real(0, 1), None,
    "RMS delay spread (default: a sixteenth of the prefix, or 2.25 samples of a sampled waveform)", "s")
DOPPLER = _declare("OFDM", "doppler", real(0, 1e9), 0.0, "largest Doppler shift; estimates age between updates", "Hz")
FILTER_ORDER = _declare(
    "OFDM", "filter_order", integer(0, 12), 5, "order of the Butterworth reconstruction filter; 0 for none")
FILTER_CUTOFF = _declare("OFDM", "filter_cutoff", real(0.5, 100), 1.2, "its cut-off, over half the occupied band")
TAPER = _declare(
    "OFDM", "taper", integer(0, 16384), None,
    "samples of the prefix, before oversampling, over which symbols fade into each other "
    "(default: 0, or what the limits need)")
MIN_ACLR_DB = _declare(
    "OFDM", "min_aclr_db", real(0, 300), None,
    "the limit that the shaped quantizer aims at: the least ACLR of both adjacent channels after the filter", "dB")
PREDICT = _declare(
    "OFDM", "predict", SWITCH, False, "add the bussgang rate, which is costly under OFDM; for the quantizer nearest")

CHANNEL_WIDTH = _declare(
    "transmitter test", "channel_width", real(1e-3, 1e15), None,
    "the channel's width, which places its neighbours and a mask (default: the standard grid's)", "Hz", added=True)
LOAD = _declare(
    "transmitter test", "load", real(1e-3, 1), 1.0,
    "the share of the resource blocks that are in use, from the lowest, each at the power of a full load", added=True)
SPEC = _declare(
    "transmitter test", "spec", choice(*SPEC_ACLR_DB), None,
    "take the ACLR limit, and that on the window's EVM for the modulation, from 3GPP", added=True)
EMISSION_MASK = _declare(
    "transmitter test", "emission_mask", choice_or_file(*CLASSES), None,
    "the limits on what is radiated beside the channel: a TOML file, or 3GPP's for a class", added=True)
RADIATED_DBM = _declare(
    "transmitter test", "radiated_dbm", real(-100, 150), None,
    "what all antennas radiate at full load (default: --tx-power-dbm, or the profile's)", "dBm", added=True)
CHANNEL_FILTER = _declare(
    "transmitter test", "channel_filter", SWITCH, None,
    "a digital filter ahead of the DACs, in place of the taper (default: where a mask or --spec needs it)", added=True)

SAVE_PRECODER = _declare("recording", "save_precoder", PATH, None, "save the precoders: .npy, (updates, Nb, Nu)")
SAVE_TX = _declare(
    "recording", "save_tx", PATH, None,
    "save what is transmitted: .npy (samples, Nb), .sigmf-meta, or for a radio .fc32, .sc16 or .sc8")
SAVE_RX = _declare(
    "recording", "save_rx", PATH, None, "save what the users receive: .npy (samples, Nu), or .sigmf-meta", added=True)
SAVE_FORMAT = _declare(
    "recording", "save_format", choice("cf32_le", "ci8", "ci16_le", "fc32", "sc16", "sc8"), "cf32_le",
    "what a SigMF recording holds: levels, or the DAC's integer codes; or a raw file's type, if its name does not say")
PER_ANTENNA = _declare(
    "recording", "per_antenna", SWITCH, False, "write a raw file for each antenna: tx.sc16 gives tx_0.sc16 and so on",
    added=True)
LEVEL_DBFS = _declare(
    "recording", "level_dbfs", real(-100, 3), None,
    "the level for a radio, whatever the bits: an antenna's mean power over that of a full-scale tone", "dBFS",
    added=True)

DEEPMIMO_SUBCARRIERS = _declare(
    "DeepMIMO", "deepmimo_subcarriers", integer(1, 2**24), None,
    "for --tx-power-dbm, the N subcarriers that DeepMIMO was set to, which scale its response by 1/√N; 1 for no scale",
    added=True)

SAMPLES = _declare(
    "run", "samples", integer(1, MAX_SAMPLES), None,
    "symbol vectors to stream (default: a file's length, else 262,144)")
SEED = _declare("run", "seed", integer(0, 2**63 - 1), 0, "seed of the channel, symbols, noise and hardware errors")
TRANSPORT = _declare(
    "run", "transport", choice("inproc", "ipc", "tcp", "direct"), "inproc",
    "ZeroMQ between threads, ZeroMQ between processes (ipc, tcp), or plain calls")
CHUNK = _declare("run", "chunk", integer(1, 2**20), None, "samples per message; results do not depend on it")
THREADS = _declare("run", "threads", integer(1, 256), None, "threads for the DAC bank (default: the spare cores)")
REALTIME = _declare("run", "realtime", SWITCH, False, "pace the stream at the sample rate, and count late chunks")
LATENCY_MS = _declare("run", "latency_ms", real(0, 1e6), 50.0, "how long a paced chunk may take", "ms")
STAGES = _declare("run", "stages", WORDS, None, "run only these stages; other hosts run the rest")
KEYS = _declare("run", "keys", PATH, None, "CURVE key file from `cqa keys`, for the links between hosts")
# fmt: on

RUN_PARAMETERS = (SAMPLES, TRANSPORT, CHUNK, REALTIME, LATENCY_MS, STAGES, KEYS)
WIDEBAND_ONLY = {each.name for group in ("OFDM", "transmitter test") for each in GROUPS[group]}
# These concern how a stream is run or kept, so a study does not take them.
STREAM_ONLY = {each.name for each in (*RUN_PARAMETERS, *GROUPS["recording"], THREADS)} - {SAMPLES.name}
_DECLARED = [parameter for group in GROUPS.values() for parameter in group]
ALL = {parameter.name: parameter for parameter in sorted(_DECLARED, key=lambda each: each.is_added)}
SETTINGS_FLAGS.update(
    each.flag for each in (*_DECLARED, SOUNDING_PERIOD, MAX_OFFSET, CSI_POINTS, FULL_SCALE, LENGTH_TAG)
)
