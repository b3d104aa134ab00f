# Written by `make stubs` from __init__.py and the parameter declarations. Do not edit.

from collections.abc import Iterable
from os import PathLike
from typing import Literal

from ..common.errors import InputError as InputError
from .core.block import Block as Block
from .core.ports import Port as Port
from .core.ports import Signal as Signal
from .core.ports import Span as Span
from .core.ports import Updates as Updates
from .parameters.kinds import Parameter as Parameter
from .parameters.kinds import choice as choice
from .parameters.kinds import integer as integer
from .parameters.kinds import real as real
from .quantizers.quantizer import Quantizer as Quantizer
from .channel.source import ChannelSource as _ChannelSource
from .io.symbol_source import SymbolSource as _SymbolSource
from .precoding.precoder import Precoder as _Precoder
from .precoding.allocator import Allocator as _Allocator
from .precoding.schemes import AllocationScheme as AllocationScheme
from .precoding.schemes import PrecodingScheme as PrecodingScheme
from .figures import Figure as Figure
from .precoding.precode import Precode as Precode
from .dac.dac import Dac as _Dac
from .dac.dac import Transmitter as _Transmitter
from .rf.amplifier import Amplifier as _Amplifier
from .rf.predistorter import Predistorter as _Predistorter
from .air.flat import Air as _Air
from .measure.probe import Probe as _Probe
from .io.arrays import ArraySink as ArraySink
from .io.arrays import ArraySource as ArraySource
from .io.arrays import UpdateSource as UpdateSource
from .io.recorders import PrecoderRecorder as _PrecoderRecorder
from .io.recorders import RxRecorder as _RxRecorder
from .io.recorders import TxRecorder as _TxRecorder
from .channel.feed import ChannelFeed as _ChannelFeed
from .receiver.sounding import Sounding as _Sounding
from .receiver.sounding import UserPilots as _UserPilots
from .receiver.estimator import Estimator as _Estimator
from .receiver.estimator import UplinkEstimator as _UplinkEstimator
from .receiver.equaliser import Equaliser as _Equaliser
from .receiver.calibrator import Calibrator as _Calibrator
from .receiver.receiver_probe import ReceiverProbe as _ReceiverProbe
from .ofdm.channel import OfdmChannel as _OfdmChannel
from .ofdm.channel import OfdmChannelFeed as _OfdmChannelFeed
from .ofdm.precode import GridPrecode as _GridPrecode
from .ofdm.precode import ResourceGrid as _ResourceGrid
from .ofdm.modem import Demodulator as _Demodulator
from .ofdm.modem import Modulator as _Modulator
from .peaks.of_ofdm import PeakReducer as _PeakReducer
from .peaks.of_sampled import SampledPeakReducer as _SampledPeakReducer
from .ofdm.multipath import Multipath as _Multipath
from .rf.reconstruction import Reconstruction as _Reconstruction
from .ofdm.spectrum import SpectrumProbe as _SpectrumProbe
from .ofdm.probe import OfdmProbe as _OfdmProbe
from .ofdm.window_probe import WindowProbe as _WindowProbe
from .geometry.pattern_probe import PatternProbe as _PatternProbe
from .sampled.channel import SampledChannel as _SampledChannel
from .sampled.channel import SampledChannelFeed as _SampledChannelFeed
from .sampled.filter_design import FilterDesign as FilterDesign
from .sampled.precode import FilterPrecode as _FilterPrecode
from .sampled.air import SampledAir as _SampledAir
from .sampled.probe import SampledProbe as _SampledProbe
from .kernels.design import design_beams as design_beams
from .kernels.allocation import allocate_power as allocate_power
from .receiver.from_recording import estimate_channel as estimate_channel
from .receiver.estimation.calibration import calibration_factors as calibration_factors
from .files.recordings.sigmf_recording import open_recording as open_recording

__all__ = [
    "Air",
    "AllocationScheme",
    "Allocator",
    "Amplifier",
    "ArraySink",
    "ArraySource",
    "Block",
    "Calibrator",
    "ChannelFeed",
    "ChannelSource",
    "Dac",
    "Demodulator",
    "Equaliser",
    "Estimator",
    "Figure",
    "FilterDesign",
    "FilterPrecode",
    "GridPrecode",
    "InputError",
    "Modulator",
    "Multipath",
    "OfdmChannel",
    "OfdmChannelFeed",
    "OfdmProbe",
    "Parameter",
    "PatternProbe",
    "PeakReducer",
    "Port",
    "Precode",
    "Precoder",
    "PrecoderRecorder",
    "PrecodingScheme",
    "Predistorter",
    "Probe",
    "Quantizer",
    "ReceiverProbe",
    "Reconstruction",
    "ResourceGrid",
    "RxRecorder",
    "SampledAir",
    "SampledChannel",
    "SampledChannelFeed",
    "SampledPeakReducer",
    "SampledProbe",
    "Signal",
    "Sounding",
    "Span",
    "SpectrumProbe",
    "SymbolSource",
    "Transmitter",
    "TxRecorder",
    "UpdateSource",
    "Updates",
    "UplinkEstimator",
    "UserPilots",
    "WindowProbe",
    "allocate_power",
    "calibration_factors",
    "choice",
    "design_beams",
    "estimate_channel",
    "integer",
    "open_recording",
    "real",
]

class ChannelSource(_ChannelSource):
    """Block fading: a new channel every `coherence` samples.

        truth = G·R^½,   estimate = truth + E

    G is i.i.d. Gaussian, R the antennas' `correlation`, and E an error of variance `csi_error`. With a `channel`
    file, the truth is its next snapshot; a file repeats when it runs out, and with `csi_delay` the estimate is of an
    earlier snapshot. With an `estimation`, E adds to the error
    of least squares on noisy pilots. On an `array`, `rician_k_db` adds a direct path from each user's direction.

    Outputs:
        estimate: (updates, Nu, Nb), complex128; what the base station knows; after pilots, with its
            error_variance
        truth: (updates, Nu, Nb), complex128; what the air applies

    Parameters:
        estimation: where the estimate comes from: the channel itself, the users' pilots, or the antennas' pilots
            and feedback: ideal, uplink, downlink (default: ideal)
        pilot_length: pilots for each estimate, in samples, or under OFDM in symbols (default: enough for the
            transmitters)
        pilot_snr_db: SNR of one transmitter's pilots at one receive antenna, per sample, in dB (default: 10.0)
        reciprocity_error: variance of the relative error that each antenna's calibration leaves in an uplink
            estimate (default: 0.0)
        calibration: factors that turn an uplink estimate into the downlink's: a file of (Nb) or (freq, Nb)
        users: users served at once (default: 8)
        user_antennas: receive antennas of each user: one number, or a list such as 2,1,4 (default: 2)
        antennas: transmit antennas, Nb (default: 64)
        channel: the channel, from one file or from one per user; Rayleigh if absent
        variable: the array's name in the file, such as H{2}.coeff, or REAL,IMAGINARY
        axes: the array's axes in order, from time,freq,bs,user,rx,tx,path
        select: indices or ranges to keep, such as time=0:100,user=0,2,3
        normalize: scale the channel to a mean square of 1 over the file, or for each user: mean, user, none
            (default: mean)
        whole_array: normalise over all of a file's antennas, selected or not (default: False)
        skip_invalid: skip snapshots that hold NaN, and count them (default: False)
        layout: the tool whose order of axes the file has, in place of --axes: auto, sionna-cir, sionna-ofdm,
            sionna-rt, quadriga, matlab-5g, deepmimo (default: auto)
        delays: the paths' delays: a variable, a file, a list, or the step between taps, in seconds or with a
            unit, as in tau:ns (default: by its name)
        frequencies: over multipath, where the freq axis's points lie: a variable or a file, in Hz or with a unit,
            as in f:GHz
        subcarrier_spacing: over multipath, the step along the freq axis, in Hz
        freq_order: over multipath, whether the freq axis starts at the lowest carrier, or at DC as an FFT's does:
            auto, rising, fft (default: auto)
        parts: how real numbers make complex ones: re,im columns; all real columns, then all imaginary ones; or a
            file for each: auto, pairs, blocks, files (default: auto)
        raw_type: the numbers in a file with no header; fc32, sc16, cs8, cu8 and the like are taken too: auto,
            complex64, complex128, int16, int8, uint8 (default: auto)
        draw_users: users to draw for each update, from the file's many users or from one user's positions
        csi_delay: design on the snapshot that is so many earlier (default: 0)
        tx_power_dbm: total transmit power, in place of the SNR; the file's gains or the path losses are kept, in
            dBm
        bandwidth: the band that a sampled waveform occupies (default: found from it), and the noise bandwidth for
            --tx-power-dbm (default: the occupied band), in Hz
        noise_figure_db: the receivers' noise over −174 dBm/Hz, in dB (default: 0.0)
        deepmimo_subcarriers: for --tx-power-dbm, the N subcarriers that DeepMIMO was set to, which scale its
            response by 1/√N; 1 for no scale
        array: antennas half a wavelength apart: 64 in a level line, or 8x8 as rows x columns; adds the pattern
        rician_k_db: add a direct path to each user, with this power over the scattered paths'; inf for it alone,
            in dB
        sector_deg: each update draws the directions in this width, or width x height (default: 120, in a plane
            120x30; 0 around a stated direction), in degrees
        azimuth_deg: the users' direction from broadside: one value, or one for each, in degrees
        elevation_deg: the users' direction over the horizon: one value, or one for each, in degrees
        path_loss_db: what a drawn channel takes from the SNR, or from --tx-power-dbm: one value, or one for each
            user, in dB
        correlation: r, between neighbouring transmit antennas (default: 0.0)
        csi_error: σe², the variance of the estimate's error (default: 0.0)
        seed: seed of the channel, symbols, noise and hardware errors (default: 0)
        coherence: samples per channel update; OFDM rounds it up to whole symbols, and by default takes 56;
            sampled takes 65,536 (default: 1024)

    Example:
        >>> truth = ChannelSource(antennas=32, users=4, coherence=1000)(2500)["truth"]
        >>> truth.index.tolist(), truth.value.shape
        ([0, 1000, 2000], (3, 8, 32))
    """

    def __init__(
        self,
        *,
        estimation: Literal["ideal", "uplink", "downlink"] = "ideal",
        pilot_length: int | None = None,
        pilot_snr_db: float = 10.0,
        reciprocity_error: float = 0.0,
        calibration: str | PathLike[str] | None = None,
        users: int = 8,
        user_antennas: int | Iterable[int] = 2,
        antennas: int = 64,
        channel: str | PathLike[str] | Iterable[str | PathLike[str]] | None = None,
        variable: str | Iterable[str] | None = None,
        axes: str | Iterable[str] | None = None,
        select: str | None = None,
        normalize: Literal["mean", "user", "none"] = "mean",
        whole_array: bool = False,
        skip_invalid: bool = False,
        layout: Literal["auto", "sionna-cir", "sionna-ofdm", "sionna-rt", "quadriga", "matlab-5g", "deepmimo"] = "auto",
        delays: str | Iterable[float] | None = None,
        frequencies: str | Iterable[float] | None = None,
        subcarrier_spacing: float | None = None,
        freq_order: Literal["auto", "rising", "fft"] = "auto",
        parts: Literal["auto", "pairs", "blocks", "files"] = "auto",
        raw_type: str = "auto",
        draw_users: int | None = None,
        csi_delay: int = 0,
        tx_power_dbm: float | None = None,
        bandwidth: float | None = None,
        noise_figure_db: float = 0.0,
        deepmimo_subcarriers: int | None = None,
        array: str | int | None = None,
        rician_k_db: float | None = None,
        sector_deg: str | float | None = None,
        azimuth_deg: float | Iterable[float] | None = None,
        elevation_deg: float | Iterable[float] | None = None,
        path_loss_db: float | Iterable[float] | None = None,
        correlation: complex = 0.0,
        csi_error: float = 0.0,
        seed: int = 0,
        coherence: int = 1024,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        estimation: Literal["ideal", "uplink", "downlink"] = ...,
        pilot_length: int | None = ...,
        pilot_snr_db: float = ...,
        reciprocity_error: float = ...,
        calibration: str | PathLike[str] | None = ...,
        users: int = ...,
        user_antennas: int | Iterable[int] = ...,
        antennas: int = ...,
        channel: str | PathLike[str] | Iterable[str | PathLike[str]] | None = ...,
        variable: str | Iterable[str] | None = ...,
        axes: str | Iterable[str] | None = ...,
        select: str | None = ...,
        normalize: Literal["mean", "user", "none"] = ...,
        whole_array: bool = ...,
        skip_invalid: bool = ...,
        layout: Literal["auto", "sionna-cir", "sionna-ofdm", "sionna-rt", "quadriga", "matlab-5g", "deepmimo"] = ...,
        delays: str | Iterable[float] | None = ...,
        frequencies: str | Iterable[float] | None = ...,
        subcarrier_spacing: float | None = ...,
        freq_order: Literal["auto", "rising", "fft"] = ...,
        parts: Literal["auto", "pairs", "blocks", "files"] = ...,
        raw_type: str = ...,
        draw_users: int | None = ...,
        csi_delay: int = ...,
        tx_power_dbm: float | None = ...,
        bandwidth: float | None = ...,
        noise_figure_db: float = ...,
        deepmimo_subcarriers: int | None = ...,
        array: str | int | None = ...,
        rician_k_db: float | None = ...,
        sector_deg: str | float | None = ...,
        azimuth_deg: float | Iterable[float] | None = ...,
        elevation_deg: float | Iterable[float] | None = ...,
        path_loss_db: float | Iterable[float] | None = ...,
        correlation: complex = ...,
        csi_error: float = ...,
        seed: int = ...,
        coherence: int = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class SymbolSource(_SymbolSource):
    """Unit-variance symbols: Gaussian, square QAM, or a file's.

        E[s·sᴴ] = I

    For a sampled waveform, drawn symbols are noise in its band, and a file goes on as silence past its end.

    Inputs:
        like: layout, optional; a channel, whose users the source then takes

    Outputs:
        symbols: (samples, Nu), complex64; s

    Parameters:
        users: users served at once (default: 8)
        user_antennas: receive antennas of each user: one number, or a list such as 2,1,4 (default: 2)
        modulation: the symbols' alphabet; QAM adds a bit error rate: gaussian, qpsk, 16qam, 64qam, 256qam
            (default: gaussian)
        symbols: symbols from a .npy (samples, Nu) or a recording, or from a file for each stream; they set the
            run's length
        input_level: the RMS of your own symbols or waveform, which is scaled to 1; or auto, to measure it
            (default: 1.0)
        seed: seed of the channel, symbols, noise and hardware errors (default: 0)
        raw_type: the numbers in a file with no header; fc32, sc16, cs8, cu8 and the like are taken too: auto,
            complex64, complex128, int16, int8, uint8 (default: auto)

    Example:
        >>> symbols = SymbolSource(users=2, modulation="qpsk")(100)["symbols"]
        >>> symbols.shape, round(float(abs(symbols).max()), 3)
        ((100, 4), 1.0)
    """

    def __init__(
        self,
        *,
        users: int = 8,
        user_antennas: int | Iterable[int] = 2,
        modulation: Literal["gaussian", "qpsk", "16qam", "64qam", "256qam"] = "gaussian",
        symbols: str | PathLike[str] | Iterable[str | PathLike[str]] | None = None,
        input_level: float | Literal["auto"] = 1.0,
        seed: int = 0,
        raw_type: str = "auto",
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        users: int = ...,
        user_antennas: int | Iterable[int] = ...,
        modulation: Literal["gaussian", "qpsk", "16qam", "64qam", "256qam"] = ...,
        symbols: str | PathLike[str] | Iterable[str | PathLike[str]] | None = ...,
        input_level: float | Literal["auto"] = ...,
        seed: int = ...,
        raw_type: str = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class Precoder(_Precoder):
    """Designs beams for each channel estimate H: CQA-BD, CQA-RBD, a baseline, or a `PrecodingScheme` of your own.

        V_j = the columns of Hᴴ·B[:, j]·U_j at unit norm,   with B = (H·Hᴴ + χI)⁻¹

    U_j holds the eigenvectors of user j's block B[j, j]. χ is 0 for BD, and N0 for RBD.
    Leading axes of an estimate, such as subcarriers, are kept. For `rbd-aware`, an `error_variance` in the
    estimate's metadata adds to `csi_error`.

    Inputs:
        estimate: (updates, Nu, Nb), complex128; H

    Outputs:
        beams: (updates, Nb, Nu), complex128; V; with the metadata gains, weights, joint, estimate

    Parameters:
        bits: DAC resolution: 1 to 16, inf, or one per antenna (default: 5)
        gamma: DAC step: common, per-antenna, a number, or one per antenna (default: common)
        quantizer: how each sample's levels are chosen: nearest, shaped, squid (default: nearest)
        snr_db: total transmit power over the noise power, in dB (default: 10.0)
        users: users served at once (default: 8)
        user_antennas: receive antennas of each user: one number, or a list such as 2,1,4 (default: 2)
        precoder: the linear precoder: bd, rbd, zf, mmse, mrt, rbd-aware (default: bd)
        csi_error: σe², the variance of the estimate's error (default: 0.0)

    Example:
        >>> import numpy as np
        >>> channel = np.array([[1, 1, 0], [0, 1, 1]])
        >>> beams = Precoder(precoder="bd", user_antennas=1)(estimate=channel)["beams"]
        >>> abs(channel @ beams.value[0]).round(3).tolist()  # neither user hears the other's beam
        [[1.225, 0.0], [0.0, 1.225]]
    """

    def __init__(
        self,
        *,
        bits: int | Iterable[int] | Literal["inf"] | float = 5,
        gamma: float | Iterable[float] | Literal["common"] | Literal["per-antenna"] = "common",
        quantizer: Literal["nearest", "shaped", "squid"] | str | type = "nearest",
        snr_db: float = 10.0,
        users: int = 8,
        user_antennas: int | Iterable[int] = 2,
        precoder: Literal["bd", "rbd", "zf", "mmse", "mrt", "rbd-aware"] | str | type = "bd",
        csi_error: float = 0.0,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        bits: int | Iterable[int] | Literal["inf"] | float = ...,
        gamma: float | Iterable[float] | Literal["common"] | Literal["per-antenna"] = ...,
        quantizer: Literal["nearest", "shaped", "squid"] | str | type = ...,
        snr_db: float = ...,
        users: int = ...,
        user_antennas: int | Iterable[int] = ...,
        precoder: Literal["bd", "rbd", "zf", "mmse", "mrt", "rbd-aware"] | str | type = ...,
        csi_error: float = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class Allocator(_Allocator):
    """Loads the beams with power, by a shipped method or an `AllocationScheme` of your own.

        P = V·diag(ω)^½,   with Σω = Nu

    Where beams come per subcarrier, power is shared over streams and subcarriers together. For a sampled waveform,
    each user's share is then spread evenly. `bussgang` climbs on the predicted rate, `qam` on that of the
    `modulation`, and `fair` on the weakest user's, for the estimate in the metadata of a `Precoder` block's beams.

    Inputs:
        beams: (updates, Nb, Nu), complex128; the beams V of a Precoder block; with the metadata gains, weights,
            joint

    Outputs:
        precoder: (updates, Nb, Nu), complex128; P; with the metadata powers

    Parameters:
        bits: DAC resolution: 1 to 16, inf, or one per antenna (default: 5)
        gamma: DAC step: common, per-antenna, a number, or one per antenna (default: common)
        quantizer: how each sample's levels are chosen: nearest, shaped, squid (default: nearest)
        snr_db: total transmit power over the noise power, in dB (default: 10.0)
        allocation: how power is shared among streams; qam is for the modulation's rate, and fair for the weakest
            user's: maas, equal, waterfill, optimal, bussgang, qam, fair (default: maas)
        csi_error: σe², the variance of the estimate's error (default: 0.0)
        modulation: the symbols' alphabet; QAM adds a bit error rate: gaussian, qpsk, 16qam, 64qam, 256qam
            (default: gaussian)

    Figures:
        allocation.fallbacks: updates in which MAAS had no real root

    Example:
        >>> from gr_cqa.blocks import Precoder
        >>> beams = Precoder(user_antennas=1)(estimate=[[2, 0], [0, 1]])["beams"]
        >>> precoder = Allocator(allocation="waterfill", snr_db=10)(beams=beams)["precoder"]
        >>> precoder.extra["powers"].round(3).tolist()  # ω = μ − N0/φ², with N0 = 0.2
        [[1.075, 0.925]]
    """

    def __init__(
        self,
        *,
        bits: int | Iterable[int] | Literal["inf"] | float = 5,
        gamma: float | Iterable[float] | Literal["common"] | Literal["per-antenna"] = "common",
        quantizer: Literal["nearest", "shaped", "squid"] | str | type = "nearest",
        snr_db: float = 10.0,
        allocation: Literal["maas", "equal", "waterfill", "optimal", "bussgang", "qam", "fair"] | str | type = "maas",
        csi_error: float = 0.0,
        modulation: Literal["gaussian", "qpsk", "16qam", "64qam", "256qam"] = "gaussian",
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        bits: int | Iterable[int] | Literal["inf"] | float = ...,
        gamma: float | Iterable[float] | Literal["common"] | Literal["per-antenna"] = ...,
        quantizer: Literal["nearest", "shaped", "squid"] | str | type = ...,
        snr_db: float = ...,
        allocation: Literal["maas", "equal", "waterfill", "optimal", "bussgang", "qam", "fair"] | str | type = ...,
        csi_error: float = ...,
        modulation: Literal["gaussian", "qpsk", "16qam", "64qam", "256qam"] = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class Dac(_Dac):
    """A b-bit mid-rise DAC on I and Q of every antenna, and the power that they draw.

        tx = α·γ·(code + ½),   code = ⌊x/γ⌋ limited to −2^(b−1) … 2^(b−1) − 1

    Each `precoder` update sets the step γ and the scale α anew; α keeps the output's power at the input's.
    A quantizer other than `nearest` chooses other codes. `shaped` also needs the users: it takes them from
    the updates of another block, and else from `users` and `user_antennas`. Under OFDM it takes a
    `GridPrecode`'s loading and each subcarrier's estimate, aims at the limits, and holds back an unfinished symbol.
    For a sampled waveform it takes a `FilterPrecode`'s loading, and its output lags, as its signal states.
    No code stands for zero, so with `mute_silence`, as without quantization, `codes` holds the values themselves.
    A `profile`'s errors of the DACs and their chains are drawn by the `seed`. They are in `tx`, and in no code.

    Inputs:
        x: (samples, Nb), complex64; each antenna's signal
        precoder: (updates, Nb, Nu), complex128, optional; gives each antenna's input power
        estimate: (updates, Nu, Nb), complex128, optional; for a quantizer that steers its error
        pilots: (updates, 1), float64, optional; from a Sounding; those are just rounded

    Outputs:
        tx: (samples, Nb), complex64; the levels
        codes: (samples, Nb, 2); I and Q codes: int8 up to 8 bits, and int16 beyond
        state: (updates, Nb), float64; the step γ; with the metadata bits, delta, alpha, sigma, gain, distortion,
            power

    Parameters:
        bits: DAC resolution: 1 to 16, inf, or one per antenna (default: 5)
        gamma: DAC step: common, per-antenna, a number, or one per antenna (default: common)
        quantizer: how each sample's levels are chosen: nearest, shaped, squid (default: nearest)
        snr_db: total transmit power over the noise power, in dB (default: 10.0)
        users: users served at once (default: 8)
        user_antennas: receive antennas of each user: one number, or a list such as 2,1,4 (default: 2)
        filter_order: order of the Butterworth reconstruction filter; 0 for none (default: 5)
        filter_cutoff: its cut-off, over half the occupied band (default: 1.2)
        min_aclr_db: the limit that the shaped quantizer aims at: the least ACLR of both adjacent channels after
            the filter, in dB
        spec: take the ACLR limit, and that on the window's EVM for the modulation, from 3GPP: nr-fr1, nr-fr2
        emission_mask: the limits on what is radiated beside the channel: a TOML file, or 3GPP's for a class:
            wide-a, wide-b, medium, local, fr2
        radiated_dbm: what all antennas radiate at full load (default: --tx-power-dbm, or the profile's), in dBm
        taper: samples of the prefix, before oversampling, over which symbols fade into each other (default: 0, or
            what the limits need)
        channel_filter: a digital filter ahead of the DACs, in place of the taper (default: where a mask or --spec
            needs it)
        modulation: the symbols' alphabet; QAM adds a bit error rate: gaussian, qpsk, 16qam, 64qam, 256qam
            (default: gaussian)
        doppler: largest Doppler shift; estimates age between updates, in Hz (default: 0.0)
        refine: further passes of the shaped quantizer, which trade speed for rate (default: 0)
        csi_error: σe², the variance of the estimate's error (default: 0.0)
        threads: threads for the DAC bank (default: the spare cores)
        sample_rate: τ, before any oversampling; in a graph it follows --bandwidth unless it is given, in
            samples/s (default: 1000000000.0)
        dac_constant: c in the DAC power law c·τ·2^b, in place of the profile's law, in J
        profile: hardware profile: paper, survey, current-steering, walden, or a TOML file (default: paper)
        seed: seed of the channel, symbols, noise and hardware errors (default: 0)
        mac_j: energy of a complex multiply-add, in place of the profile's, in J
        link_j_per_bit: energy to bring a bit to a DAC, in place of the profile's, in J
        mute_silence: send zero while the input is silent; the DACs have no level at zero (default: False)
        input_power: mean |x|² per antenna, if no precoder says (default: 1.0)
        spare_db: how far inside the ACLR limit and the mask shaped aims, in dB (default: 0.0)

    Figures:
        dac.delta: Bussgang factor δ
        dac.clipped_fraction: share of I and Q values that were clipped
        power.dac_w: power of the DACs (W)
        power.link_w: power of the links (W)
        power.dsp_w: power of the arithmetic (W)
        power.amplifier_w: power of the amplifiers (W)
        power.other_w: power of the other RF (W)
        power.transmitter_w: power of the whole transmitter (W)
        power.operations_per_s: complex multiply-adds (1/s)
        power.bits_per_joule: bits per joule of DAC energy
        power.bits_per_dac_joule: bits per joule of DAC energy
        power.bits_per_transmitter_joule: bits per joule of the whole transmitter

    Example:
        >>> dac = Dac(bits=2, gamma=0.5)
        >>> dac(x=[[0.6 - 0.1j, -9 + 0.4j]])["codes"].tolist()
        [[[1, -1], [-2, 0]]]
        >>> round(dac.report()["power"]["dac_w"], 4)  # four DACs of c·τ·2^b
        0.0425
    """

    def __init__(
        self,
        *,
        bits: int | Iterable[int] | Literal["inf"] | float = 5,
        gamma: float | Iterable[float] | Literal["common"] | Literal["per-antenna"] = "common",
        quantizer: Literal["nearest", "shaped", "squid"] | str | type = "nearest",
        snr_db: float = 10.0,
        users: int = 8,
        user_antennas: int | Iterable[int] = 2,
        filter_order: int = 5,
        filter_cutoff: float = 1.2,
        min_aclr_db: float | None = None,
        spec: Literal["nr-fr1", "nr-fr2"] | None = None,
        emission_mask: str | PathLike[str] | None = None,
        radiated_dbm: float | None = None,
        taper: int | None = None,
        channel_filter: bool | None = None,
        modulation: Literal["gaussian", "qpsk", "16qam", "64qam", "256qam"] = "gaussian",
        doppler: float = 0.0,
        refine: int = 0,
        csi_error: float = 0.0,
        threads: int | None = None,
        sample_rate: float = 1000000000.0,
        dac_constant: float | None = None,
        profile: str | PathLike[str] = "paper",
        seed: int = 0,
        mac_j: float | None = None,
        link_j_per_bit: float | None = None,
        mute_silence: bool = False,
        input_power: float = 1.0,
        spare_db: float = 0.0,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        bits: int | Iterable[int] | Literal["inf"] | float = ...,
        gamma: float | Iterable[float] | Literal["common"] | Literal["per-antenna"] = ...,
        quantizer: Literal["nearest", "shaped", "squid"] | str | type = ...,
        snr_db: float = ...,
        users: int = ...,
        user_antennas: int | Iterable[int] = ...,
        filter_order: int = ...,
        filter_cutoff: float = ...,
        min_aclr_db: float | None = ...,
        spec: Literal["nr-fr1", "nr-fr2"] | None = ...,
        emission_mask: str | PathLike[str] | None = ...,
        radiated_dbm: float | None = ...,
        taper: int | None = ...,
        channel_filter: bool | None = ...,
        modulation: Literal["gaussian", "qpsk", "16qam", "64qam", "256qam"] = ...,
        doppler: float = ...,
        refine: int = ...,
        csi_error: float = ...,
        threads: int | None = ...,
        sample_rate: float = ...,
        dac_constant: float | None = ...,
        profile: str | PathLike[str] = ...,
        seed: int = ...,
        mac_j: float | None = ...,
        link_j_per_bit: float | None = ...,
        mute_silence: bool = ...,
        input_power: float = ...,
        spare_db: float = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class Transmitter(_Transmitter, Dac):
    """`Precode` and `Dac` in one pass, with the same codes.

        tx = Dac(P·s)

    In a graph, a `Dac` works this way by itself where nothing taps between it and its `Precode`.

    Inputs:
        x: (samples, Nu), complex64; the symbols s
        precoder: (updates, Nb, Nu), complex128; P
        estimate: (updates, Nu, Nb), complex128, optional; for a quantizer that steers its error

    Outputs:
        tx: (samples, Nb), complex64; the levels
        codes: (samples, Nb, 2); I and Q codes: int8 up to 8 bits, and int16 beyond
        state: (updates, Nb), float64; the step γ; with the metadata bits, delta, alpha, sigma, gain, distortion,
            power

    Parameters:
        bits: DAC resolution: 1 to 16, inf, or one per antenna (default: 5)
        gamma: DAC step: common, per-antenna, a number, or one per antenna (default: common)
        quantizer: how each sample's levels are chosen: nearest, shaped, squid (default: nearest)
        snr_db: total transmit power over the noise power, in dB (default: 10.0)
        users: users served at once (default: 8)
        user_antennas: receive antennas of each user: one number, or a list such as 2,1,4 (default: 2)
        filter_order: order of the Butterworth reconstruction filter; 0 for none (default: 5)
        filter_cutoff: its cut-off, over half the occupied band (default: 1.2)
        min_aclr_db: the limit that the shaped quantizer aims at: the least ACLR of both adjacent channels after
            the filter, in dB
        spec: take the ACLR limit, and that on the window's EVM for the modulation, from 3GPP: nr-fr1, nr-fr2
        emission_mask: the limits on what is radiated beside the channel: a TOML file, or 3GPP's for a class:
            wide-a, wide-b, medium, local, fr2
        radiated_dbm: what all antennas radiate at full load (default: --tx-power-dbm, or the profile's), in dBm
        taper: samples of the prefix, before oversampling, over which symbols fade into each other (default: 0, or
            what the limits need)
        channel_filter: a digital filter ahead of the DACs, in place of the taper (default: where a mask or --spec
            needs it)
        modulation: the symbols' alphabet; QAM adds a bit error rate: gaussian, qpsk, 16qam, 64qam, 256qam
            (default: gaussian)
        doppler: largest Doppler shift; estimates age between updates, in Hz (default: 0.0)
        refine: further passes of the shaped quantizer, which trade speed for rate (default: 0)
        csi_error: σe², the variance of the estimate's error (default: 0.0)
        threads: threads for the DAC bank (default: the spare cores)
        sample_rate: τ, before any oversampling; in a graph it follows --bandwidth unless it is given, in
            samples/s (default: 1000000000.0)
        dac_constant: c in the DAC power law c·τ·2^b, in place of the profile's law, in J
        profile: hardware profile: paper, survey, current-steering, walden, or a TOML file (default: paper)
        seed: seed of the channel, symbols, noise and hardware errors (default: 0)
        mac_j: energy of a complex multiply-add, in place of the profile's, in J
        link_j_per_bit: energy to bring a bit to a DAC, in place of the profile's, in J
        mute_silence: send zero while the input is silent; the DACs have no level at zero (default: False)
        input_power: mean |x|² per antenna, if no precoder says (default: 1.0)
        spare_db: how far inside the ACLR limit and the mask shaped aims, in dB (default: 0.0)

    Figures:
        dac.delta: Bussgang factor δ
        dac.clipped_fraction: share of I and Q values that were clipped
        power.dac_w: power of the DACs (W)
        power.link_w: power of the links (W)
        power.dsp_w: power of the arithmetic (W)
        power.amplifier_w: power of the amplifiers (W)
        power.other_w: power of the other RF (W)
        power.transmitter_w: power of the whole transmitter (W)
        power.operations_per_s: complex multiply-adds (1/s)
        power.bits_per_joule: bits per joule of DAC energy
        power.bits_per_dac_joule: bits per joule of DAC energy
        power.bits_per_transmitter_joule: bits per joule of the whole transmitter

    Example:
        >>> Transmitter(bits=3, gamma=0.5)(x=[[0.6 + 0.1j]], precoder=[[1], [-2j]])["codes"].tolist()
        [[[1, 0], [0, -3]]]
    """

    def __init__(
        self,
        *,
        bits: int | Iterable[int] | Literal["inf"] | float = 5,
        gamma: float | Iterable[float] | Literal["common"] | Literal["per-antenna"] = "common",
        quantizer: Literal["nearest", "shaped", "squid"] | str | type = "nearest",
        snr_db: float = 10.0,
        users: int = 8,
        user_antennas: int | Iterable[int] = 2,
        filter_order: int = 5,
        filter_cutoff: float = 1.2,
        min_aclr_db: float | None = None,
        spec: Literal["nr-fr1", "nr-fr2"] | None = None,
        emission_mask: str | PathLike[str] | None = None,
        radiated_dbm: float | None = None,
        taper: int | None = None,
        channel_filter: bool | None = None,
        modulation: Literal["gaussian", "qpsk", "16qam", "64qam", "256qam"] = "gaussian",
        doppler: float = 0.0,
        refine: int = 0,
        csi_error: float = 0.0,
        threads: int | None = None,
        sample_rate: float = 1000000000.0,
        dac_constant: float | None = None,
        profile: str | PathLike[str] = "paper",
        seed: int = 0,
        mac_j: float | None = None,
        link_j_per_bit: float | None = None,
        mute_silence: bool = False,
        input_power: float = 1.0,
        spare_db: float = 0.0,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        bits: int | Iterable[int] | Literal["inf"] | float = ...,
        gamma: float | Iterable[float] | Literal["common"] | Literal["per-antenna"] = ...,
        quantizer: Literal["nearest", "shaped", "squid"] | str | type = ...,
        snr_db: float = ...,
        users: int = ...,
        user_antennas: int | Iterable[int] = ...,
        filter_order: int = ...,
        filter_cutoff: float = ...,
        min_aclr_db: float | None = ...,
        spec: Literal["nr-fr1", "nr-fr2"] | None = ...,
        emission_mask: str | PathLike[str] | None = ...,
        radiated_dbm: float | None = ...,
        taper: int | None = ...,
        channel_filter: bool | None = ...,
        modulation: Literal["gaussian", "qpsk", "16qam", "64qam", "256qam"] = ...,
        doppler: float = ...,
        refine: int = ...,
        csi_error: float = ...,
        threads: int | None = ...,
        sample_rate: float = ...,
        dac_constant: float | None = ...,
        profile: str | PathLike[str] = ...,
        seed: int = ...,
        mac_j: float | None = ...,
        link_j_per_bit: float | None = ...,
        mute_silence: bool = ...,
        input_power: float = ...,
        spare_db: float = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class Amplifier(_Amplifier):
    """A power amplifier on every antenna, and the watts that it draws in class B. Rapp's is the default:

        tx = x / (1 + (|x|/A)^2p)^(1/2p),   with A² = the mean input power at full load × 10^(backoff_db/10)

    The `limiter` is linear up to A, which makes its figures a bound. A `measured` one has memory and phase distortion,
    fitted to the recording that the profile names. The output is not scaled back up, so the users lose what is
    compressed. Under OFDM, and for an oversampled waveform, it acts after the hold and the filter, on a waveform wide
    enough for both adjacent channels; `tx` is the part of that within the DACs' band. A sampled waveform then lags,
    as its signal states.

    Inputs:
        x: (samples, Nb), complex64; the DACs' output
        state: (updates, Nb), float64, optional; the state of a Dac block; with the metadata power

    Outputs:
        tx: (samples, Nb), complex64
        analog: (samples, detail, Nb), complex64; the whole waveform, finer in time

    Parameters:
        filter_order: order of the Butterworth reconstruction filter; 0 for none (default: 5)
        filter_cutoff: its cut-off, over half the occupied band (default: 1.2)
        backoff_db: saturation over mean input power, in dB (default: 9.0)
        rapp_p: how sharply Rapp's amplifier saturates (default: 2.0)
        profile: hardware profile: paper, survey, current-steering, walden, or a TOML file (default: paper)
        radiated_dbm: what all antennas radiate at full load (default: --tx-power-dbm, or the profile's), in dBm
        input_power: mean |x|² per antenna (default: what the DACs' state says, else 1)
        amplifier: a power amplifier on each RF chain: Rapp's, an ideal limiter, or the one whose recording the
            profile names: none, rapp, limiter, measured (default: rapp)

    Figures:
        amplifier.radiated_w: power that leaves the amplifiers (W)
        amplifier.fit.error_db: error of a measured amplifier's model (dB)

    Example:
        >>> Amplifier(backoff_db=0, rapp_p=1, input_power=16)(x=[[3, 4000]])["tx"].real.astype(float).round(3)
        array([[2.4, 4. ]])
    """

    def __init__(
        self,
        *,
        filter_order: int = 5,
        filter_cutoff: float = 1.2,
        backoff_db: float = 9.0,
        rapp_p: float = 2.0,
        profile: str | PathLike[str] = "paper",
        radiated_dbm: float | None = None,
        input_power: float | None = None,
        amplifier: Literal["none", "rapp", "limiter", "measured"] = "rapp",
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        filter_order: int = ...,
        filter_cutoff: float = ...,
        backoff_db: float = ...,
        rapp_p: float = ...,
        profile: str | PathLike[str] = ...,
        radiated_dbm: float | None = ...,
        input_power: float | None = ...,
        amplifier: Literal["none", "rapp", "limiter", "measured"] = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class Predistorter(_Predistorter):
    """Bends each antenna's signal so that the amplifier's output is linear, up to its saturation A.

        v[t] = x[t] + Σ_k Σ_d c_kd·x[t − d]·|x[t − d]|^k,   output = v·g(|v|/A)

    The table g inverts the amplifier's curve, with at most 3 dB of gain. The taps c are learnt on the model of a
    measured amplifier, where its memory matters. The output is three to five times as wide as the signal, and the DACs
    and their filter must carry that. For a measured amplifier, it holds back an unfinished OFDM symbol, and a sampled
    waveform lags, as its signal states.

    Inputs:
        x: (samples, Nb), complex64; each antenna's signal
        loading: (updates, Nb, Nu), complex128, optional; what a Dac's precoder port would take

    Outputs:
        x: (samples, Nb), complex64; for the DACs
        loading: (updates, Nb, Nu), complex128; for their precoder port, with the new amplitudes as metadata

    Parameters:
        filter_order: order of the Butterworth reconstruction filter; 0 for none (default: 5)
        filter_cutoff: its cut-off, over half the occupied band (default: 1.2)
        amplifier: a power amplifier on each RF chain: Rapp's, an ideal limiter, or the one whose recording the
            profile names: none, rapp, limiter, measured (default: rapp)
        backoff_db: saturation over mean input power, in dB (default: 9.0)
        rapp_p: how sharply Rapp's amplifier saturates (default: 2.0)
        profile: hardware profile: paper, survey, current-steering, walden, or a TOML file (default: paper)
        input_power: mean |x|² per antenna, if no loading says (default: 1.0)

    Example:
        >>> from gr_cqa.blocks import Amplifier
        >>> bent = Predistorter(backoff_db=0)(x=[[0.1, 0.9]])["x"]
        >>> Amplifier(backoff_db=0)(x=bent)["tx"].real.astype(float).round(3).tolist()
        [[0.1, 0.9]]
    """

    def __init__(
        self,
        *,
        filter_order: int = 5,
        filter_cutoff: float = 1.2,
        amplifier: Literal["none", "rapp", "limiter", "measured"] = "rapp",
        backoff_db: float = 9.0,
        rapp_p: float = 2.0,
        profile: str | PathLike[str] = "paper",
        input_power: float = 1.0,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        filter_order: int = ...,
        filter_cutoff: float = ...,
        amplifier: Literal["none", "rapp", "limiter", "measured"] = ...,
        backoff_db: float = ...,
        rapp_p: float = ...,
        profile: str | PathLike[str] = ...,
        input_power: float = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class Air(_Air):
    """The DAC output through the true channel, with the receivers' noise.

        y = H·q + n,   with n of power N0 = Nu/SNR

    With the DAC's `state` connected, `tx` takes its int8 codes instead, which are a quarter of the bytes.

    Inputs:
        tx: (samples, Nb); q, as complex64 levels
        truth: (updates, Nu, Nb), complex128; H
        state: (updates, Nb), float64, optional; the state of a Dac block; with the metadata alpha

    Outputs:
        received: (samples, Nu), complex64; y

    Parameters:
        snr_db: total transmit power over the noise power, in dB (default: 10.0)
        seed: seed of the channel, symbols, noise and hardware errors (default: 0)

    Example:
        >>> received = Air(snr_db=200)(tx=[[1, 1j]], truth=[[2, 3]])["received"]
        >>> received.round(3).tolist()
        [[(2+3j)]]
    """

    def __init__(
        self,
        *,
        snr_db: float = 10.0,
        seed: int = 0,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        snr_db: float = ...,
        seed: int = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class Probe(_Probe):
    """Measures each user's rate, the EVM and the BER from the samples, and predicts the rates.

        y_j = A·s_j + e,   rate_j = log2 det(I + A·C_s·Aᴴ·C_e⁻¹)   in bit/s/Hz

    For square QAM, it also measures the information that this alphabet carries after each user's equaliser.
    A is fitted by least squares, in windows that end where the channel changes. `truth` and `precoder` say
    where that is, and give the predictions; without `dac` those are for no quantization. In a graph, the
    predictions are withheld if the signal takes another way than they assume.

    Inputs:
        symbols: (samples, Nu), complex64; s, as sent
        received: (samples, Nu), complex64; y
        truth: (updates, Nu, Nb), complex128, optional; the true channel
        precoder: (updates, Nb, Nu), complex128, optional
        dac: (updates, Nb), float64, optional; the state of a Dac block; with the metadata bits, delta, alpha,
            sigma, gain, distortion

    Outputs:
        rates: (updates, 3), float64; the paper, bussgang and measured sum rates of each window, from its first
            sample; with the metadata samples, qam

    Parameters:
        users: users served at once (default: 8)
        user_antennas: receive antennas of each user: one number, or a list such as 2,1,4 (default: 2)
        snr_db: total transmit power over the noise power, in dB (default: 10.0)
        modulation: the symbols' alphabet; QAM adds a bit error rate: gaussian, qpsk, 16qam, 64qam, 256qam
            (default: gaussian)

    Figures:
        sum_rate.measured: measured sum rate (bit/s/Hz)
        sum_rate.bussgang: Bussgang sum rate (bit/s/Hz)
        sum_rate.paper: sum rate by the paper's formula (bit/s/Hz)
        sum_rate.qam: sum rate of the QAM symbols (bit/s/Hz)
        sum_rate.net: sum rate net of pilots (bit/s/Hz)
        probe.evm_percent: EVM (%)
        probe.worst_evm_percent: EVM of the worst user (%)
        probe.tx_evm_percent: transmitter's EVM (%)
        probe.worst_tx_evm_percent: transmitter's EVM at the worst user (%)
        probe.overall_ber: bit error rate over all bits
        probe.ber: bit error rate of the streams that had power
        user_rates.measured: each user's measured rate (bit/s/Hz)
        user_rates.bussgang: each user's bussgang rate (bit/s/Hz)
        user_rates.qam: each user's qam rate (bit/s/Hz)
        user_rates.net: each user's net rate (bit/s/Hz)
        probe.user_evm_percent: each user's EVM (%)
        probe.user_tx_evm_percent: each user's tx EVM (%)
        probe.p5_user_rate: 5th percentile of the users' rates (bit/s/Hz)
        probe.median_user_rate: median of the users' rates (bit/s/Hz)
        probe.median_evm_percent: median of the users' EVM (%)
        probe.p95_evm_percent: 95th percentile of the users' EVM (%)
        probe.median_tx_evm_percent: median of the users' tx EVM (%)
        probe.p95_tx_evm_percent: 95th percentile of the users' tx EVM (%)

    Example:
        >>> from gr_cqa.blocks import SymbolSource
        >>> sent, noise = (SymbolSource(users=1, user_antennas=1, seed=seed)(50_000)["symbols"] for seed in (1, 2))
        >>> probe = Probe(user_antennas=1)
        >>> _ = probe(symbols=sent, received=sent + noise / 15**0.5)
        >>> round(probe.report()["sum_rate"]["measured"], 1)  # log2(1 + 15)
        4.0
    """

    def __init__(
        self,
        *,
        users: int = 8,
        user_antennas: int | Iterable[int] = 2,
        snr_db: float = 10.0,
        modulation: Literal["gaussian", "qpsk", "16qam", "64qam", "256qam"] = "gaussian",
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        users: int = ...,
        user_antennas: int | Iterable[int] = ...,
        snr_db: float = ...,
        modulation: Literal["gaussian", "qpsk", "16qam", "64qam", "256qam"] = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class PrecoderRecorder(_PrecoderRecorder):
    """Saves every precoder update to a .npy file.

        file[i] = the precoder of update i,   (updates, Nb, Nu) complex128

    Inputs:
        precoder: (updates, Nb, Nu), complex128

    Parameters:
        save_precoder: save the precoders: .npy, (updates, Nb, Nu)

    Example:
        >>> import numpy as np
        >>> recorder = PrecoderRecorder(save_precoder="precoders.npy")
        >>> _ = recorder(precoder=np.ones((8, 2)))
        >>> recorder.finish()
        >>> np.load("precoders.npy").shape
        (1, 8, 2)
    """

    def __init__(
        self,
        *,
        save_precoder: str | PathLike[str] | None = None,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        save_precoder: str | PathLike[str] | None = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class RxRecorder(_RxRecorder):
    """Saves what the users receive, to .npy or SigMF.

        file[t] = received[t]

    Inputs:
        received: (samples, Nu), complex64; at the DACs' rate

    Parameters:
        save_rx: save what the users receive: .npy (samples, Nu), or .sigmf-meta
        sample_rate: τ, before any oversampling; in a graph it follows --bandwidth unless it is given, in
            samples/s (default: 1000000000.0)

    Example:
        >>> import numpy as np
        >>> recorder = RxRecorder(save_rx="rx.npy")
        >>> _ = recorder(received=[[1, 2j]])
        >>> recorder.finish()
        >>> np.load("rx.npy").tolist()
        [[(1+0j), 2j]]
    """

    def __init__(
        self,
        *,
        save_rx: str | PathLike[str] | None = None,
        sample_rate: float = 1000000000.0,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        save_rx: str | PathLike[str] | None = ...,
        sample_rate: float = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class TxRecorder(_TxRecorder):
    """Saves what is transmitted: `tx` to .npy, SigMF or a radio's raw files, or the DACs' `codes` to SigMF.

        file[t] = tx[t] = α·γ·(codes[t] + ½)

    SigMF also records each update's γ and α. With `level_dbfs`, one gain brings the whole file to that level, and I
    and Q are clipped to ±1. A name that ends in .fc32, .sc16 or .sc8 gives a raw file, or one `per_antenna`.

    Inputs:
        tx: (samples, Nb), complex64, optional; levels
        codes: (samples, Nb, 2), optional; for the integer formats
        state: (updates, Nb), float64, optional; the state of a Dac block, for SigMF; with the metadata bits,
            alpha

    Parameters:
        save_tx: save what is transmitted: .npy (samples, Nb), .sigmf-meta, or for a radio .fc32, .sc16 or .sc8
        save_format: what a SigMF recording holds: levels, or the DAC's integer codes; or a raw file's type, if
            its name does not say: cf32_le, ci8, ci16_le, fc32, sc16, sc8 (default: cf32_le)
        sample_rate: τ, before any oversampling; in a graph it follows --bandwidth unless it is given, in
            samples/s (default: 1000000000.0)
        level_dbfs: the level for a radio, whatever the bits: an antenna's mean power over that of a full-scale
            tone, in dBFS
        per_antenna: write a raw file for each antenna: tx.sc16 gives tx_0.sc16 and so on (default: False)

    Example:
        >>> import numpy as np
        >>> recorder = TxRecorder(save_tx="tx.npy")
        >>> _ = recorder(tx=[[1, 2j]])
        >>> recorder.finish()
        >>> np.load("tx.npy").tolist()
        [[(1+0j), 2j]]
    """

    def __init__(
        self,
        *,
        save_tx: str | PathLike[str] | None = None,
        save_format: Literal["cf32_le", "ci8", "ci16_le", "fc32", "sc16", "sc8"] = "cf32_le",
        sample_rate: float = 1000000000.0,
        level_dbfs: float | None = None,
        per_antenna: bool = False,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        save_tx: str | PathLike[str] | None = ...,
        save_format: Literal["cf32_le", "ci8", "ci16_le", "fc32", "sc16", "sc8"] = ...,
        sample_rate: float = ...,
        level_dbfs: float | None = ...,
        per_antenna: bool = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class ChannelFeed(_ChannelFeed):
    """Takes estimates from outside, and normalises each by its own mean square, so that the SNR keeps its meaning.

        estimate = truth = csi / √mean |csi|²

    The true channel is unknown, so `truth` repeats the estimate. An `error_variance` in `csi`'s metadata is scaled
    with it, and goes on to the precoder and the DACs. With a `calibration`, the estimates are of the uplink.

    Inputs:
        csi: (updates, Nu, Nb), complex128; the estimates, at any scale

    Outputs:
        estimate: (updates, Nu, Nb), complex128; what the base station knows; after pilots, with its
            error_variance
        truth: (updates, Nu, Nb), complex128; what the air applies

    Parameters:
        users: users served at once (default: 8)
        user_antennas: receive antennas of each user: one number, or a list such as 2,1,4 (default: 2)
        antennas: transmit antennas, Nb (default: 64)
        normalize: scale the channel to a mean square of 1 over the file, or for each user: mean, user, none
            (default: mean)
        calibration: factors that turn an uplink estimate into the downlink's: a file of (Nb) or (freq, Nb)

    Example:
        >>> feed = ChannelFeed(antennas=2, users=1, user_antennas=1)
        >>> feed(csi=[[0.001, -0.001j]])["estimate"].value.round(6).tolist() == [[[1, -1j]]]
        True
    """

    def __init__(
        self,
        *,
        users: int = 8,
        user_antennas: int | Iterable[int] = 2,
        antennas: int = 64,
        normalize: Literal["mean", "user", "none"] = "mean",
        calibration: str | PathLike[str] | None = None,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        users: int = ...,
        user_antennas: int | Iterable[int] = ...,
        antennas: int = ...,
        normalize: Literal["mean", "user", "none"] = ...,
        calibration: str | PathLike[str] | None = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class Sounding(_Sounding):
    """Begins each frame with a preamble and each antenna's pilots. It goes ahead of the DACs, and needs no estimate.

        x[k·period + n] = 0.95·√(Nu/Nb)·(±1 ± j)/√2   for the first samples of frame k

    Any DAC, even of one bit, changes only the size of such samples. They replace what was there, so leave silence,
    as `UserPilots` does. On the uplink, the users send them: give each one column, with Nb = Nu.

    Inputs:
        x: (samples, Nb), complex64; each antenna's signal, at the DACs' rate
        like: layout, optional; a channel, whose sizes and waveform the block then takes

    Outputs:
        x: (samples, Nb), complex64
        pilots: (updates, 1), float64; 1 where pilots begin and 0 where they end, for a Dac

    Parameters:
        grid: a standard grid with its channel, by the width in MHz: lte5, nr50 at 30 kHz, or nr400-120 for a
            spacing in kHz: lte1.4, lte3, lte5, lte10, lte15, lte20, nr5, nr10, nr15, nr20, nr25, nr30, nr35,
            nr40, nr45, nr50, nr60, nr70, nr80, nr90, nr100, nr3-15, nr5-15, nr7-15, nr10-15, nr15-15, nr20-15,
            nr25-15, nr30-15, nr35-15, nr40-15, nr45-15, nr50-15, nr10-60, nr15-60, nr20-60, nr25-60, nr30-60,
            nr35-60, nr40-60, nr45-60, nr50-60, nr60-60, nr70-60, nr80-60, nr90-60, nr100-60, nr50-120, nr100-120,
            nr200-120, nr400-120, nr50-60-fr2, nr100-60-fr2, nr200-60, nr400-480, nr800-480, nr1600-480,
            nr400-960, nr800-960, nr1600-960, nr2000-960 (default: lte5)
        fft_size: FFT size, before oversampling
        subcarriers: occupied subcarriers, centred on DC
        cyclic_prefix: prefix, in samples before oversampling
        oversampling: DAC samples for each sample of the FFT's rate, or of a sampled waveform, for which the
            default is 1 (default: 2)
        sample_rate: τ, before any oversampling; in a graph it follows --bandwidth unless it is given, in
            samples/s
        channel_width: the channel's width, which places its neighbours and a mask (default: the standard grid's),
            in Hz
        load: the share of the resource blocks that are in use, from the lowest, each at the power of a full load
            (default: 1.0)
        users: users served at once (default: 8)
        user_antennas: receive antennas of each user: one number, or a list such as 2,1,4 (default: 2)
        waveform: symbols over flat fading; our OFDM; or your own waveform, as samples in time, over multipath:
            narrowband, ofdm, sampled (default: narrowband)
        antennas: transmit antennas, Nb (default: 64)
        pilot_length: pilots for each estimate, in samples, or under OFDM in symbols (default: enough for the
            transmitters)
        sounding_period: symbol vectors from one preamble to the next (default: 8,192, or 56 OFDM symbols; more if
            the pilots are long)

    Example:
        >>> import numpy as np
        >>> x = Sounding(users=2, user_antennas=1)(x=np.zeros((1000, 8)))["x"]
        >>> int(x.any(axis=1).sum()), sorted({round(float(value), 3) for value in x[:512].real.flat})
        (512, [-0.336, 0.336])
    """

    def __init__(
        self,
        *,
        grid: str = "lte5",
        fft_size: int | None = None,
        subcarriers: int | None = None,
        cyclic_prefix: int | None = None,
        oversampling: int = 2,
        sample_rate: float | None = None,
        channel_width: float | None = None,
        load: float = 1.0,
        users: int = 8,
        user_antennas: int | Iterable[int] = 2,
        waveform: Literal["narrowband", "ofdm", "sampled"] = "narrowband",
        antennas: int = 64,
        pilot_length: int | None = None,
        sounding_period: int | None = None,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        grid: str = ...,
        fft_size: int | None = ...,
        subcarriers: int | None = ...,
        cyclic_prefix: int | None = ...,
        oversampling: int = ...,
        sample_rate: float | None = ...,
        channel_width: float | None = ...,
        load: float = ...,
        users: int = ...,
        user_antennas: int | Iterable[int] = ...,
        waveform: Literal["narrowband", "ofdm", "sampled"] = ...,
        antennas: int = ...,
        pilot_length: int | None = ...,
        sounding_period: int | None = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class UserPilots(_UserPilots):
    """Writes each frame's header into the symbols: silence for `Sounding` to fill, then pilots to be precoded.

        symbols[k·period + n] = 0 while the antennas sound,   and then each user's known pilots

    From those, an `Equaliser` learns what the channel and the precoder do together. The header replaces what was
    there; `cqa serve` and the Sounding Base Station make room for it instead.

    Inputs:
        symbols: (samples, Nu), complex64; s
        like: layout, optional; a channel, whose sizes and waveform the block then takes

    Outputs:
        symbols: (samples, Nu), complex64
        payload: (samples, Nu), complex64; the same with a silent header, for a ReceiverProbe

    Parameters:
        grid: a standard grid with its channel, by the width in MHz: lte5, nr50 at 30 kHz, or nr400-120 for a
            spacing in kHz: lte1.4, lte3, lte5, lte10, lte15, lte20, nr5, nr10, nr15, nr20, nr25, nr30, nr35,
            nr40, nr45, nr50, nr60, nr70, nr80, nr90, nr100, nr3-15, nr5-15, nr7-15, nr10-15, nr15-15, nr20-15,
            nr25-15, nr30-15, nr35-15, nr40-15, nr45-15, nr50-15, nr10-60, nr15-60, nr20-60, nr25-60, nr30-60,
            nr35-60, nr40-60, nr45-60, nr50-60, nr60-60, nr70-60, nr80-60, nr90-60, nr100-60, nr50-120, nr100-120,
            nr200-120, nr400-120, nr50-60-fr2, nr100-60-fr2, nr200-60, nr400-480, nr800-480, nr1600-480,
            nr400-960, nr800-960, nr1600-960, nr2000-960 (default: lte5)
        fft_size: FFT size, before oversampling
        subcarriers: occupied subcarriers, centred on DC
        cyclic_prefix: prefix, in samples before oversampling
        oversampling: DAC samples for each sample of the FFT's rate, or of a sampled waveform, for which the
            default is 1 (default: 2)
        sample_rate: τ, before any oversampling; in a graph it follows --bandwidth unless it is given, in
            samples/s
        channel_width: the channel's width, which places its neighbours and a mask (default: the standard grid's),
            in Hz
        load: the share of the resource blocks that are in use, from the lowest, each at the power of a full load
            (default: 1.0)
        users: users served at once (default: 8)
        user_antennas: receive antennas of each user: one number, or a list such as 2,1,4 (default: 2)
        waveform: symbols over flat fading; our OFDM; or your own waveform, as samples in time, over multipath:
            narrowband, ofdm, sampled (default: narrowband)
        antennas: transmit antennas, Nb (default: 64)
        pilot_length: pilots for each estimate, in samples, or under OFDM in symbols (default: enough for the
            transmitters)
        sounding_period: symbol vectors from one preamble to the next (default: 8,192, or 56 OFDM symbols; more if
            the pilots are long)

    Example:
        >>> import numpy as np
        >>> symbols = UserPilots(antennas=8, user_antennas=1)(symbols=np.zeros((1000, 2)))["symbols"]
        >>> np.flatnonzero(symbols[:, 0])[[0, -1]].tolist()
        [512, 575]
    """

    def __init__(
        self,
        *,
        grid: str = "lte5",
        fft_size: int | None = None,
        subcarriers: int | None = None,
        cyclic_prefix: int | None = None,
        oversampling: int = 2,
        sample_rate: float | None = None,
        channel_width: float | None = None,
        load: float = 1.0,
        users: int = 8,
        user_antennas: int | Iterable[int] = 2,
        waveform: Literal["narrowband", "ofdm", "sampled"] = "narrowband",
        antennas: int = 64,
        pilot_length: int | None = None,
        sounding_period: int | None = None,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        grid: str = ...,
        fft_size: int | None = ...,
        subcarriers: int | None = ...,
        cyclic_prefix: int | None = ...,
        oversampling: int = ...,
        sample_rate: float | None = ...,
        channel_width: float | None = ...,
        load: float = ...,
        users: int = ...,
        user_antennas: int | Iterable[int] = ...,
        waveform: Literal["narrowband", "ofdm", "sampled"] = ...,
        antennas: int = ...,
        pilot_length: int | None = ...,
        sounding_period: int | None = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class Estimator(_Estimator):
    """Estimates the downlink from what the users receive of each `Sounding` frame, or of your own `pilots`.

        estimate = argmin over H of ‖y − H·x‖²,   after each user's delay and carrier offset are taken out

    Under OFDM, H is the shortest run of taps that the samples justify, which smooths it over the subcarriers.
    An estimate goes out once every user has a new row, and holds from the sample at which it became known.
    A user that falls quiet keeps its last row, and is not waited for.
    Each row has a phase of its own, which no precoder minds. The scale is that of the receivers.

    Inputs:
        received: (samples, Nu), complex64; y, from each user's antennas
        like: layout, optional; a channel, whose sizes and waveform the block then takes

    Outputs:
        estimate: (updates, Nu, Nb), complex128; under OFDM, one for each subcarrier; with the metadata
            error_variance

    Parameters:
        grid: a standard grid with its channel, by the width in MHz: lte5, nr50 at 30 kHz, or nr400-120 for a
            spacing in kHz: lte1.4, lte3, lte5, lte10, lte15, lte20, nr5, nr10, nr15, nr20, nr25, nr30, nr35,
            nr40, nr45, nr50, nr60, nr70, nr80, nr90, nr100, nr3-15, nr5-15, nr7-15, nr10-15, nr15-15, nr20-15,
            nr25-15, nr30-15, nr35-15, nr40-15, nr45-15, nr50-15, nr10-60, nr15-60, nr20-60, nr25-60, nr30-60,
            nr35-60, nr40-60, nr45-60, nr50-60, nr60-60, nr70-60, nr80-60, nr90-60, nr100-60, nr50-120, nr100-120,
            nr200-120, nr400-120, nr50-60-fr2, nr100-60-fr2, nr200-60, nr400-480, nr800-480, nr1600-480,
            nr400-960, nr800-960, nr1600-960, nr2000-960 (default: lte5)
        fft_size: FFT size, before oversampling
        subcarriers: occupied subcarriers, centred on DC
        cyclic_prefix: prefix, in samples before oversampling
        oversampling: DAC samples for each sample of the FFT's rate, or of a sampled waveform, for which the
            default is 1 (default: 2)
        sample_rate: τ, before any oversampling; in a graph it follows --bandwidth unless it is given, in
            samples/s
        channel_width: the channel's width, which places its neighbours and a mask (default: the standard grid's),
            in Hz
        load: the share of the resource blocks that are in use, from the lowest, each at the power of a full load
            (default: 1.0)
        users: users served at once (default: 8)
        user_antennas: receive antennas of each user: one number, or a list such as 2,1,4 (default: 2)
        waveform: symbols over flat fading; our OFDM; or your own waveform, as samples in time, over multipath:
            narrowband, ofdm, sampled (default: narrowband)
        antennas: transmit antennas, Nb (default: 64)
        pilot_length: pilots for each estimate, in samples, or under OFDM in symbols (default: enough for the
            transmitters)
        sounding_period: symbol vectors from one preamble to the next (default: 8,192, or 56 OFDM symbols; more if
            the pilots are long)
        max_offset: the largest carrier offset to search for, as a share of the sample rate (default: 0.005)
        pilots: a known waveform (samples, transmitters), in place of Sounding's frame
        stand_in: begin with a made-up estimate, for blocks that wait for one (default: False)

    Example:
        >>> import numpy as np
        >>> from gr_cqa.blocks import Sounding
        >>> system = {"antennas": 2, "users": 1, "user_antennas": 1}
        >>> received = np.roll(Sounding(**system)(x=np.zeros((4000, 2)))["x"] @ [[1], [2j]], 700)
        >>> abs(Estimator(**system)(received=received)["estimate"].value).round(3).tolist()
        [[[1.0, 2.0]]]
    """

    def __init__(
        self,
        *,
        grid: str = "lte5",
        fft_size: int | None = None,
        subcarriers: int | None = None,
        cyclic_prefix: int | None = None,
        oversampling: int = 2,
        sample_rate: float | None = None,
        channel_width: float | None = None,
        load: float = 1.0,
        users: int = 8,
        user_antennas: int | Iterable[int] = 2,
        waveform: Literal["narrowband", "ofdm", "sampled"] = "narrowband",
        antennas: int = 64,
        pilot_length: int | None = None,
        sounding_period: int | None = None,
        max_offset: float = 0.005,
        pilots: str | PathLike[str] | None = None,
        stand_in: bool = False,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        grid: str = ...,
        fft_size: int | None = ...,
        subcarriers: int | None = ...,
        cyclic_prefix: int | None = ...,
        oversampling: int = ...,
        sample_rate: float | None = ...,
        channel_width: float | None = ...,
        load: float = ...,
        users: int = ...,
        user_antennas: int | Iterable[int] = ...,
        waveform: Literal["narrowband", "ofdm", "sampled"] = ...,
        antennas: int = ...,
        pilot_length: int | None = ...,
        sounding_period: int | None = ...,
        max_offset: float = ...,
        pilots: str | PathLike[str] | None = ...,
        stand_in: bool = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class UplinkEstimator(_UplinkEstimator, Estimator):
    """Estimates the downlink from the users' pilots at the base station's antennas, by reciprocity.

        estimate = (uplink channel)ᵀ·diag(c),   with c from the `calibration` file

    The antennas share one delay and one carrier offset, and so must the users. They send a `Sounding` frame
    for Nb = Nu, or your own `pilots`.

    Inputs:
        received: (samples, Nb), complex64; from the base station's antennas
        like: layout, optional; a channel, whose sizes and waveform the block then takes

    Outputs:
        estimate: (updates, Nu, Nb), complex128; under OFDM, one for each subcarrier; with the metadata
            error_variance

    Parameters:
        grid: a standard grid with its channel, by the width in MHz: lte5, nr50 at 30 kHz, or nr400-120 for a
            spacing in kHz: lte1.4, lte3, lte5, lte10, lte15, lte20, nr5, nr10, nr15, nr20, nr25, nr30, nr35,
            nr40, nr45, nr50, nr60, nr70, nr80, nr90, nr100, nr3-15, nr5-15, nr7-15, nr10-15, nr15-15, nr20-15,
            nr25-15, nr30-15, nr35-15, nr40-15, nr45-15, nr50-15, nr10-60, nr15-60, nr20-60, nr25-60, nr30-60,
            nr35-60, nr40-60, nr45-60, nr50-60, nr60-60, nr70-60, nr80-60, nr90-60, nr100-60, nr50-120, nr100-120,
            nr200-120, nr400-120, nr50-60-fr2, nr100-60-fr2, nr200-60, nr400-480, nr800-480, nr1600-480,
            nr400-960, nr800-960, nr1600-960, nr2000-960 (default: lte5)
        fft_size: FFT size, before oversampling
        subcarriers: occupied subcarriers, centred on DC
        cyclic_prefix: prefix, in samples before oversampling
        oversampling: DAC samples for each sample of the FFT's rate, or of a sampled waveform, for which the
            default is 1 (default: 2)
        sample_rate: τ, before any oversampling; in a graph it follows --bandwidth unless it is given, in
            samples/s
        channel_width: the channel's width, which places its neighbours and a mask (default: the standard grid's),
            in Hz
        load: the share of the resource blocks that are in use, from the lowest, each at the power of a full load
            (default: 1.0)
        users: users served at once (default: 8)
        user_antennas: receive antennas of each user: one number, or a list such as 2,1,4 (default: 2)
        waveform: symbols over flat fading; our OFDM; or your own waveform, as samples in time, over multipath:
            narrowband, ofdm, sampled (default: narrowband)
        antennas: transmit antennas, Nb (default: 64)
        pilot_length: pilots for each estimate, in samples, or under OFDM in symbols (default: enough for the
            transmitters)
        sounding_period: symbol vectors from one preamble to the next (default: 8,192, or 56 OFDM symbols; more if
            the pilots are long)
        max_offset: the largest carrier offset to search for, as a share of the sample rate (default: 0.005)
        pilots: a known waveform (samples, transmitters), in place of Sounding's frame
        stand_in: begin with a made-up estimate, for blocks that wait for one (default: False)
        calibration: factors that turn an uplink estimate into the downlink's: a file of (Nb) or (freq, Nb)

    Example:
        >>> import numpy as np
        >>> from gr_cqa.blocks import Sounding
        >>> users = {"users": 1, "user_antennas": 1}
        >>> received = np.roll(Sounding(**users)(x=np.zeros((4000, 1)))["x"] @ [[1, 2j]], 700, axis=0)
        >>> abs(UplinkEstimator(**users)(received=received)["estimate"].value).round(3).tolist()
        [[[1.0, 2.0]]]
    """

    def __init__(
        self,
        *,
        grid: str = "lte5",
        fft_size: int | None = None,
        subcarriers: int | None = None,
        cyclic_prefix: int | None = None,
        oversampling: int = 2,
        sample_rate: float | None = None,
        channel_width: float | None = None,
        load: float = 1.0,
        users: int = 8,
        user_antennas: int | Iterable[int] = 2,
        waveform: Literal["narrowband", "ofdm", "sampled"] = "narrowband",
        antennas: int = 64,
        pilot_length: int | None = None,
        sounding_period: int | None = None,
        max_offset: float = 0.005,
        pilots: str | PathLike[str] | None = None,
        stand_in: bool = False,
        calibration: str | PathLike[str] | None = None,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        grid: str = ...,
        fft_size: int | None = ...,
        subcarriers: int | None = ...,
        cyclic_prefix: int | None = ...,
        oversampling: int = ...,
        sample_rate: float | None = ...,
        channel_width: float | None = ...,
        load: float = ...,
        users: int = ...,
        user_antennas: int | Iterable[int] = ...,
        waveform: Literal["narrowband", "ofdm", "sampled"] = ...,
        antennas: int = ...,
        pilot_length: int | None = ...,
        sounding_period: int | None = ...,
        max_offset: float = ...,
        pilots: str | PathLike[str] | None = ...,
        stand_in: bool = ...,
        calibration: str | PathLike[str] | None = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class Equaliser(_Equaliser):
    """Recovers one user's payload from each frame, with the precoded pilots of `UserPilots`.

        ŝ = A⁻¹·y,   with A fitted on the user's own pilots, for each subcarrier

    A is a matrix for a user with several antennas, so its streams are parted too. The precoder must hold for a frame.
    The start of the next preamble shows how the sample clock and the carrier ran, up to 200 ppm. Where the payload is
    square QAM of unit power, decisions also follow the phase and the timing within the frame.

    Each update is one frame's payload, and has the index of the frame's end. Its metadata `spoilt` is true after a
    gap, a burst of interference or a lost lock.

    Inputs:
        received: (samples, Nu), complex64; y; only this user's columns are read, and may come alone
        like: layout, optional; a channel, whose sizes and waveform the block then takes

    Outputs:
        symbols: (updates, payload, own), complex64; ŝ, for each of the user's antennas; with the metadata spoilt

    Parameters:
        grid: a standard grid with its channel, by the width in MHz: lte5, nr50 at 30 kHz, or nr400-120 for a
            spacing in kHz: lte1.4, lte3, lte5, lte10, lte15, lte20, nr5, nr10, nr15, nr20, nr25, nr30, nr35,
            nr40, nr45, nr50, nr60, nr70, nr80, nr90, nr100, nr3-15, nr5-15, nr7-15, nr10-15, nr15-15, nr20-15,
            nr25-15, nr30-15, nr35-15, nr40-15, nr45-15, nr50-15, nr10-60, nr15-60, nr20-60, nr25-60, nr30-60,
            nr35-60, nr40-60, nr45-60, nr50-60, nr60-60, nr70-60, nr80-60, nr90-60, nr100-60, nr50-120, nr100-120,
            nr200-120, nr400-120, nr50-60-fr2, nr100-60-fr2, nr200-60, nr400-480, nr800-480, nr1600-480,
            nr400-960, nr800-960, nr1600-960, nr2000-960 (default: lte5)
        fft_size: FFT size, before oversampling
        subcarriers: occupied subcarriers, centred on DC
        cyclic_prefix: prefix, in samples before oversampling
        oversampling: DAC samples for each sample of the FFT's rate, or of a sampled waveform, for which the
            default is 1 (default: 2)
        sample_rate: τ, before any oversampling; in a graph it follows --bandwidth unless it is given, in
            samples/s
        channel_width: the channel's width, which places its neighbours and a mask (default: the standard grid's),
            in Hz
        load: the share of the resource blocks that are in use, from the lowest, each at the power of a full load
            (default: 1.0)
        users: users served at once (default: 8)
        user_antennas: receive antennas of each user: one number, or a list such as 2,1,4 (default: 2)
        waveform: symbols over flat fading; our OFDM; or your own waveform, as samples in time, over multipath:
            narrowband, ofdm, sampled (default: narrowband)
        antennas: transmit antennas, Nb (default: 64)
        pilot_length: pilots for each estimate, in samples, or under OFDM in symbols (default: enough for the
            transmitters)
        sounding_period: symbol vectors from one preamble to the next (default: 8,192, or 56 OFDM symbols; more if
            the pilots are long)
        user: whose symbols, counted from 0 (default: 0)
        max_offset: the largest carrier offset to search for, as a share of the sample rate (default: 0.005)

    Example:
        >>> import numpy as np
        >>> from gr_cqa.blocks import Sounding, UserPilots
        >>> link = {"antennas": 1, "users": 1, "user_antennas": 1, "sounding_period": 580}
        >>> symbols = UserPilots(**link)(symbols=np.pad([[1], [2], [3], [4]], ((576, 3000), (0, 0))))["symbols"]
        >>> received = 5j * Sounding(**link)(x=symbols)["x"]
        >>> Equaliser(**link)(received=received)["symbols"].value[0].real.round(3).tolist()
        [[1.0], [2.0], [3.0], [4.0]]
    """

    def __init__(
        self,
        *,
        grid: str = "lte5",
        fft_size: int | None = None,
        subcarriers: int | None = None,
        cyclic_prefix: int | None = None,
        oversampling: int = 2,
        sample_rate: float | None = None,
        channel_width: float | None = None,
        load: float = 1.0,
        users: int = 8,
        user_antennas: int | Iterable[int] = 2,
        waveform: Literal["narrowband", "ofdm", "sampled"] = "narrowband",
        antennas: int = 64,
        pilot_length: int | None = None,
        sounding_period: int | None = None,
        user: int = 0,
        max_offset: float = 0.005,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        grid: str = ...,
        fft_size: int | None = ...,
        subcarriers: int | None = ...,
        cyclic_prefix: int | None = ...,
        oversampling: int = ...,
        sample_rate: float | None = ...,
        channel_width: float | None = ...,
        load: float = ...,
        users: int = ...,
        user_antennas: int | Iterable[int] = ...,
        waveform: Literal["narrowband", "ofdm", "sampled"] = ...,
        antennas: int = ...,
        pilot_length: int | None = ...,
        sounding_period: int | None = ...,
        user: int = ...,
        max_offset: float = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class Calibrator(_Calibrator):
    """Finds each antenna's factor, from estimates of the way to a reference node and of the way back.

        downlink = g·uplink·diag(c),   with a gain g for each reference antenna and measurement

    Feed it from an `Estimator` and an `UplinkEstimator` without calibration, for which the reference is the users.
    Each time that both have a new estimate, it fits the latest `measurements` pairs. The file is for `calibration`.

    Inputs:
        downlink: (updates, Nu, Nb), complex128; from the antennas to the reference
        uplink: (updates, Nu, Nb), complex128; from the reference to the antennas, transposed

    Outputs:
        factors: (updates, Nb), complex128; c; under OFDM, for each subcarrier

    Parameters:
        grid: a standard grid with its channel, by the width in MHz: lte5, nr50 at 30 kHz, or nr400-120 for a
            spacing in kHz: lte1.4, lte3, lte5, lte10, lte15, lte20, nr5, nr10, nr15, nr20, nr25, nr30, nr35,
            nr40, nr45, nr50, nr60, nr70, nr80, nr90, nr100, nr3-15, nr5-15, nr7-15, nr10-15, nr15-15, nr20-15,
            nr25-15, nr30-15, nr35-15, nr40-15, nr45-15, nr50-15, nr10-60, nr15-60, nr20-60, nr25-60, nr30-60,
            nr35-60, nr40-60, nr45-60, nr50-60, nr60-60, nr70-60, nr80-60, nr90-60, nr100-60, nr50-120, nr100-120,
            nr200-120, nr400-120, nr50-60-fr2, nr100-60-fr2, nr200-60, nr400-480, nr800-480, nr1600-480,
            nr400-960, nr800-960, nr1600-960, nr2000-960 (default: lte5)
        fft_size: FFT size, before oversampling
        subcarriers: occupied subcarriers, centred on DC
        cyclic_prefix: prefix, in samples before oversampling
        oversampling: DAC samples for each sample of the FFT's rate, or of a sampled waveform, for which the
            default is 1 (default: 2)
        sample_rate: τ, before any oversampling; in a graph it follows --bandwidth unless it is given, in
            samples/s
        channel_width: the channel's width, which places its neighbours and a mask (default: the standard grid's),
            in Hz
        load: the share of the resource blocks that are in use, from the lowest, each at the power of a full load
            (default: 1.0)
        users: users served at once (default: 8)
        user_antennas: receive antennas of each user: one number, or a list such as 2,1,4 (default: 2)
        waveform: symbols over flat fading; our OFDM; or your own waveform, as samples in time, over multipath:
            narrowband, ofdm, sampled (default: narrowband)
        measurements: how many pairs of estimates are fitted together (default: 16)
        save_calibration: a .npy file that always holds the latest factors

    Example:
        >>> Calibrator()(downlink=[[2, 2j]], uplink=[[1, -1]])["factors"].value.round(6).tolist() == [[1, -1j]]
        True
    """

    def __init__(
        self,
        *,
        grid: str = "lte5",
        fft_size: int | None = None,
        subcarriers: int | None = None,
        cyclic_prefix: int | None = None,
        oversampling: int = 2,
        sample_rate: float | None = None,
        channel_width: float | None = None,
        load: float = 1.0,
        users: int = 8,
        user_antennas: int | Iterable[int] = 2,
        waveform: Literal["narrowband", "ofdm", "sampled"] = "narrowband",
        measurements: int = 16,
        save_calibration: str | PathLike[str] | None = None,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        grid: str = ...,
        fft_size: int | None = ...,
        subcarriers: int | None = ...,
        cyclic_prefix: int | None = ...,
        oversampling: int = ...,
        sample_rate: float | None = ...,
        channel_width: float | None = ...,
        load: float = ...,
        users: int = ...,
        user_antennas: int | Iterable[int] = ...,
        waveform: Literal["narrowband", "ofdm", "sampled"] = ...,
        measurements: int = ...,
        save_calibration: str | PathLike[str] | None = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class ReceiverProbe(_ReceiverProbe):
    """Measures what `Probe` does, on samples with an unknown delay, carrier offset, gain and drift for each user.

        y_j(t) = A·s_j(t − τ_j)·exp(j2π·f_j·t) + e,   rate_j = log2 det(I + A·C_s·Aᴴ·C_e⁻¹)   in bit/s/Hz

    It sees from the samples where A changes, and finds a user again after a gap. Silence in `sent` is left out.
    Under OFDM both inputs are time signals, so `sent` is the users' symbols through a `Modulator` of their own.
    A sampled waveform is measured as by `SampledProbe`; without a `bandwidth`, its band is found from `sent`.

    Inputs:
        sent: (samples, Nu), complex64; s, at the receivers' sample rate
        received: (samples, Nu), complex64; y, as the radios give it

    Outputs:
        rates: (updates, 3), float64; NaN, NaN and the latest measured sum rate; with the metadata qam

    Parameters:
        grid: a standard grid with its channel, by the width in MHz: lte5, nr50 at 30 kHz, or nr400-120 for a
            spacing in kHz: lte1.4, lte3, lte5, lte10, lte15, lte20, nr5, nr10, nr15, nr20, nr25, nr30, nr35,
            nr40, nr45, nr50, nr60, nr70, nr80, nr90, nr100, nr3-15, nr5-15, nr7-15, nr10-15, nr15-15, nr20-15,
            nr25-15, nr30-15, nr35-15, nr40-15, nr45-15, nr50-15, nr10-60, nr15-60, nr20-60, nr25-60, nr30-60,
            nr35-60, nr40-60, nr45-60, nr50-60, nr60-60, nr70-60, nr80-60, nr90-60, nr100-60, nr50-120, nr100-120,
            nr200-120, nr400-120, nr50-60-fr2, nr100-60-fr2, nr200-60, nr400-480, nr800-480, nr1600-480,
            nr400-960, nr800-960, nr1600-960, nr2000-960 (default: lte5)
        fft_size: FFT size, before oversampling
        subcarriers: occupied subcarriers, centred on DC
        cyclic_prefix: prefix, in samples before oversampling
        oversampling: DAC samples for each sample of the FFT's rate, or of a sampled waveform, for which the
            default is 1 (default: 2)
        sample_rate: τ, before any oversampling; in a graph it follows --bandwidth unless it is given, in
            samples/s
        channel_width: the channel's width, which places its neighbours and a mask (default: the standard grid's),
            in Hz
        load: the share of the resource blocks that are in use, from the lowest, each at the power of a full load
            (default: 1.0)
        users: users served at once (default: 8)
        user_antennas: receive antennas of each user: one number, or a list such as 2,1,4 (default: 2)
        waveform: symbols over flat fading; our OFDM; or your own waveform, as samples in time, over multipath:
            narrowband, ofdm, sampled (default: narrowband)
        modulation: the symbols' alphabet; QAM adds a bit error rate: gaussian, qpsk, 16qam, 64qam, 256qam
            (default: gaussian)
        max_offset: the largest carrier offset to search for, as a share of the sample rate (default: 0.005)
        bandwidth: the band that a sampled waveform occupies (default: found from it), and the noise bandwidth for
            --tx-power-dbm (default: the occupied band), in Hz
        max_delay: the largest delay or gap to search for, in samples (default: 65536)

    Example:
        >>> import numpy as np
        >>> from gr_cqa.blocks import SymbolSource
        >>> sent, noise = (SymbolSource(users=1, user_antennas=1, seed=seed)(50_000)["symbols"] for seed in (1, 2))
        >>> received = np.roll(sent, 777) * np.exp(0.002j * np.arange(50_000))[:, None] + noise / 15**0.5
        >>> probe = ReceiverProbe(user_antennas=1)
        >>> _ = probe(sent=sent, received=received)
        >>> report = probe.report()
        >>> round(report["sum_rate"]["measured"], 1), round(report["receivers"]["delay"][0])  # log2(1 + 15)
        (4.0, 777)
    """

    def __init__(
        self,
        *,
        grid: str = "lte5",
        fft_size: int | None = None,
        subcarriers: int | None = None,
        cyclic_prefix: int | None = None,
        oversampling: int = 2,
        sample_rate: float | None = None,
        channel_width: float | None = None,
        load: float = 1.0,
        users: int = 8,
        user_antennas: int | Iterable[int] = 2,
        waveform: Literal["narrowband", "ofdm", "sampled"] = "narrowband",
        modulation: Literal["gaussian", "qpsk", "16qam", "64qam", "256qam"] = "gaussian",
        max_offset: float = 0.005,
        bandwidth: float | None = None,
        max_delay: int = 65536,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        grid: str = ...,
        fft_size: int | None = ...,
        subcarriers: int | None = ...,
        cyclic_prefix: int | None = ...,
        oversampling: int = ...,
        sample_rate: float | None = ...,
        channel_width: float | None = ...,
        load: float = ...,
        users: int = ...,
        user_antennas: int | Iterable[int] = ...,
        waveform: Literal["narrowband", "ofdm", "sampled"] = ...,
        modulation: Literal["gaussian", "qpsk", "16qam", "64qam", "256qam"] = ...,
        max_offset: float = ...,
        bandwidth: float | None = ...,
        max_delay: int = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class OfdmChannel(_OfdmChannel):
    """A new multipath channel every `coherence` symbol vectors, rounded up to whole OFDM symbols.

        estimate[f] = Σ_d H_d·exp(−j2π·f·d/N) + E

    The estimate is of the channel as it was at the update. `truth` holds a drawn channel's taps H_d, which with
    `doppler` move on with every OFDM symbol, or a file's response on each subcarrier.

    Outputs:
        estimate: (updates, groups, Nu, Nb), complex128; one matrix for each group of subcarriers
        truth: (updates, taps, Nu, Nb), complex128; taps, or subcarriers; its index counts DAC samples

    Parameters:
        grid: a standard grid with its channel, by the width in MHz: lte5, nr50 at 30 kHz, or nr400-120 for a
            spacing in kHz: lte1.4, lte3, lte5, lte10, lte15, lte20, nr5, nr10, nr15, nr20, nr25, nr30, nr35,
            nr40, nr45, nr50, nr60, nr70, nr80, nr90, nr100, nr3-15, nr5-15, nr7-15, nr10-15, nr15-15, nr20-15,
            nr25-15, nr30-15, nr35-15, nr40-15, nr45-15, nr50-15, nr10-60, nr15-60, nr20-60, nr25-60, nr30-60,
            nr35-60, nr40-60, nr45-60, nr50-60, nr60-60, nr70-60, nr80-60, nr90-60, nr100-60, nr50-120, nr100-120,
            nr200-120, nr400-120, nr50-60-fr2, nr100-60-fr2, nr200-60, nr400-480, nr800-480, nr1600-480,
            nr400-960, nr800-960, nr1600-960, nr2000-960 (default: lte5)
        fft_size: FFT size, before oversampling
        subcarriers: occupied subcarriers, centred on DC
        cyclic_prefix: prefix, in samples before oversampling
        oversampling: DAC samples for each sample of the FFT's rate, or of a sampled waveform, for which the
            default is 1 (default: 2)
        sample_rate: τ, before any oversampling; in a graph it follows --bandwidth unless it is given, in
            samples/s
        channel_width: the channel's width, which places its neighbours and a mask (default: the standard grid's),
            in Hz
        load: the share of the resource blocks that are in use, from the lowest, each at the power of a full load
            (default: 1.0)
        group: neighbouring subcarriers that share a precoder (default: 1)
        estimation: where the estimate comes from: the channel itself, the users' pilots, or the antennas' pilots
            and feedback: ideal, uplink, downlink (default: ideal)
        pilot_length: pilots for each estimate, in samples, or under OFDM in symbols (default: enough for the
            transmitters)
        pilot_snr_db: SNR of one transmitter's pilots at one receive antenna, per sample, in dB (default: 10.0)
        reciprocity_error: variance of the relative error that each antenna's calibration leaves in an uplink
            estimate (default: 0.0)
        calibration: factors that turn an uplink estimate into the downlink's: a file of (Nb) or (freq, Nb)
        users: users served at once (default: 8)
        user_antennas: receive antennas of each user: one number, or a list such as 2,1,4 (default: 2)
        antennas: transmit antennas, Nb (default: 64)
        channel: the channel, from one file or from one per user; Rayleigh if absent
        variable: the array's name in the file, such as H{2}.coeff, or REAL,IMAGINARY
        axes: the array's axes in order, from time,freq,bs,user,rx,tx,path
        select: indices or ranges to keep, such as time=0:100,user=0,2,3
        normalize: scale the channel to a mean square of 1 over the file, or for each user: mean, user, none
            (default: mean)
        whole_array: normalise over all of a file's antennas, selected or not (default: False)
        skip_invalid: skip snapshots that hold NaN, and count them (default: False)
        layout: the tool whose order of axes the file has, in place of --axes: auto, sionna-cir, sionna-ofdm,
            sionna-rt, quadriga, matlab-5g, deepmimo (default: auto)
        delays: the paths' delays: a variable, a file, a list, or the step between taps, in seconds or with a
            unit, as in tau:ns (default: by its name)
        frequencies: over multipath, where the freq axis's points lie: a variable or a file, in Hz or with a unit,
            as in f:GHz
        subcarrier_spacing: over multipath, the step along the freq axis, in Hz
        freq_order: over multipath, whether the freq axis starts at the lowest carrier, or at DC as an FFT's does:
            auto, rising, fft (default: auto)
        parts: how real numbers make complex ones: re,im columns; all real columns, then all imaginary ones; or a
            file for each: auto, pairs, blocks, files (default: auto)
        raw_type: the numbers in a file with no header; fc32, sc16, cs8, cu8 and the like are taken too: auto,
            complex64, complex128, int16, int8, uint8 (default: auto)
        draw_users: users to draw for each update, from the file's many users or from one user's positions
        csi_delay: design on the snapshot that is so many earlier (default: 0)
        tx_power_dbm: total transmit power, in place of the SNR; the file's gains or the path losses are kept, in
            dBm
        bandwidth: the band that a sampled waveform occupies (default: found from it), and the noise bandwidth for
            --tx-power-dbm (default: the occupied band), in Hz
        noise_figure_db: the receivers' noise over −174 dBm/Hz, in dB (default: 0.0)
        deepmimo_subcarriers: for --tx-power-dbm, the N subcarriers that DeepMIMO was set to, which scale its
            response by 1/√N; 1 for no scale
        array: antennas half a wavelength apart: 64 in a level line, or 8x8 as rows x columns; adds the pattern
        rician_k_db: add a direct path to each user, with this power over the scattered paths'; inf for it alone,
            in dB
        sector_deg: each update draws the directions in this width, or width x height (default: 120, in a plane
            120x30; 0 around a stated direction), in degrees
        azimuth_deg: the users' direction from broadside: one value, or one for each, in degrees
        elevation_deg: the users' direction over the horizon: one value, or one for each, in degrees
        path_loss_db: what a drawn channel takes from the SNR, or from --tx-power-dbm: one value, or one for each
            user, in dB
        correlation: r, between neighbouring transmit antennas (default: 0.0)
        csi_error: σe², the variance of the estimate's error (default: 0.0)
        seed: seed of the channel, symbols, noise and hardware errors (default: 0)
        coherence: samples per channel update; OFDM rounds it up to whole symbols, and by default takes 56;
            sampled takes 65,536
        delay_profile: the drawn channel's power delay profile: exponential, tdl-a, tdl-c, flat (default:
            exponential)
        delay_spread: RMS delay spread (default: a sixteenth of the prefix, or 2.25 samples of a sampled
            waveform), in s
        doppler: largest Doppler shift; estimates age between updates, in Hz (default: 0.0)

    Example:
        >>> channel = OfdmChannel(antennas=8, users=1, grid="lte5", group=12)(300)
        >>> channel["estimate"].value.shape, channel["truth"].value.shape
        ((1, 25, 2, 8), (1, 17, 2, 8))
    """

    def __init__(
        self,
        *,
        grid: str = "lte5",
        fft_size: int | None = None,
        subcarriers: int | None = None,
        cyclic_prefix: int | None = None,
        oversampling: int = 2,
        sample_rate: float | None = None,
        channel_width: float | None = None,
        load: float = 1.0,
        group: int = 1,
        estimation: Literal["ideal", "uplink", "downlink"] = "ideal",
        pilot_length: int | None = None,
        pilot_snr_db: float = 10.0,
        reciprocity_error: float = 0.0,
        calibration: str | PathLike[str] | None = None,
        users: int = 8,
        user_antennas: int | Iterable[int] = 2,
        antennas: int = 64,
        channel: str | PathLike[str] | Iterable[str | PathLike[str]] | None = None,
        variable: str | Iterable[str] | None = None,
        axes: str | Iterable[str] | None = None,
        select: str | None = None,
        normalize: Literal["mean", "user", "none"] = "mean",
        whole_array: bool = False,
        skip_invalid: bool = False,
        layout: Literal["auto", "sionna-cir", "sionna-ofdm", "sionna-rt", "quadriga", "matlab-5g", "deepmimo"] = "auto",
        delays: str | Iterable[float] | None = None,
        frequencies: str | Iterable[float] | None = None,
        subcarrier_spacing: float | None = None,
        freq_order: Literal["auto", "rising", "fft"] = "auto",
        parts: Literal["auto", "pairs", "blocks", "files"] = "auto",
        raw_type: str = "auto",
        draw_users: int | None = None,
        csi_delay: int = 0,
        tx_power_dbm: float | None = None,
        bandwidth: float | None = None,
        noise_figure_db: float = 0.0,
        deepmimo_subcarriers: int | None = None,
        array: str | int | None = None,
        rician_k_db: float | None = None,
        sector_deg: str | float | None = None,
        azimuth_deg: float | Iterable[float] | None = None,
        elevation_deg: float | Iterable[float] | None = None,
        path_loss_db: float | Iterable[float] | None = None,
        correlation: complex = 0.0,
        csi_error: float = 0.0,
        seed: int = 0,
        coherence: int | None = None,
        delay_profile: Literal["exponential", "tdl-a", "tdl-c", "flat"] = "exponential",
        delay_spread: float | None = None,
        doppler: float = 0.0,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        grid: str = ...,
        fft_size: int | None = ...,
        subcarriers: int | None = ...,
        cyclic_prefix: int | None = ...,
        oversampling: int = ...,
        sample_rate: float | None = ...,
        channel_width: float | None = ...,
        load: float = ...,
        group: int = ...,
        estimation: Literal["ideal", "uplink", "downlink"] = ...,
        pilot_length: int | None = ...,
        pilot_snr_db: float = ...,
        reciprocity_error: float = ...,
        calibration: str | PathLike[str] | None = ...,
        users: int = ...,
        user_antennas: int | Iterable[int] = ...,
        antennas: int = ...,
        channel: str | PathLike[str] | Iterable[str | PathLike[str]] | None = ...,
        variable: str | Iterable[str] | None = ...,
        axes: str | Iterable[str] | None = ...,
        select: str | None = ...,
        normalize: Literal["mean", "user", "none"] = ...,
        whole_array: bool = ...,
        skip_invalid: bool = ...,
        layout: Literal["auto", "sionna-cir", "sionna-ofdm", "sionna-rt", "quadriga", "matlab-5g", "deepmimo"] = ...,
        delays: str | Iterable[float] | None = ...,
        frequencies: str | Iterable[float] | None = ...,
        subcarrier_spacing: float | None = ...,
        freq_order: Literal["auto", "rising", "fft"] = ...,
        parts: Literal["auto", "pairs", "blocks", "files"] = ...,
        raw_type: str = ...,
        draw_users: int | None = ...,
        csi_delay: int = ...,
        tx_power_dbm: float | None = ...,
        bandwidth: float | None = ...,
        noise_figure_db: float = ...,
        deepmimo_subcarriers: int | None = ...,
        array: str | int | None = ...,
        rician_k_db: float | None = ...,
        sector_deg: str | float | None = ...,
        azimuth_deg: float | Iterable[float] | None = ...,
        elevation_deg: float | Iterable[float] | None = ...,
        path_loss_db: float | Iterable[float] | None = ...,
        correlation: complex = ...,
        csi_error: float = ...,
        seed: int = ...,
        coherence: int | None = ...,
        delay_profile: Literal["exponential", "tdl-a", "tdl-c", "flat"] = ...,
        delay_spread: float | None = ...,
        doppler: float = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class OfdmChannelFeed(_OfdmChannelFeed, ChannelFeed):
    """`ChannelFeed` for OFDM: estimates at `csi_points` frequencies, from the lowest subcarrier to the highest.

        estimate[f] = truth[f] = a cubic spline through the normalised points

    Inputs:
        csi: (updates, csi_points, Nu, Nb), complex128; the estimates, at any scale

    Outputs:
        estimate: (updates, groups, Nu, Nb), complex128; one matrix for each group of subcarriers
        truth: (updates, taps, Nu, Nb), complex128; taps, or subcarriers; its index counts DAC samples

    Parameters:
        grid: a standard grid with its channel, by the width in MHz: lte5, nr50 at 30 kHz, or nr400-120 for a
            spacing in kHz: lte1.4, lte3, lte5, lte10, lte15, lte20, nr5, nr10, nr15, nr20, nr25, nr30, nr35,
            nr40, nr45, nr50, nr60, nr70, nr80, nr90, nr100, nr3-15, nr5-15, nr7-15, nr10-15, nr15-15, nr20-15,
            nr25-15, nr30-15, nr35-15, nr40-15, nr45-15, nr50-15, nr10-60, nr15-60, nr20-60, nr25-60, nr30-60,
            nr35-60, nr40-60, nr45-60, nr50-60, nr60-60, nr70-60, nr80-60, nr90-60, nr100-60, nr50-120, nr100-120,
            nr200-120, nr400-120, nr50-60-fr2, nr100-60-fr2, nr200-60, nr400-480, nr800-480, nr1600-480,
            nr400-960, nr800-960, nr1600-960, nr2000-960 (default: lte5)
        fft_size: FFT size, before oversampling
        subcarriers: occupied subcarriers, centred on DC
        cyclic_prefix: prefix, in samples before oversampling
        oversampling: DAC samples for each sample of the FFT's rate, or of a sampled waveform, for which the
            default is 1 (default: 2)
        sample_rate: τ, before any oversampling; in a graph it follows --bandwidth unless it is given, in
            samples/s
        channel_width: the channel's width, which places its neighbours and a mask (default: the standard grid's),
            in Hz
        load: the share of the resource blocks that are in use, from the lowest, each at the power of a full load
            (default: 1.0)
        group: neighbouring subcarriers that share a precoder (default: 1)
        users: users served at once (default: 8)
        user_antennas: receive antennas of each user: one number, or a list such as 2,1,4 (default: 2)
        antennas: transmit antennas, Nb (default: 64)
        normalize: scale the channel to a mean square of 1 over the file, or for each user: mean, user, none
            (default: mean)
        calibration: factors that turn an uplink estimate into the downlink's: a file of (Nb) or (freq, Nb)
        csi_points: frequency points in a live multipath estimate, spread evenly over the band (default: 1)

    Example:
        >>> feed = OfdmChannelFeed(antennas=1, users=1, user_antennas=1, csi_points=2, subcarriers=3, normalize="none")
        >>> feed(csi=[[[1]], [[3]]])["estimate"].value.real.ravel().round(6).tolist()
        [1.0, 2.0, 3.0]
    """

    def __init__(
        self,
        *,
        grid: str = "lte5",
        fft_size: int | None = None,
        subcarriers: int | None = None,
        cyclic_prefix: int | None = None,
        oversampling: int = 2,
        sample_rate: float | None = None,
        channel_width: float | None = None,
        load: float = 1.0,
        group: int = 1,
        users: int = 8,
        user_antennas: int | Iterable[int] = 2,
        antennas: int = 64,
        normalize: Literal["mean", "user", "none"] = "mean",
        calibration: str | PathLike[str] | None = None,
        csi_points: int = 1,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        grid: str = ...,
        fft_size: int | None = ...,
        subcarriers: int | None = ...,
        cyclic_prefix: int | None = ...,
        oversampling: int = ...,
        sample_rate: float | None = ...,
        channel_width: float | None = ...,
        load: float = ...,
        group: int = ...,
        users: int = ...,
        user_antennas: int | Iterable[int] = ...,
        antennas: int = ...,
        normalize: Literal["mean", "user", "none"] = ...,
        calibration: str | PathLike[str] | None = ...,
        csi_points: int = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class GridPrecode(_GridPrecode):
    """Applies each subcarrier's precoder.

        x[f] = P[f]·grid[f],   loading = √(mean over f of |P[f]|²), entry by entry

    Inputs:
        grid: (samples, subcarriers, Nu), complex64
        precoder: (updates, groups, Nb, Nu), complex128; P, for each group of subcarriers

    Outputs:
        x: (samples, subcarriers, Nb), complex64
        loading: (updates, Nb, Nu), complex128; for a Dac's precoder port, with P as metadata; its index counts
            DAC samples; with the metadata precoders

    Parameters:
        grid: a standard grid with its channel, by the width in MHz: lte5, nr50 at 30 kHz, or nr400-120 for a
            spacing in kHz: lte1.4, lte3, lte5, lte10, lte15, lte20, nr5, nr10, nr15, nr20, nr25, nr30, nr35,
            nr40, nr45, nr50, nr60, nr70, nr80, nr90, nr100, nr3-15, nr5-15, nr7-15, nr10-15, nr15-15, nr20-15,
            nr25-15, nr30-15, nr35-15, nr40-15, nr45-15, nr50-15, nr10-60, nr15-60, nr20-60, nr25-60, nr30-60,
            nr35-60, nr40-60, nr45-60, nr50-60, nr60-60, nr70-60, nr80-60, nr90-60, nr100-60, nr50-120, nr100-120,
            nr200-120, nr400-120, nr50-60-fr2, nr100-60-fr2, nr200-60, nr400-480, nr800-480, nr1600-480,
            nr400-960, nr800-960, nr1600-960, nr2000-960 (default: lte5)
        fft_size: FFT size, before oversampling
        subcarriers: occupied subcarriers, centred on DC
        cyclic_prefix: prefix, in samples before oversampling
        oversampling: DAC samples for each sample of the FFT's rate, or of a sampled waveform, for which the
            default is 1 (default: 2)
        sample_rate: τ, before any oversampling; in a graph it follows --bandwidth unless it is given, in
            samples/s
        channel_width: the channel's width, which places its neighbours and a mask (default: the standard grid's),
            in Hz
        load: the share of the resource blocks that are in use, from the lowest, each at the power of a full load
            (default: 1.0)

    Example:
        >>> GridPrecode(subcarriers=2)(grid=[[[1], [1]]], precoder=[[[2], [0]], [[0], [3]]])["x"].real.tolist()
        [[[2.0, 0.0], [0.0, 3.0]]]
    """

    def __init__(
        self,
        *,
        grid: str = "lte5",
        fft_size: int | None = None,
        subcarriers: int | None = None,
        cyclic_prefix: int | None = None,
        oversampling: int = 2,
        sample_rate: float | None = None,
        channel_width: float | None = None,
        load: float = 1.0,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        grid: str = ...,
        fft_size: int | None = ...,
        subcarriers: int | None = ...,
        cyclic_prefix: int | None = ...,
        oversampling: int = ...,
        sample_rate: float | None = ...,
        channel_width: float | None = ...,
        load: float = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class ResourceGrid(_ResourceGrid):
    """Fills the subcarriers of one OFDM symbol after another, from lowest to highest.

        grid[k, f] = symbols[k·subcarriers + f]

    Under a `load` below 1, the symbols fill only the lowest resource blocks, and the others stay empty.

    Inputs:
        symbols: (samples, Nu), complex64

    Outputs:
        grid: (samples, subcarriers, Nu), complex64; one item for each OFDM symbol

    Parameters:
        grid: a standard grid with its channel, by the width in MHz: lte5, nr50 at 30 kHz, or nr400-120 for a
            spacing in kHz: lte1.4, lte3, lte5, lte10, lte15, lte20, nr5, nr10, nr15, nr20, nr25, nr30, nr35,
            nr40, nr45, nr50, nr60, nr70, nr80, nr90, nr100, nr3-15, nr5-15, nr7-15, nr10-15, nr15-15, nr20-15,
            nr25-15, nr30-15, nr35-15, nr40-15, nr45-15, nr50-15, nr10-60, nr15-60, nr20-60, nr25-60, nr30-60,
            nr35-60, nr40-60, nr45-60, nr50-60, nr60-60, nr70-60, nr80-60, nr90-60, nr100-60, nr50-120, nr100-120,
            nr200-120, nr400-120, nr50-60-fr2, nr100-60-fr2, nr200-60, nr400-480, nr800-480, nr1600-480,
            nr400-960, nr800-960, nr1600-960, nr2000-960 (default: lte5)
        fft_size: FFT size, before oversampling
        subcarriers: occupied subcarriers, centred on DC
        cyclic_prefix: prefix, in samples before oversampling
        oversampling: DAC samples for each sample of the FFT's rate, or of a sampled waveform, for which the
            default is 1 (default: 2)
        sample_rate: τ, before any oversampling; in a graph it follows --bandwidth unless it is given, in
            samples/s
        channel_width: the channel's width, which places its neighbours and a mask (default: the standard grid's),
            in Hz
        load: the share of the resource blocks that are in use, from the lowest, each at the power of a full load
            (default: 1.0)

    Example:
        >>> ResourceGrid(subcarriers=2)(symbols=[[1], [2], [3], [4], [5]])["grid"].real.tolist()  # the 5 waits
        [[[1.0], [2.0]], [[3.0], [4.0]]]
    """

    def __init__(
        self,
        *,
        grid: str = "lte5",
        fft_size: int | None = None,
        subcarriers: int | None = None,
        cyclic_prefix: int | None = None,
        oversampling: int = 2,
        sample_rate: float | None = None,
        channel_width: float | None = None,
        load: float = 1.0,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        grid: str = ...,
        fft_size: int | None = ...,
        subcarriers: int | None = ...,
        cyclic_prefix: int | None = ...,
        oversampling: int = ...,
        sample_rate: float | None = ...,
        channel_width: float | None = ...,
        load: float = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class Demodulator(_Demodulator):
    """Turns time samples back into subcarriers, with the prefix dropped: the inverse of `Modulator`.

        grid[f] = Σ_t received[t]·exp(−j2π·f·t/N) · √subcarriers / N

    Inputs:
        received: (samples, Nu), complex64; at the DACs' rate

    Outputs:
        grid: (samples, subcarriers, Nu), complex64; one item for each OFDM symbol

    Parameters:
        grid: a standard grid with its channel, by the width in MHz: lte5, nr50 at 30 kHz, or nr400-120 for a
            spacing in kHz: lte1.4, lte3, lte5, lte10, lte15, lte20, nr5, nr10, nr15, nr20, nr25, nr30, nr35,
            nr40, nr45, nr50, nr60, nr70, nr80, nr90, nr100, nr3-15, nr5-15, nr7-15, nr10-15, nr15-15, nr20-15,
            nr25-15, nr30-15, nr35-15, nr40-15, nr45-15, nr50-15, nr10-60, nr15-60, nr20-60, nr25-60, nr30-60,
            nr35-60, nr40-60, nr45-60, nr50-60, nr60-60, nr70-60, nr80-60, nr90-60, nr100-60, nr50-120, nr100-120,
            nr200-120, nr400-120, nr50-60-fr2, nr100-60-fr2, nr200-60, nr400-480, nr800-480, nr1600-480,
            nr400-960, nr800-960, nr1600-960, nr2000-960 (default: lte5)
        fft_size: FFT size, before oversampling
        subcarriers: occupied subcarriers, centred on DC
        cyclic_prefix: prefix, in samples before oversampling
        oversampling: DAC samples for each sample of the FFT's rate, or of a sampled waveform, for which the
            default is 1 (default: 2)
        sample_rate: τ, before any oversampling; in a graph it follows --bandwidth unless it is given, in
            samples/s
        channel_width: the channel's width, which places its neighbours and a mask (default: the standard grid's),
            in Hz
        load: the share of the resource blocks that are in use, from the lowest, each at the power of a full load
            (default: 1.0)

    Example:
        >>> demodulator = Demodulator(fft_size=4, subcarriers=1, cyclic_prefix=1, oversampling=1)
        >>> demodulator(received=[[9], [2], [2], [2], [2]])["grid"].tolist()
        [[[(2+0j)]]]
    """

    def __init__(
        self,
        *,
        grid: str = "lte5",
        fft_size: int | None = None,
        subcarriers: int | None = None,
        cyclic_prefix: int | None = None,
        oversampling: int = 2,
        sample_rate: float | None = None,
        channel_width: float | None = None,
        load: float = 1.0,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        grid: str = ...,
        fft_size: int | None = ...,
        subcarriers: int | None = ...,
        cyclic_prefix: int | None = ...,
        oversampling: int = ...,
        sample_rate: float | None = ...,
        channel_width: float | None = ...,
        load: float = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class Modulator(_Modulator):
    """Turns each antenna's subcarriers into oversampled time samples with a cyclic prefix, at the same power.

        x[t] = Σ_f grid[f]·exp(j2π·f·t/N) / √subcarriers,   with N = fft_size × oversampling

    A `taper` fades each symbol in with a raised cosine over the first samples of its prefix, while the one before
    fades out. The bodies stay as they are. A `channel_filter` is a low-pass in its place, which leaves the subcarriers
    their size, and delays the stream as its signal states. Either is chosen for the limits and the analog filter.

    Inputs:
        grid: (samples, subcarriers, Nb), complex64; one item for each OFDM symbol

    Outputs:
        x: (samples, Nb), complex64; at the DACs' rate

    Parameters:
        grid: a standard grid with its channel, by the width in MHz: lte5, nr50 at 30 kHz, or nr400-120 for a
            spacing in kHz: lte1.4, lte3, lte5, lte10, lte15, lte20, nr5, nr10, nr15, nr20, nr25, nr30, nr35,
            nr40, nr45, nr50, nr60, nr70, nr80, nr90, nr100, nr3-15, nr5-15, nr7-15, nr10-15, nr15-15, nr20-15,
            nr25-15, nr30-15, nr35-15, nr40-15, nr45-15, nr50-15, nr10-60, nr15-60, nr20-60, nr25-60, nr30-60,
            nr35-60, nr40-60, nr45-60, nr50-60, nr60-60, nr70-60, nr80-60, nr90-60, nr100-60, nr50-120, nr100-120,
            nr200-120, nr400-120, nr50-60-fr2, nr100-60-fr2, nr200-60, nr400-480, nr800-480, nr1600-480,
            nr400-960, nr800-960, nr1600-960, nr2000-960 (default: lte5)
        fft_size: FFT size, before oversampling
        subcarriers: occupied subcarriers, centred on DC
        cyclic_prefix: prefix, in samples before oversampling
        oversampling: DAC samples for each sample of the FFT's rate, or of a sampled waveform, for which the
            default is 1 (default: 2)
        sample_rate: τ, before any oversampling; in a graph it follows --bandwidth unless it is given, in
            samples/s
        channel_width: the channel's width, which places its neighbours and a mask (default: the standard grid's),
            in Hz
        load: the share of the resource blocks that are in use, from the lowest, each at the power of a full load
            (default: 1.0)
        filter_order: order of the Butterworth reconstruction filter; 0 for none (default: 5)
        filter_cutoff: its cut-off, over half the occupied band (default: 1.2)
        min_aclr_db: the limit that the shaped quantizer aims at: the least ACLR of both adjacent channels after
            the filter, in dB
        spec: take the ACLR limit, and that on the window's EVM for the modulation, from 3GPP: nr-fr1, nr-fr2
        emission_mask: the limits on what is radiated beside the channel: a TOML file, or 3GPP's for a class:
            wide-a, wide-b, medium, local, fr2
        radiated_dbm: what all antennas radiate at full load (default: --tx-power-dbm, or the profile's), in dBm
        taper: samples of the prefix, before oversampling, over which symbols fade into each other (default: 0, or
            what the limits need)
        channel_filter: a digital filter ahead of the DACs, in place of the taper (default: where a mask or --spec
            needs it)

    Example:
        >>> modulator = Modulator(fft_size=4, subcarriers=1, cyclic_prefix=1, oversampling=1)
        >>> modulator(grid=[[[2]]])["x"].real.ravel().tolist()  # the one subcarrier lies at DC
        [2.0, 2.0, 2.0, 2.0, 2.0]
    """

    def __init__(
        self,
        *,
        grid: str = "lte5",
        fft_size: int | None = None,
        subcarriers: int | None = None,
        cyclic_prefix: int | None = None,
        oversampling: int = 2,
        sample_rate: float | None = None,
        channel_width: float | None = None,
        load: float = 1.0,
        filter_order: int = 5,
        filter_cutoff: float = 1.2,
        min_aclr_db: float | None = None,
        spec: Literal["nr-fr1", "nr-fr2"] | None = None,
        emission_mask: str | PathLike[str] | None = None,
        radiated_dbm: float | None = None,
        taper: int | None = None,
        channel_filter: bool | None = None,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        grid: str = ...,
        fft_size: int | None = ...,
        subcarriers: int | None = ...,
        cyclic_prefix: int | None = ...,
        oversampling: int = ...,
        sample_rate: float | None = ...,
        channel_width: float | None = ...,
        load: float = ...,
        filter_order: int = ...,
        filter_cutoff: float = ...,
        min_aclr_db: float | None = ...,
        spec: Literal["nr-fr1", "nr-fr2"] | None = ...,
        emission_mask: str | PathLike[str] | None = ...,
        radiated_dbm: float | None = ...,
        taper: int | None = ...,
        channel_filter: bool | None = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class PeakReducer(_PeakReducer):
    """Lowers the peaks that each antenna's symbol will have after the filter, and keeps the total power.

        x[f] ← s·(x[f] + D[f]),   with H[f]·D[f] = 0 where `spatial` can do without clipping

    It goes between a `GridPrecode` and its `Modulator`, and hands the loading on to the DACs, with what they must know
    of the new signal. It aims at `peak_db`, or else at the amplifier that its settings describe.

    Inputs:
        x: (samples, subcarriers, Nb), complex64; from a GridPrecode
        loading: (updates, Nb, Nu), complex128; a GridPrecode's loading; with the metadata precoders
        estimate: (updates, groups, Nu, Nb), complex128, optional; H; a graph connects it by itself

    Outputs:
        x: (samples, subcarriers, Nb), complex64
        loading: (updates, Nb, Nu), complex128; for a Dac's precoder port; with the metadata precoders,
            amplitudes, trial_symbols, trial_signal

    Parameters:
        grid: a standard grid with its channel, by the width in MHz: lte5, nr50 at 30 kHz, or nr400-120 for a
            spacing in kHz: lte1.4, lte3, lte5, lte10, lte15, lte20, nr5, nr10, nr15, nr20, nr25, nr30, nr35,
            nr40, nr45, nr50, nr60, nr70, nr80, nr90, nr100, nr3-15, nr5-15, nr7-15, nr10-15, nr15-15, nr20-15,
            nr25-15, nr30-15, nr35-15, nr40-15, nr45-15, nr50-15, nr10-60, nr15-60, nr20-60, nr25-60, nr30-60,
            nr35-60, nr40-60, nr45-60, nr50-60, nr60-60, nr70-60, nr80-60, nr90-60, nr100-60, nr50-120, nr100-120,
            nr200-120, nr400-120, nr50-60-fr2, nr100-60-fr2, nr200-60, nr400-480, nr800-480, nr1600-480,
            nr400-960, nr800-960, nr1600-960, nr2000-960 (default: lte5)
        fft_size: FFT size, before oversampling
        subcarriers: occupied subcarriers, centred on DC
        cyclic_prefix: prefix, in samples before oversampling
        oversampling: DAC samples for each sample of the FFT's rate, or of a sampled waveform, for which the
            default is 1 (default: 2)
        sample_rate: τ, before any oversampling; in a graph it follows --bandwidth unless it is given, in
            samples/s
        channel_width: the channel's width, which places its neighbours and a mask (default: the standard grid's),
            in Hz
        load: the share of the resource blocks that are in use, from the lowest, each at the power of a full load
            (default: 1.0)
        users: users served at once (default: 8)
        user_antennas: receive antennas of each user: one number, or a list such as 2,1,4 (default: 2)
        filter_order: order of the Butterworth reconstruction filter; 0 for none (default: 5)
        filter_cutoff: its cut-off, over half the occupied band (default: 1.2)
        amplifier: a power amplifier on each RF chain: Rapp's, an ideal limiter, or the one whose recording the
            profile names: none, rapp, limiter, measured (default: none)
        backoff_db: saturation over mean input power, in dB (default: 9.0)
        rapp_p: how sharply Rapp's amplifier saturates (default: 2.0)
        profile: hardware profile: paper, survey, current-steering, walden, or a TOML file (default: paper)
        predistort: learn the amplifier's inverse, and apply it ahead of the DACs and their filter (default:
            False)
        peak_reduction: lower the peaks of a wideband signal: by clipping and filtering, or where the users do not
            hear it: clip, spatial (default: spatial)
        peak_db: the peaks' level over the mean power that is aimed at (default: by the back-off and the EVM
            allowed), in dB
        evm_percent: the EVM that it may cause (default: 0.8 of 3GPP's for the modulation), in %
        modulation: the symbols' alphabet; QAM adds a bit error rate: gaussian, qpsk, 16qam, 64qam, 256qam
            (default: gaussian)
        spec: take the ACLR limit, and that on the window's EVM for the modulation, from 3GPP: nr-fr1, nr-fr2
        min_aclr_db: the limit that the shaped quantizer aims at: the least ACLR of both adjacent channels after
            the filter, in dB
        csi_error: σe², the variance of the estimate's error (default: 0.0)
        doppler: largest Doppler shift; estimates age between updates, in Hz (default: 0.0)

    Figures:
        peak_reducer.level_db: level that peak reduction aimed at (dB)
        peak_reducer.evm_percent: EVM that peak reduction causes (%)
        peak_reducer.power_share: share of the power that cancels peaks

    Example:
        >>> from gr_cqa.flowgraphs import load_graph
        >>> settings = {"waveform": "ofdm", "antennas": 32, "users": 2, "bits": "inf", "samples": 9_600}
        >>> report = load_graph(peak_reduction="spatial", peak_db=4.5, **settings).run()
        >>> round(report["filtered_papr"]["db"])  # from 9.6
        5
    """

    def __init__(
        self,
        *,
        grid: str = "lte5",
        fft_size: int | None = None,
        subcarriers: int | None = None,
        cyclic_prefix: int | None = None,
        oversampling: int = 2,
        sample_rate: float | None = None,
        channel_width: float | None = None,
        load: float = 1.0,
        users: int = 8,
        user_antennas: int | Iterable[int] = 2,
        filter_order: int = 5,
        filter_cutoff: float = 1.2,
        amplifier: Literal["none", "rapp", "limiter", "measured"] = "none",
        backoff_db: float = 9.0,
        rapp_p: float = 2.0,
        profile: str | PathLike[str] = "paper",
        predistort: bool = False,
        peak_reduction: Literal["clip", "spatial"] = "spatial",
        peak_db: float | None = None,
        evm_percent: float | None = None,
        modulation: Literal["gaussian", "qpsk", "16qam", "64qam", "256qam"] = "gaussian",
        spec: Literal["nr-fr1", "nr-fr2"] | None = None,
        min_aclr_db: float | None = None,
        csi_error: float = 0.0,
        doppler: float = 0.0,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        grid: str = ...,
        fft_size: int | None = ...,
        subcarriers: int | None = ...,
        cyclic_prefix: int | None = ...,
        oversampling: int = ...,
        sample_rate: float | None = ...,
        channel_width: float | None = ...,
        load: float = ...,
        users: int = ...,
        user_antennas: int | Iterable[int] = ...,
        filter_order: int = ...,
        filter_cutoff: float = ...,
        amplifier: Literal["none", "rapp", "limiter", "measured"] = ...,
        backoff_db: float = ...,
        rapp_p: float = ...,
        profile: str | PathLike[str] = ...,
        predistort: bool = ...,
        peak_reduction: Literal["clip", "spatial"] = ...,
        peak_db: float | None = ...,
        evm_percent: float | None = ...,
        modulation: Literal["gaussian", "qpsk", "16qam", "64qam", "256qam"] = ...,
        spec: Literal["nr-fr1", "nr-fr2"] | None = ...,
        min_aclr_db: float | None = ...,
        csi_error: float = ...,
        doppler: float = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class SampledPeakReducer(_SampledPeakReducer):
    """`PeakReducer` for a sampled waveform. Its change stays within the band. It lags, as its signal states.

        out[t + lag] = s·(x[t] + d[t])

    It goes between a `FilterPrecode` and the DACs, and takes the estimate from that one's loading.

    Inputs:
        x: (samples, Nb), complex64; from a FilterPrecode
        loading: (updates, Nb, Nu), complex128; a FilterPrecode's loading; with the metadata filters

    Outputs:
        x: (samples, Nb), complex64
        loading: (updates, Nb, Nu), complex128; for a Dac's precoder port; with the metadata filters, amplitudes,
            trial_symbols, trial_signal

    Parameters:
        users: users served at once (default: 8)
        user_antennas: receive antennas of each user: one number, or a list such as 2,1,4 (default: 2)
        filter_order: order of the Butterworth reconstruction filter; 0 for none (default: 5)
        filter_cutoff: its cut-off, over half the occupied band (default: 1.2)
        amplifier: a power amplifier on each RF chain: Rapp's, an ideal limiter, or the one whose recording the
            profile names: none, rapp, limiter, measured (default: none)
        backoff_db: saturation over mean input power, in dB (default: 9.0)
        rapp_p: how sharply Rapp's amplifier saturates (default: 2.0)
        profile: hardware profile: paper, survey, current-steering, walden, or a TOML file (default: paper)
        predistort: learn the amplifier's inverse, and apply it ahead of the DACs and their filter (default:
            False)
        peak_reduction: lower the peaks of a wideband signal: by clipping and filtering, or where the users do not
            hear it: clip, spatial (default: spatial)
        peak_db: the peaks' level over the mean power that is aimed at (default: by the back-off and the EVM
            allowed), in dB
        evm_percent: the EVM that it may cause (default: 0.8 of 3GPP's for the modulation), in %
        modulation: the symbols' alphabet; QAM adds a bit error rate: gaussian, qpsk, 16qam, 64qam, 256qam
            (default: gaussian)
        spec: take the ACLR limit, and that on the window's EVM for the modulation, from 3GPP: nr-fr1, nr-fr2
        min_aclr_db: the limit that the shaped quantizer aims at: the least ACLR of both adjacent channels after
            the filter, in dB
        csi_error: σe², the variance of the estimate's error (default: 0.0)
        doppler: largest Doppler shift; estimates age between updates, in Hz (default: 0.0)

    Figures:
        peak_reducer.level_db: level that peak reduction aimed at (dB)
        peak_reducer.evm_percent: EVM that peak reduction causes (%)
        peak_reducer.power_share: share of the power that cancels peaks

    Example:
        >>> from gr_cqa.flowgraphs import load_graph
        >>> settings = {"waveform": "sampled", "bandwidth": 4.5e6, "oversampling": 2, "antennas": 32, "users": 2}
        >>> report = load_graph(peak_reduction="spatial", peak_db=4.5, samples=16_384, **settings).run()
        >>> round(report["filtered_papr"]["db"])  # from 9.6
        5
    """

    def __init__(
        self,
        *,
        users: int = 8,
        user_antennas: int | Iterable[int] = 2,
        filter_order: int = 5,
        filter_cutoff: float = 1.2,
        amplifier: Literal["none", "rapp", "limiter", "measured"] = "none",
        backoff_db: float = 9.0,
        rapp_p: float = 2.0,
        profile: str | PathLike[str] = "paper",
        predistort: bool = False,
        peak_reduction: Literal["clip", "spatial"] = "spatial",
        peak_db: float | None = None,
        evm_percent: float | None = None,
        modulation: Literal["gaussian", "qpsk", "16qam", "64qam", "256qam"] = "gaussian",
        spec: Literal["nr-fr1", "nr-fr2"] | None = None,
        min_aclr_db: float | None = None,
        csi_error: float = 0.0,
        doppler: float = 0.0,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        users: int = ...,
        user_antennas: int | Iterable[int] = ...,
        filter_order: int = ...,
        filter_cutoff: float = ...,
        amplifier: Literal["none", "rapp", "limiter", "measured"] = ...,
        backoff_db: float = ...,
        rapp_p: float = ...,
        profile: str | PathLike[str] = ...,
        predistort: bool = ...,
        peak_reduction: Literal["clip", "spatial"] = ...,
        peak_db: float | None = ...,
        evm_percent: float | None = ...,
        modulation: Literal["gaussian", "qpsk", "16qam", "64qam", "256qam"] = ...,
        spec: Literal["nr-fr1", "nr-fr2"] | None = ...,
        min_aclr_db: float | None = ...,
        csi_error: float = ...,
        doppler: float = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class Multipath(_Multipath):
    """The frequency-selective air, with the noise set so that the SNR holds on each occupied subcarrier.

        y[t] = Σ_d H_d·q[t − d] + n[t]

    A channel that is known only on the subcarriers is applied there, as if the prefix were long enough.
    So is the reconstruction filter: it scales each frequency of each symbol, and its delay counts as equalised.
    A channel filter's delay is part of what the receivers take for their channel, so they keep the symbols' timing.

    Inputs:
        tx: (samples, Nb), complex64; q, at the DACs' rate
        truth: (updates, taps, Nu, Nb), complex128; taps, or subcarriers; its index counts DAC samples

    Outputs:
        received: (samples, Nu), complex64; y

    Parameters:
        grid: a standard grid with its channel, by the width in MHz: lte5, nr50 at 30 kHz, or nr400-120 for a
            spacing in kHz: lte1.4, lte3, lte5, lte10, lte15, lte20, nr5, nr10, nr15, nr20, nr25, nr30, nr35,
            nr40, nr45, nr50, nr60, nr70, nr80, nr90, nr100, nr3-15, nr5-15, nr7-15, nr10-15, nr15-15, nr20-15,
            nr25-15, nr30-15, nr35-15, nr40-15, nr45-15, nr50-15, nr10-60, nr15-60, nr20-60, nr25-60, nr30-60,
            nr35-60, nr40-60, nr45-60, nr50-60, nr60-60, nr70-60, nr80-60, nr90-60, nr100-60, nr50-120, nr100-120,
            nr200-120, nr400-120, nr50-60-fr2, nr100-60-fr2, nr200-60, nr400-480, nr800-480, nr1600-480,
            nr400-960, nr800-960, nr1600-960, nr2000-960 (default: lte5)
        fft_size: FFT size, before oversampling
        subcarriers: occupied subcarriers, centred on DC
        cyclic_prefix: prefix, in samples before oversampling
        oversampling: DAC samples for each sample of the FFT's rate, or of a sampled waveform, for which the
            default is 1 (default: 2)
        sample_rate: τ, before any oversampling; in a graph it follows --bandwidth unless it is given, in
            samples/s
        channel_width: the channel's width, which places its neighbours and a mask (default: the standard grid's),
            in Hz
        load: the share of the resource blocks that are in use, from the lowest, each at the power of a full load
            (default: 1.0)
        filter_order: order of the Butterworth reconstruction filter; 0 for none (default: 5)
        filter_cutoff: its cut-off, over half the occupied band (default: 1.2)
        snr_db: total transmit power over the noise power, in dB (default: 10.0)
        seed: seed of the channel, symbols, noise and hardware errors (default: 0)

    Example:
        >>> air = Multipath(fft_size=2, subcarriers=1, cyclic_prefix=0, oversampling=1, snr_db=200)
        >>> air(tx=[[1], [1]], truth=[[[3]]])["received"].real.round(3).tolist()
        [[3.0], [3.0]]
    """

    def __init__(
        self,
        *,
        grid: str = "lte5",
        fft_size: int | None = None,
        subcarriers: int | None = None,
        cyclic_prefix: int | None = None,
        oversampling: int = 2,
        sample_rate: float | None = None,
        channel_width: float | None = None,
        load: float = 1.0,
        filter_order: int = 5,
        filter_cutoff: float = 1.2,
        snr_db: float = 10.0,
        seed: int = 0,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        grid: str = ...,
        fft_size: int | None = ...,
        subcarriers: int | None = ...,
        cyclic_prefix: int | None = ...,
        oversampling: int = ...,
        sample_rate: float | None = ...,
        channel_width: float | None = ...,
        load: float = ...,
        filter_order: int = ...,
        filter_cutoff: float = ...,
        snr_db: float = ...,
        seed: int = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class Reconstruction(_Reconstruction):
    """The analog waveform, with `detail` samples for each DAC sample, for spectrum plots or an amplifier model.

        |response(f)|² = sinc²(f/τ) / (1 + (f/cut-off)^(2·filter_order))

    `SpectrumProbe` applies the same responses in closed form, at far less cost.

    Inputs:
        tx: (samples, Nb), complex64; at the DACs' rate τ

    Outputs:
        analog: (samples, Nb), complex64; at `detail` times that

    Parameters:
        grid: a standard grid with its channel, by the width in MHz: lte5, nr50 at 30 kHz, or nr400-120 for a
            spacing in kHz: lte1.4, lte3, lte5, lte10, lte15, lte20, nr5, nr10, nr15, nr20, nr25, nr30, nr35,
            nr40, nr45, nr50, nr60, nr70, nr80, nr90, nr100, nr3-15, nr5-15, nr7-15, nr10-15, nr15-15, nr20-15,
            nr25-15, nr30-15, nr35-15, nr40-15, nr45-15, nr50-15, nr10-60, nr15-60, nr20-60, nr25-60, nr30-60,
            nr35-60, nr40-60, nr45-60, nr50-60, nr60-60, nr70-60, nr80-60, nr90-60, nr100-60, nr50-120, nr100-120,
            nr200-120, nr400-120, nr50-60-fr2, nr100-60-fr2, nr200-60, nr400-480, nr800-480, nr1600-480,
            nr400-960, nr800-960, nr1600-960, nr2000-960 (default: lte5)
        fft_size: FFT size, before oversampling
        subcarriers: occupied subcarriers, centred on DC
        cyclic_prefix: prefix, in samples before oversampling
        oversampling: DAC samples for each sample of the FFT's rate, or of a sampled waveform, for which the
            default is 1 (default: 2)
        sample_rate: τ, before any oversampling; in a graph it follows --bandwidth unless it is given, in
            samples/s
        channel_width: the channel's width, which places its neighbours and a mask (default: the standard grid's),
            in Hz
        load: the share of the resource blocks that are in use, from the lowest, each at the power of a full load
            (default: 1.0)
        filter_order: order of the Butterworth reconstruction filter; 0 for none (default: 5)
        filter_cutoff: its cut-off, over half the occupied band (default: 1.2)
        detail: samples of the waveform for each DAC sample (default: 8)

    Example:
        >>> Reconstruction(detail=2, filter_order=0)(tx=[[1], [-1]])["analog"].real.ravel().tolist()  # the hold alone
        [1.0, 1.0, -1.0, -1.0]
    """

    def __init__(
        self,
        *,
        grid: str = "lte5",
        fft_size: int | None = None,
        subcarriers: int | None = None,
        cyclic_prefix: int | None = None,
        oversampling: int = 2,
        sample_rate: float | None = None,
        channel_width: float | None = None,
        load: float = 1.0,
        filter_order: int = 5,
        filter_cutoff: float = 1.2,
        detail: int = 8,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        grid: str = ...,
        fft_size: int | None = ...,
        subcarriers: int | None = ...,
        cyclic_prefix: int | None = ...,
        oversampling: int = ...,
        sample_rate: float | None = ...,
        channel_width: float | None = ...,
        load: float = ...,
        filter_order: int = ...,
        filter_cutoff: float = ...,
        detail: int = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class SpectrumProbe(_SpectrumProbe):
    """Averages Hann-windowed periodograms of the stream over time and antennas.

        ACLR = 10·log10(power in the own band / power in an adjacent channel)   in dB

    The report gives it for the first and second adjacent channel, each on its worse side, after the hold and
    after hold and filter. It says whether both meet the limit after the filter, and how far the spectrum lies under an
    `emission_mask`. With `radiated`, the figures after the filter are of that waveform, so they include an amplifier.
    A sampled waveform's own band takes the grid's place. `filtered_papr` is the power that the signal exceeds for
    10⁻⁴ of the time, after the filter and ahead of any amplifier.

    Inputs:
        tx: (samples, Nb), complex64; at the DACs' rate
        radiated: (samples, detail, Nb), complex64, optional; an amplifier's analog output

    Parameters:
        grid: a standard grid with its channel, by the width in MHz: lte5, nr50 at 30 kHz, or nr400-120 for a
            spacing in kHz: lte1.4, lte3, lte5, lte10, lte15, lte20, nr5, nr10, nr15, nr20, nr25, nr30, nr35,
            nr40, nr45, nr50, nr60, nr70, nr80, nr90, nr100, nr3-15, nr5-15, nr7-15, nr10-15, nr15-15, nr20-15,
            nr25-15, nr30-15, nr35-15, nr40-15, nr45-15, nr50-15, nr10-60, nr15-60, nr20-60, nr25-60, nr30-60,
            nr35-60, nr40-60, nr45-60, nr50-60, nr60-60, nr70-60, nr80-60, nr90-60, nr100-60, nr50-120, nr100-120,
            nr200-120, nr400-120, nr50-60-fr2, nr100-60-fr2, nr200-60, nr400-480, nr800-480, nr1600-480,
            nr400-960, nr800-960, nr1600-960, nr2000-960 (default: lte5)
        fft_size: FFT size, before oversampling
        subcarriers: occupied subcarriers, centred on DC
        cyclic_prefix: prefix, in samples before oversampling
        oversampling: DAC samples for each sample of the FFT's rate, or of a sampled waveform, for which the
            default is 1 (default: 2)
        sample_rate: τ, before any oversampling; in a graph it follows --bandwidth unless it is given, in
            samples/s
        channel_width: the channel's width, which places its neighbours and a mask (default: the standard grid's),
            in Hz
        load: the share of the resource blocks that are in use, from the lowest, each at the power of a full load
            (default: 1.0)
        filter_order: order of the Butterworth reconstruction filter; 0 for none (default: 5)
        filter_cutoff: its cut-off, over half the occupied band (default: 1.2)
        min_aclr_db: the limit that the shaped quantizer aims at: the least ACLR of both adjacent channels after
            the filter, in dB
        spec: take the ACLR limit, and that on the window's EVM for the modulation, from 3GPP: nr-fr1, nr-fr2
        emission_mask: the limits on what is radiated beside the channel: a TOML file, or 3GPP's for a class:
            wide-a, wide-b, medium, local, fr2
        radiated_dbm: what all antennas radiate at full load (default: --tx-power-dbm, or the profile's), in dBm

    Figures:
        aclr_db.dac: ACLR at the DACs (dB)
        aclr_db.filtered: ACLR after the filter (dB)
        aclr_db.filtered_second: second ACLR after the filter (dB)
        out_of_band_share.samples: share of the power outside the band
        papr_db: PAPR of the DAC samples (dB)
        aclr_db.worst_antenna: ACLR of the worst antenna (dB)
        emission.margin_db: margin under the emission mask (dB)
        filtered_papr.db: PAPR at 10⁻⁴ after the filter (dB)

    Example:
        >>> from gr_cqa.blocks import SymbolSource
        >>> probe = SpectrumProbe(filter_order=0, oversampling=16)
        >>> _ = probe(tx=SymbolSource(users=8)(100_000)["symbols"])
        >>> round(probe.report()["aclr_db"]["dac"])  # white noise is as strong next door
        0
    """

    def __init__(
        self,
        *,
        grid: str = "lte5",
        fft_size: int | None = None,
        subcarriers: int | None = None,
        cyclic_prefix: int | None = None,
        oversampling: int = 2,
        sample_rate: float | None = None,
        channel_width: float | None = None,
        load: float = 1.0,
        filter_order: int = 5,
        filter_cutoff: float = 1.2,
        min_aclr_db: float | None = None,
        spec: Literal["nr-fr1", "nr-fr2"] | None = None,
        emission_mask: str | PathLike[str] | None = None,
        radiated_dbm: float | None = None,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        grid: str = ...,
        fft_size: int | None = ...,
        subcarriers: int | None = ...,
        cyclic_prefix: int | None = ...,
        oversampling: int = ...,
        sample_rate: float | None = ...,
        channel_width: float | None = ...,
        load: float = ...,
        filter_order: int = ...,
        filter_cutoff: float = ...,
        min_aclr_db: float | None = ...,
        spec: Literal["nr-fr1", "nr-fr2"] | None = ...,
        emission_mask: str | PathLike[str] | None = ...,
        radiated_dbm: float | None = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class OfdmProbe(_OfdmProbe):
    """Measures each subcarrier f as `Probe` measures a flat channel; rates are means over occupied subcarriers.

        y_j[f] = A[f]·s_j[f] + e[f],   rate_j = mean over f of log2 det(I + A·C_s·Aᴴ·C_e⁻¹)   in bit/s/Hz

    With `predict`, `truth` and `dac`, it adds the `bussgang` rate. The `paper` rate is for flat channels only.

    Inputs:
        sent: (samples, subcarriers, Nu), complex64; s
        received: (samples, subcarriers, Nu), complex64; y
        precoder: (updates, groups, Nb, Nu), complex128; says when the channel changes, and who has power
        truth: (updates, taps, Nu, Nb), complex128, optional; the air's, for the prediction
        dac: (updates, Nb), float64, optional; the state of a Dac block; with the metadata bits, delta, alpha,
            sigma, gain, distortion

    Outputs:
        rates: (updates, 3), float64; the paper, bussgang and measured sum rates of each window, from its first
            sample; with the metadata samples, qam

    Parameters:
        users: users served at once (default: 8)
        user_antennas: receive antennas of each user: one number, or a list such as 2,1,4 (default: 2)
        filter_order: order of the Butterworth reconstruction filter; 0 for none (default: 5)
        filter_cutoff: its cut-off, over half the occupied band (default: 1.2)
        modulation: the symbols' alphabet; QAM adds a bit error rate: gaussian, qpsk, 16qam, 64qam, 256qam
            (default: gaussian)
        snr_db: total transmit power over the noise power, in dB (default: 10.0)
        doppler: largest Doppler shift; estimates age between updates, in Hz (default: 0.0)
        predict: add the bussgang rate, which is costly under OFDM; for the quantizer nearest (default: False)

    Figures:
        sum_rate.measured: measured sum rate (bit/s/Hz)
        sum_rate.bussgang: Bussgang sum rate (bit/s/Hz)
        sum_rate.paper: sum rate by the paper's formula (bit/s/Hz)
        sum_rate.qam: sum rate of the QAM symbols (bit/s/Hz)
        sum_rate.net: sum rate net of pilots (bit/s/Hz)
        probe.evm_percent: EVM (%)
        probe.worst_evm_percent: EVM of the worst user (%)
        probe.tx_evm_percent: transmitter's EVM (%)
        probe.worst_tx_evm_percent: transmitter's EVM at the worst user (%)
        probe.overall_ber: bit error rate over all bits
        probe.ber: bit error rate of the streams that had power
        user_rates.measured: each user's measured rate (bit/s/Hz)
        user_rates.bussgang: each user's bussgang rate (bit/s/Hz)
        user_rates.qam: each user's qam rate (bit/s/Hz)
        user_rates.net: each user's net rate (bit/s/Hz)
        probe.user_evm_percent: each user's EVM (%)
        probe.user_tx_evm_percent: each user's tx EVM (%)
        probe.p5_user_rate: 5th percentile of the users' rates (bit/s/Hz)
        probe.median_user_rate: median of the users' rates (bit/s/Hz)
        probe.median_evm_percent: median of the users' EVM (%)
        probe.p95_evm_percent: 95th percentile of the users' EVM (%)
        probe.median_tx_evm_percent: median of the users' tx EVM (%)
        probe.p95_tx_evm_percent: 95th percentile of the users' tx EVM (%)

    Example:
        >>> from gr_cqa.blocks import SymbolSource
        >>> sent, noise = (
        ...     SymbolSource(users=1, user_antennas=1, seed=seed)(51_200)["symbols"].reshape(512, 100, 1)
        ...     for seed in (1, 2)
        ... )
        >>> probe = OfdmProbe(user_antennas=1)
        >>> _ = probe(sent=sent, received=sent + noise / 15**0.5, precoder=[[[1]]])
        >>> round(probe.report()["sum_rate"]["measured"], 1)  # log2(1 + 15)
        4.0
    """

    def __init__(
        self,
        *,
        users: int = 8,
        user_antennas: int | Iterable[int] = 2,
        filter_order: int = 5,
        filter_cutoff: float = 1.2,
        modulation: Literal["gaussian", "qpsk", "16qam", "64qam", "256qam"] = "gaussian",
        snr_db: float = 10.0,
        doppler: float = 0.0,
        predict: bool = False,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        users: int = ...,
        user_antennas: int | Iterable[int] = ...,
        filter_order: int = ...,
        filter_cutoff: float = ...,
        modulation: Literal["gaussian", "qpsk", "16qam", "64qam", "256qam"] = ...,
        snr_db: float = ...,
        doppler: float = ...,
        predict: bool = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class WindowProbe(_WindowProbe):
    """Takes each antenna's FFT at both ends of 3GPP's window, and applies the channel on the subcarriers.

        EVM² = Σ|H[f]·FFT(tx)[f] − g·H[f]·P[f]·s[f]|² / Σ|g·H[f]·P[f]·s[f]|²,   with one g for each stream and f

    So neither noise nor the precoder's own error counts. If it is `thorough`, it measures the first 56 symbols, and
    then one in four. Otherwise it glances at the first 4 to 56 of every 1,792. An OFDM graph gets one by itself.

    Inputs:
        tx: (samples, Nb); at the DACs' rate
        sent: (samples, subcarriers, Nu), complex64, optional; s
        precoder: (updates, groups, Nb, Nu), complex128, optional; P
        truth: (updates, taps, Nu, Nb), complex128, optional; H; its index counts DAC samples

    Parameters:
        thorough: measure in every update (default: False)

    Figures:
        probe.window_evm_percent: transmitter's EVM at the window's worse end (%)
        probe.user_window_evm_percent: each user's EVM over the window (%)

    Example:
        >>> from gr_cqa.flowgraphs import load_graph
        >>> graph = load_graph(waveform="ofdm", antennas=8, users=1, bits="inf", taper=13, samples=16_800)
        >>> round(graph.run()["probe"]["window_evm_percent"], -1)
        10.0
    """

    def __init__(
        self,
        *,
        thorough: bool = False,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        thorough: bool = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class PatternProbe(_PatternProbe):
    """Measures the power that an `array` radiates in each direction: signal, in-band distortion and leakage.

        gain = Σ over updates of the power in that update's worst direction / Σ of its mean over the directions

    Half of an update's excerpts choose that direction, and the other half measure it, so that noise does not pass for
    a beam. The signal is what follows P·s on each antenna, and the leakage is that in the two nearest channels, after
    the hold, the filter and any amplifier. A graph with an `array` gets one by itself.

    Inputs:
        tx: (samples, Nb); what is transmitted, at the DACs' rate
        radiated: (samples, detail, Nb), complex64, optional; an amplifier's analog output
        sent: (samples, Nu), complex64, optional; s; under OFDM, for each subcarrier
        precoder: (updates, Nb, Nu), complex128, optional; P; without it, the beams are taken to stand still
        x: (samples, Nb), complex64, optional; the precoded signal, in place of s

    Parameters:
        filter_order: order of the Butterworth reconstruction filter; 0 for none (default: 5)
        filter_cutoff: its cut-off, over half the occupied band (default: 1.2)
        array: antennas half a wavelength apart: 64 in a level line, or 8x8 as rows x columns; adds the pattern
        thorough: measure the whole stream, and not only excerpts (default: False)

    Figures:
        pattern.signal_gain_db: signal in its strongest direction, over its mean (dB)
        pattern.distortion_gain_db: in-band distortion in its worst direction, over its mean (dB)
        pattern.leakage_gain_db: leakage in its worst direction, over its mean (dB)
        pattern.leakage_gain_at_most_db: upper estimate of the leakage's gain (dB)

    Example:
        >>> from gr_cqa.flowgraphs import load_graph
        >>> graph = load_graph(array=16, rician_k_db="inf", users=1, user_antennas=1, samples=4096)
        >>> round(graph.run()["pattern"]["signal_gain_db"])
        12
    """

    def __init__(
        self,
        *,
        filter_order: int = 5,
        filter_cutoff: float = 1.2,
        array: str | int | None = None,
        thorough: bool = False,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        filter_order: int = ...,
        filter_cutoff: float = ...,
        array: str | int | None = ...,
        thorough: bool = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class SampledChannel(_SampledChannel):
    """A new multipath channel every `coherence` samples, for a waveform of the user's own.

        estimate(f) = Σ_d (H_d + E_d)·exp(−j2π·f·d),   truth = the taps H_d

    The error E has the channel's own delay profile, and the variance `csi_error` at every frequency. A file's paths
    or frequency points are fitted with taps. Without a `bandwidth`, the band is that of the file `symbols`.

    Outputs:
        estimate: (updates, points, Nu, Nb), complex128; evenly over the sample rate, from the lowest
        truth: (updates, taps, Nu, Nb), complex128; taps at the DACs' rate

    Parameters:
        estimation: where the estimate comes from: the channel itself, the users' pilots, or the antennas' pilots
            and feedback: ideal, uplink, downlink (default: ideal)
        pilot_length: pilots for each estimate, in samples, or under OFDM in symbols (default: enough for the
            transmitters)
        pilot_snr_db: SNR of one transmitter's pilots at one receive antenna, per sample, in dB (default: 10.0)
        reciprocity_error: variance of the relative error that each antenna's calibration leaves in an uplink
            estimate (default: 0.0)
        calibration: factors that turn an uplink estimate into the downlink's: a file of (Nb) or (freq, Nb)
        users: users served at once (default: 8)
        user_antennas: receive antennas of each user: one number, or a list such as 2,1,4 (default: 2)
        antennas: transmit antennas, Nb (default: 64)
        channel: the channel, from one file or from one per user; Rayleigh if absent
        variable: the array's name in the file, such as H{2}.coeff, or REAL,IMAGINARY
        axes: the array's axes in order, from time,freq,bs,user,rx,tx,path
        select: indices or ranges to keep, such as time=0:100,user=0,2,3
        normalize: scale the channel to a mean square of 1 over the file, or for each user: mean, user, none
            (default: mean)
        whole_array: normalise over all of a file's antennas, selected or not (default: False)
        skip_invalid: skip snapshots that hold NaN, and count them (default: False)
        layout: the tool whose order of axes the file has, in place of --axes: auto, sionna-cir, sionna-ofdm,
            sionna-rt, quadriga, matlab-5g, deepmimo (default: auto)
        delays: the paths' delays: a variable, a file, a list, or the step between taps, in seconds or with a
            unit, as in tau:ns (default: by its name)
        frequencies: over multipath, where the freq axis's points lie: a variable or a file, in Hz or with a unit,
            as in f:GHz
        subcarrier_spacing: over multipath, the step along the freq axis, in Hz
        freq_order: over multipath, whether the freq axis starts at the lowest carrier, or at DC as an FFT's does:
            auto, rising, fft (default: auto)
        parts: how real numbers make complex ones: re,im columns; all real columns, then all imaginary ones; or a
            file for each: auto, pairs, blocks, files (default: auto)
        raw_type: the numbers in a file with no header; fc32, sc16, cs8, cu8 and the like are taken too: auto,
            complex64, complex128, int16, int8, uint8 (default: auto)
        draw_users: users to draw for each update, from the file's many users or from one user's positions
        csi_delay: design on the snapshot that is so many earlier (default: 0)
        tx_power_dbm: total transmit power, in place of the SNR; the file's gains or the path losses are kept, in
            dBm
        bandwidth: the band that a sampled waveform occupies (default: found from it), and the noise bandwidth for
            --tx-power-dbm (default: the occupied band), in Hz
        noise_figure_db: the receivers' noise over −174 dBm/Hz, in dB (default: 0.0)
        deepmimo_subcarriers: for --tx-power-dbm, the N subcarriers that DeepMIMO was set to, which scale its
            response by 1/√N; 1 for no scale
        array: antennas half a wavelength apart: 64 in a level line, or 8x8 as rows x columns; adds the pattern
        rician_k_db: add a direct path to each user, with this power over the scattered paths'; inf for it alone,
            in dB
        sector_deg: each update draws the directions in this width, or width x height (default: 120, in a plane
            120x30; 0 around a stated direction), in degrees
        azimuth_deg: the users' direction from broadside: one value, or one for each, in degrees
        elevation_deg: the users' direction over the horizon: one value, or one for each, in degrees
        path_loss_db: what a drawn channel takes from the SNR, or from --tx-power-dbm: one value, or one for each
            user, in dB
        correlation: r, between neighbouring transmit antennas (default: 0.0)
        csi_error: σe², the variance of the estimate's error (default: 0.0)
        seed: seed of the channel, symbols, noise and hardware errors (default: 0)
        sample_rate: τ, before any oversampling; in a graph it follows --bandwidth unless it is given, in
            samples/s
        oversampling: DAC samples for each sample of the FFT's rate, or of a sampled waveform, for which the
            default is 1 (default: 1)
        channel_width: the channel's width, which places its neighbours and a mask (default: the standard grid's),
            in Hz
        emission_mask: the limits on what is radiated beside the channel: a TOML file, or 3GPP's for a class:
            wide-a, wide-b, medium, local, fr2
        coherence: samples per channel update; OFDM rounds it up to whole symbols, and by default takes 56;
            sampled takes 65,536
        delay_profile: the drawn channel's power delay profile: exponential, tdl-a, tdl-c, flat (default:
            exponential)
        delay_spread: RMS delay spread (default: a sixteenth of the prefix, or 2.25 samples of a sampled
            waveform), in s
        doppler: largest Doppler shift; estimates age between updates, in Hz (default: 0.0)
        symbols: symbols from a .npy (samples, Nu) or a recording, or from a file for each stream; they set the
            run's length

    Figures:
        sampled.bandwidth: occupied band of a sampled waveform (Hz)

    Example:
        >>> channel = SampledChannel(antennas=8, users=1, sample_rate=7.68e6, bandwidth=4.5e6)(300)
        >>> channel["truth"].value.shape, channel["truth"].layout.band.share
        ((1, 17, 2, 8), 0.5859375)
    """

    def __init__(
        self,
        *,
        estimation: Literal["ideal", "uplink", "downlink"] = "ideal",
        pilot_length: int | None = None,
        pilot_snr_db: float = 10.0,
        reciprocity_error: float = 0.0,
        calibration: str | PathLike[str] | None = None,
        users: int = 8,
        user_antennas: int | Iterable[int] = 2,
        antennas: int = 64,
        channel: str | PathLike[str] | Iterable[str | PathLike[str]] | None = None,
        variable: str | Iterable[str] | None = None,
        axes: str | Iterable[str] | None = None,
        select: str | None = None,
        normalize: Literal["mean", "user", "none"] = "mean",
        whole_array: bool = False,
        skip_invalid: bool = False,
        layout: Literal["auto", "sionna-cir", "sionna-ofdm", "sionna-rt", "quadriga", "matlab-5g", "deepmimo"] = "auto",
        delays: str | Iterable[float] | None = None,
        frequencies: str | Iterable[float] | None = None,
        subcarrier_spacing: float | None = None,
        freq_order: Literal["auto", "rising", "fft"] = "auto",
        parts: Literal["auto", "pairs", "blocks", "files"] = "auto",
        raw_type: str = "auto",
        draw_users: int | None = None,
        csi_delay: int = 0,
        tx_power_dbm: float | None = None,
        bandwidth: float | None = None,
        noise_figure_db: float = 0.0,
        deepmimo_subcarriers: int | None = None,
        array: str | int | None = None,
        rician_k_db: float | None = None,
        sector_deg: str | float | None = None,
        azimuth_deg: float | Iterable[float] | None = None,
        elevation_deg: float | Iterable[float] | None = None,
        path_loss_db: float | Iterable[float] | None = None,
        correlation: complex = 0.0,
        csi_error: float = 0.0,
        seed: int = 0,
        sample_rate: float | None = None,
        oversampling: int = 1,
        channel_width: float | None = None,
        emission_mask: str | PathLike[str] | None = None,
        coherence: int | None = None,
        delay_profile: Literal["exponential", "tdl-a", "tdl-c", "flat"] = "exponential",
        delay_spread: float | None = None,
        doppler: float = 0.0,
        symbols: str | PathLike[str] | Iterable[str | PathLike[str]] | None = None,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        estimation: Literal["ideal", "uplink", "downlink"] = ...,
        pilot_length: int | None = ...,
        pilot_snr_db: float = ...,
        reciprocity_error: float = ...,
        calibration: str | PathLike[str] | None = ...,
        users: int = ...,
        user_antennas: int | Iterable[int] = ...,
        antennas: int = ...,
        channel: str | PathLike[str] | Iterable[str | PathLike[str]] | None = ...,
        variable: str | Iterable[str] | None = ...,
        axes: str | Iterable[str] | None = ...,
        select: str | None = ...,
        normalize: Literal["mean", "user", "none"] = ...,
        whole_array: bool = ...,
        skip_invalid: bool = ...,
        layout: Literal["auto", "sionna-cir", "sionna-ofdm", "sionna-rt", "quadriga", "matlab-5g", "deepmimo"] = ...,
        delays: str | Iterable[float] | None = ...,
        frequencies: str | Iterable[float] | None = ...,
        subcarrier_spacing: float | None = ...,
        freq_order: Literal["auto", "rising", "fft"] = ...,
        parts: Literal["auto", "pairs", "blocks", "files"] = ...,
        raw_type: str = ...,
        draw_users: int | None = ...,
        csi_delay: int = ...,
        tx_power_dbm: float | None = ...,
        bandwidth: float | None = ...,
        noise_figure_db: float = ...,
        deepmimo_subcarriers: int | None = ...,
        array: str | int | None = ...,
        rician_k_db: float | None = ...,
        sector_deg: str | float | None = ...,
        azimuth_deg: float | Iterable[float] | None = ...,
        elevation_deg: float | Iterable[float] | None = ...,
        path_loss_db: float | Iterable[float] | None = ...,
        correlation: complex = ...,
        csi_error: float = ...,
        seed: int = ...,
        sample_rate: float | None = ...,
        oversampling: int = ...,
        channel_width: float | None = ...,
        emission_mask: str | PathLike[str] | None = ...,
        coherence: int | None = ...,
        delay_profile: Literal["exponential", "tdl-a", "tdl-c", "flat"] = ...,
        delay_spread: float | None = ...,
        doppler: float = ...,
        symbols: str | PathLike[str] | Iterable[str | PathLike[str]] | None = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class SampledChannelFeed(_SampledChannelFeed, ChannelFeed):
    """`ChannelFeed` for a sampled waveform: estimates at `csi_points` frequencies, from the band's lower edge to its
    upper one, or `subcarrier_spacing` apart around DC.

        truth = the fewest taps that give the normalised points,   estimate = their response

    Inputs:
        csi: (updates, csi_points, Nu, Nb), complex128; the estimates, at any scale

    Outputs:
        estimate: (updates, points, Nu, Nb), complex128; evenly over the sample rate, from the lowest
        truth: (updates, taps, Nu, Nb), complex128; taps at the DACs' rate

    Parameters:
        users: users served at once (default: 8)
        user_antennas: receive antennas of each user: one number, or a list such as 2,1,4 (default: 2)
        antennas: transmit antennas, Nb (default: 64)
        normalize: scale the channel to a mean square of 1 over the file, or for each user: mean, user, none
            (default: mean)
        calibration: factors that turn an uplink estimate into the downlink's: a file of (Nb) or (freq, Nb)
        sample_rate: τ, before any oversampling; in a graph it follows --bandwidth unless it is given, in
            samples/s
        oversampling: DAC samples for each sample of the FFT's rate, or of a sampled waveform, for which the
            default is 1 (default: 1)
        bandwidth: the band that a sampled waveform occupies (default: found from it), and the noise bandwidth for
            --tx-power-dbm (default: the occupied band), in Hz
        channel_width: the channel's width, which places its neighbours and a mask (default: the standard grid's),
            in Hz
        emission_mask: the limits on what is radiated beside the channel: a TOML file, or 3GPP's for a class:
            wide-a, wide-b, medium, local, fr2
        csi_points: frequency points in a live multipath estimate, spread evenly over the band (default: 1)
        subcarrier_spacing: over multipath, the step along the freq axis, in Hz

    Figures:
        sampled.bandwidth: occupied band of a sampled waveform (Hz)

    Example:
        >>> feed = SampledChannelFeed(antennas=1, users=1, user_antennas=1, csi_points=5, normalize="none")
        >>> truth = feed(csi=[[[-3]], [[3j]], [[3]], [[-3j]], [[-3]]])["truth"]
        >>> truth.layout.delays, truth.value.real.ravel().round(6).tolist()
        ((-1, 0, 1, 2), [0.0, 0.0, 3.0, 0.0])
    """

    def __init__(
        self,
        *,
        users: int = 8,
        user_antennas: int | Iterable[int] = 2,
        antennas: int = 64,
        normalize: Literal["mean", "user", "none"] = "mean",
        calibration: str | PathLike[str] | None = None,
        sample_rate: float | None = None,
        oversampling: int = 1,
        bandwidth: float | None = None,
        channel_width: float | None = None,
        emission_mask: str | PathLike[str] | None = None,
        csi_points: int = 1,
        subcarrier_spacing: float | None = None,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        users: int = ...,
        user_antennas: int | Iterable[int] = ...,
        antennas: int = ...,
        normalize: Literal["mean", "user", "none"] = ...,
        calibration: str | PathLike[str] | None = ...,
        sample_rate: float | None = ...,
        oversampling: int = ...,
        bandwidth: float | None = ...,
        channel_width: float | None = ...,
        emission_mask: str | PathLike[str] | None = ...,
        csi_points: int = ...,
        subcarrier_spacing: float | None = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class FilterPrecode(_FilterPrecode):
    """Turns the users' waveforms into antenna signals at the DACs' rate, a fixed `delay` later.

        x[t + delay] = Σ_d P_d·s[t − d],   loading = √(mean over the band of |P(f)|²), entry by entry

    Each sample goes through the filters that hold at its index, from its first output to its last. The signal of `x`
    states the delay. Plain arrays of filters have their taps at the delays 0, 1, 2 and so on.
    A `channel_filter` after them is flat over the band, and stops the next channel. A mask or a `spec` turns it on.

    Inputs:
        symbols: (samples, Nu), complex64; s, the users' samples
        precoder: (updates, taps, Nb, Nu), complex128; P_d

    Outputs:
        x: (samples, Nb), complex64; at the DACs' rate
        loading: (updates, Nb, Nu), complex128; for a Dac's precoder port, with P_d and its metadata; its index
            counts DAC samples; with the metadata filters

    Parameters:
        channel_filter: a digital filter ahead of the DACs, in place of the taper (default: where a mask or --spec
            needs it)
        spec: take the ACLR limit, and that on the window's EVM for the modulation, from 3GPP: nr-fr1, nr-fr2
        emission_mask: the limits on what is radiated beside the channel: a TOML file, or 3GPP's for a class:
            wide-a, wide-b, medium, local, fr2

    Example:
        >>> precode = FilterPrecode()
        >>> x = precode(symbols=[[1]] + [[0]] * 99, precoder=[[[0.6]], [[0.8]]])["x"]
        >>> delay = precode.output_signals["x"].delay
        >>> abs(x[delay - 1 : delay + 3, 0]).astype(float).round(3).tolist()
        [0.0, 0.6, 0.8, 0.0]
    """

    def __init__(
        self,
        *,
        channel_filter: bool | None = None,
        spec: Literal["nr-fr1", "nr-fr2"] | None = None,
        emission_mask: str | PathLike[str] | None = None,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        channel_filter: bool | None = ...,
        spec: Literal["nr-fr1", "nr-fr2"] | None = ...,
        emission_mask: str | PathLike[str] | None = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class SampledAir(_SampledAir):
    """The DAC output through the channel's taps, with the noise set so that the SNR holds in the occupied band.

        y[t] = Σ_d H_d·q[t − d] + n[t]

    Oversampled, the reconstruction filter acts too, with no phase of its own. That, and taps that come before
    delay 0, make `received` lag behind `tx`, as its signal states. Plain arrays have taps at 0, 1, 2 and so on.

    Inputs:
        tx: (samples, Nb), complex64; q, at the DACs' rate
        truth: (updates, taps, Nu, Nb), complex128; H_d; its index counts samples before oversampling

    Outputs:
        received: (samples, Nu), complex64; y, at the DACs' rate

    Parameters:
        filter_order: order of the Butterworth reconstruction filter; 0 for none (default: 5)
        filter_cutoff: its cut-off, over half the occupied band (default: 1.2)
        snr_db: total transmit power over the noise power, in dB (default: 10.0)
        seed: seed of the channel, symbols, noise and hardware errors (default: 0)

    Example:
        >>> SampledAir(snr_db=200)(tx=[[1], [0], [2]], truth=[[[3]], [[1]]])["received"].real.round(3).tolist()
        [[3.0], [1.0], [6.0]]
    """

    def __init__(
        self,
        *,
        filter_order: int = 5,
        filter_cutoff: float = 1.2,
        snr_db: float = 10.0,
        seed: int = 0,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        filter_order: int = ...,
        filter_cutoff: float = ...,
        snr_db: float = ...,
        seed: int = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""

class SampledProbe(_SampledProbe):
    """Measures each user's rate over the occupied band, and its EVM after the best linear equaliser.

        y_j = a ∗ s_j + e,   rate_j = mean over the band of log2 det(I + A·C_s·Aᴴ·C_e⁻¹)   in bit/s/Hz

    The filter a is fitted anew after each update. Long silences are left out. The band and the delay are those that
    the signals state; a further delay of up to a few thousand samples is found.

    Inputs:
        symbols: (samples, Nu), complex64; s, the users' samples
        received: (samples, Nu), complex64; y, at the DACs' rate
        precoder: (updates, taps, Nb, Nu), complex128, optional; says when the link changes, and who has power
        truth: layout, optional; a channel, which says whether it moves between updates

    Outputs:
        rates: (updates, 3), float64; the paper, bussgang and measured sum rates of each window, from its first
            sample; with the metadata samples, qam

    Parameters:
        users: users served at once (default: 8)
        user_antennas: receive antennas of each user: one number, or a list such as 2,1,4 (default: 2)

    Figures:
        sum_rate.measured: measured sum rate (bit/s/Hz)
        sum_rate.bussgang: Bussgang sum rate (bit/s/Hz)
        sum_rate.paper: sum rate by the paper's formula (bit/s/Hz)
        sum_rate.qam: sum rate of the QAM symbols (bit/s/Hz)
        sum_rate.net: sum rate net of pilots (bit/s/Hz)
        probe.evm_percent: EVM (%)
        probe.worst_evm_percent: EVM of the worst user (%)
        probe.tx_evm_percent: transmitter's EVM (%)
        probe.worst_tx_evm_percent: transmitter's EVM at the worst user (%)
        probe.overall_ber: bit error rate over all bits
        probe.ber: bit error rate of the streams that had power
        user_rates.measured: each user's measured rate (bit/s/Hz)
        user_rates.bussgang: each user's bussgang rate (bit/s/Hz)
        user_rates.qam: each user's qam rate (bit/s/Hz)
        user_rates.net: each user's net rate (bit/s/Hz)
        probe.user_evm_percent: each user's EVM (%)
        probe.user_tx_evm_percent: each user's tx EVM (%)
        probe.p5_user_rate: 5th percentile of the users' rates (bit/s/Hz)
        probe.median_user_rate: median of the users' rates (bit/s/Hz)
        probe.median_evm_percent: median of the users' EVM (%)
        probe.p95_evm_percent: 95th percentile of the users' EVM (%)
        probe.median_tx_evm_percent: median of the users' tx EVM (%)
        probe.p95_tx_evm_percent: 95th percentile of the users' tx EVM (%)

    Example:
        >>> import numpy as np
        >>> from gr_cqa.blocks import SymbolSource
        >>> sent, noise = (SymbolSource(users=1, user_antennas=1, seed=seed)(50_000)["symbols"] for seed in (1, 2))
        >>> probe = SampledProbe(user_antennas=1)
        >>> _ = probe(symbols=sent, received=np.roll(sent, 300) * 1j + noise / 15**0.5)
        >>> round(probe.report()["sum_rate"]["measured"], 1)  # log2(1 + 15)
        4.0
    """

    def __init__(
        self,
        *,
        users: int = 8,
        user_antennas: int | Iterable[int] = 2,
    ) -> None:
        """Keywords set the block's parameters."""

    def set(  # type: ignore[override]
        self,
        *,
        users: int = ...,
        user_antennas: int | Iterable[int] = ...,
    ) -> None:
        """Change parameters. They hold from `position`, the next sample. A refused change alters nothing."""
