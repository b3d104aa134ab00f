"""The channel from any known waveform and a recording of it."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...common.errors import InputError
from ...common.notices import Warn, code_of, leaving_out
from ...common.text import list_indices
from .. import parameters as p
from ..core.numerology import Numerology
from ..core.system import user_columns
from ..files.calibration import read_factors
from ..files.formats.stored import Spacing
from ..kernels.sync import rotate
from .estimation.common_filter import DELAYS, CommonFilter, fit_common_filter
from .estimation.finder import Finder
from .estimation.frame import Frame
from .estimation.models import ample_length, band_powers
from .estimation.pilots import begins_with_preamble
from .estimation.sounder import Sounded, Sounder
from .estimation.spoilers import CUT_SHORT, why_unfound
from .estimation.verdicts import TOO_CLIPPED, clipping_text, estimate_warnings, named, transmitter_snrs
from .link_block import LinkBlock
from .synchronisation.sample_buffer import Recorded
from .synchronisation.signals import EXACT, WithoutDc, find_dc, power, resampled

_NOT_FOUND = "no preamble found"
_STRIDE, _MARGIN = 2**14, 2**12
_POINTS, _REACHES = 256, (64, 16, 4)  # of an estimate for a sampled waveform: its frequencies, and the delays tried
_BEYOND_CHANCE, _NOTABLE_GAIN = 1.1, 1.6  # factors on an SNR
_MOST_PILOT_VALUES = 2**24
_EXAMINED, _MOST_EXAMINED = 2**16, 2**24  # samples that a wide search takes at once, and in all
_MOST_TOLD = 4  # causes in one message

Progress = Callable[[int, int], None]  # the samples that are done, and all of them


class EstimationSettings(LinkBlock):
    takes_sampled = True

    estimation = p.RECORDED_LINK
    calibration = p.CALIBRATION
    max_offset = p.MAX_OFFSET


class ChannelEstimate(NamedTuple):
    channel: np.ndarray  # (rx, tx), or (freq, rx, tx)
    error_variance: float  # of an entry, as `csi_error` takes it
    figures: dict[str, Any]  # of each receiver and transmitter
    warnings: list[str]


def _outside(received: Recorded, start: int, length: int, slack: int) -> str | None:
    if -2 <= start <= received.end - length + slack:
        return None
    return f"the recording is too short: it {'begins' if start < 0 else 'ends'} inside the pilots, which are cut short"


def _why_unfound(sounder: Sounder, received: Recorded, columns: slice) -> str:
    template, length = sounder.template, sounder.length
    for first in range(0, min(received.end, _MOST_EXAMINED), _EXAMINED):
        samples = received.read(first, min(first + _EXAMINED + length, received.end), columns)
        if sightings := sounder.wide_search.sightings(samples, is_patient=not first):
            start = first + sightings[0].match.lag
            if cause := why_unfound(sightings[0], template.max_offset, length) or _outside(received, start, length, 0):
                return cause
            if sounder.wide_search.length < length:  # their start is there, and the rest is not
                return CUT_SHORT
    if received.read(0, length, columns).any():
        steady = WithoutDc(received, columns, find_dc(received.read(0, length, columns))[0])
        before = steady.read(-length, length, columns)
        if template.first_match(before, template.scan(before)) is not None:
            return _outside(received, -length, length, 0) or _NOT_FOUND
    return _NOT_FOUND


def _first_whole(sounder: Sounder, received: Recorded, columns: slice, tell: Callable[[int], None]) -> Sounded | str:
    """Or else what is wrong. Long pilots get a quick search first, and the slow one only if they are weak or absent."""
    slack, clear_share = max(2, sounder.grid.prefix_length if sounder.grid else 0), sounder.template.clear_share
    for is_patient in (False, True) if clear_share else (True,):
        finder, problem = Finder(sounder, received, columns, max(_STRIDE, sounder.length)), None
        finder.patient_from = -math.inf if is_patient else math.inf
        while finder.is_ready and not finder.trouble:
            tell(finder.searched)
            if sounded := finder.step():
                problem = _outside(received, sounded.start, sounder.length, slack)
                if not (problem := problem or (CUT_SHORT if CUT_SHORT in sounded.doubts else None)):
                    if is_patient or finder.share >= clear_share:
                        return sounded
                    break
        if finder.trouble:
            break
    if finder.trouble or (problem and problem != CUT_SHORT):
        return finder.trouble or str(problem)
    cause = _why_unfound(sounder, received, columns)  # pilots that repeat match in part, beside what spoilt them
    return problem if problem and cause == _NOT_FOUND else cause


def _refusal(problem: str, sounder: Sounder, received: Recorded, columns: list[slice], outcomes: list[Any]) -> str:
    own = [
        np.arange(each.start, each.stop) for each, outcome in zip(columns, outcomes, strict=True) if outcome == problem
    ]
    where = f"at {named('receiver', np.concatenate(own))} of {received.name}"
    if problem != _NOT_FOUND:
        is_placed = code_of(problem) in (Warn.other.name, Warn.pilots_cut_short.name)
        return f"{where}, {problem}" if is_placed else f"{_NOT_FOUND}, {where}, as {problem}"
    if any(isinstance(each, Sounded) for each in outcomes):
        return f"{problem}, {where}, though the others hear it; check that receiver's antenna, gain and tuning"
    text = f"{problem}, {where}; check that these pilots were sent, at the recording's sample rate, and the gain"
    text += ". At a low SNR, a carrier offset beyond max_offset (--max-offset) can go unnoticed too"
    ample = ample_length(sounder.template.rank)
    return text + (f". Pilots shorter than {ample} samples need a high SNR" if sounder.length < ample else "")


def _sound_all(sounder: Sounder, received: Recorded, columns: list[slice], progress: Progress) -> list[Sounded]:
    if received.end < sounder.length:
        raise InputError(
            f"the recording is too short: {received.name} holds {received.end:,} samples, "
            f"and the pilots alone take {sounder.length:,}"
        )
    outcomes: list[Sounded | str] = []

    def tell(searched: int) -> None:
        progress(len(outcomes) * received.end + searched, len(columns) * received.end)

    for own in columns:
        outcomes.append(_first_whole(sounder, received, own, tell))
    if problems := dict.fromkeys(each for each in outcomes if isinstance(each, str)):
        raise InputError(
            "; and ".join(_refusal(each, sounder, received, columns, outcomes) for each in [*problems][:_MOST_TOLD])
        )
    found = [each for each in outcomes if isinstance(each, Sounded)]
    if clipping := clipping_text(np.concatenate([each.clipped for each in found]), TOO_CLIPPED):
        raise InputError(f"{received.name} gives no estimate, as {clipping}")
    return found


def _cut_frame(pilots: np.ndarray, grid: Numerology | None, name: str) -> str | None:
    """If these are the start of a sounding frame. Shorter pilots can be whole, so tell this only if they do harm."""
    if not begins_with_preamble(pilots, grid):
        return None
    frame, length = Frame(pilots.shape[1], (1,), grid, None, None), np.flatnonzero(pilots.any(axis=1))[-1] + 1
    if length >= (whole := frame.sounding_steps * frame.step_samples):
        return None
    return Warn.pilots_cut_short(
        f"the pilots were cut short: {name} holds the first {length:,} samples of a sounding frame, whose preamble and "
        f"pilots take {whole:,} by default; `cqa sound` writes them whole"
    )


def _origins(found: list[Sounded], grid: Numerology) -> list[int]:
    """Receivers that lie within a prefix may be one array. Their delays are then part of the channel."""
    starts = [each.start for each in found]
    return [min(starts)] * len(starts) if np.ptp(starts) <= grid.prefix_length else starts


def _grid_warnings(sounder: Sounder, pilots: np.ndarray, grid: Numerology) -> list[str]:
    warnings, heard = [], grid.offsets[sounder.model.is_heard]
    if len(heard) < grid.subcarriers:
        warnings.append(
            Warn.pilots_miss_subcarriers(
                f"the pilots reach only subcarriers {heard[0]} to {heard[-1]}, so the other "
                f"{grid.subcarriers - len(heard)} are written as zero; see --subcarriers and --oversampling"
            )
        )
    powers, numbers = band_powers(pilots, grid), np.rint(np.fft.fftfreq(grid.transform_size, 1 / grid.transform_size))
    beyond = numbers[(powers > 0.6 * np.median(powers[heard])) & ~np.isin(numbers, grid.offsets)].astype(int)
    if len(beyond) and len(heard) == grid.subcarriers:
        warnings.append(
            Warn.pilots_miss_subcarriers(
                f"the grid has subcarriers {heard[0]} to {heard[-1]}, but the pilots also cover "
                f"{list_indices(beyond[np.argsort(abs(beyond))])}; "
                f"see --subcarriers, and --oversampling, which is {grid.oversampling}"
            )
        )
    if sounder.model.span < grid.prefix_length:
        warnings.append(
            Warn.pilots_too_short(
                f"these pilots resolve a channel of only {sounder.model.span:.0f} samples, less than the prefix; "
                "later echoes are mistaken for other transmitters' or for noise"
            )
        )
    return warnings


def _behind_a_filter(pilots: np.ndarray, received: Recorded, columns: slice, flat: Sounded) -> CommonFilter | None:
    samples = received.read(flat.start - _MARGIN, flat.start + len(pilots) + _MARGIN, columns) - flat.dc
    samples = resampled(rotate(samples, -flat.offset, _MARGIN + (len(pilots) - 1) / 2), flat.fraction)
    return fit_common_filter(pilots, samples[_MARGIN:], flat.response[0])


def _filter_warnings(pilots: np.ndarray, received: Recorded, columns: list[slice], found: list[Sounded]) -> list[str]:
    """For a flat estimate: whether much of what it takes for noise is a filter's doing."""
    fits = [_behind_a_filter(pilots, received, own, each) for own, each in zip(columns, found, strict=True)]
    gains = [
        (1 + fit.signal / fit.noise) / (1 + each.snr) if fit else 0 * each.snr
        for fit, each in zip(fits, found, strict=True)
    ]
    is_noisy = np.concatenate([each.snr for each in found]) < 1 / EXACT
    if not len(hurt := np.flatnonzero(is_noisy & (np.concatenate(gains) > _NOTABLE_GAIN))):
        return []
    return [
        Warn.echoes(
            f"at {named('receiver', hurt)}, the radios' own filters or echoes lower the SNR by up to "
            f"{10 * np.log10(np.concatenate(gains)[hurt].max()):.0f} dB, as a flat channel counts them as noise; "
            "--waveform sampled fits them"
        )
    ]


def _sound_any_channel(
    sounder: Sounder, pilots: np.ndarray, received: Recorded, columns: list[slice], progress: Progress
) -> tuple[Numerology, Sounder, list[Sounded]]:
    """Over the whole sample rate: taps for each transmitter, or a flat channel behind a filter if that fits better."""
    grids = [Numerology(_POINTS, _POINTS, reach, 1, 1.0) for reach in _REACHES]
    found = []
    for own, flat in zip(columns, _sound_all(sounder, received, columns, progress), strict=True):
        fit = _behind_a_filter(pilots, received, own, flat)
        found.append(flat._replace(response=np.repeat(flat.response, _POINTS, axis=0)))
        if fit and (fit.signal / fit.noise).sum() > _BEYOND_CHANCE * flat.snr.sum():
            response = np.tensordot(grids[0].tap_phases(DELAYS), fit.taps, 1)
            doubts = leaving_out(flat.doubts, Warn.pilots_misfit, Warn.offset_uncertain)
            found[-1] = flat._replace(response=response, error=fit.error, snr=fit.signal / fit.noise, doubts=doubts)
    for grid in grids:
        try:
            longer = Sounder(pilots, None, grid, sounder.template.max_offset, _MARGIN)
        except InputError:  # these pilots cannot tell so many taps apart
            continue
        apart = _sound_all(longer, received, columns, progress)
        gain = np.prod([new.snr.sum() / old.snr.sum().clip(1e-10) for new, old in zip(apart, found, strict=True)])
        return (grid, longer, apart) if gain > _BEYOND_CHANCE ** len(found) else (grid, sounder, found)
    return grids[-1], sounder, found


def estimate_recording(
    pilots: Recorded, received: Recorded, settings: EstimationSettings, progress: Progress = lambda done, total: None
) -> ChannelEstimate:
    if pilots.end * pilots.width > _MOST_PILOT_VALUES:
        raise InputError(f"{pilots.name} holds {pilots.end:,} samples; give only the part that is pilots")
    if settings.calibration and settings.estimation == "downlink":
        raise InputError("calibration applies to uplink estimates, but estimation is downlink")
    known, grid = pilots.read(0, pilots.end), settings.grid_of()
    is_uplink = settings.estimation == "uplink" or bool(settings.calibration)
    columns = user_columns((received.width,) if is_uplink else (1,) * received.width)
    cut = _cut_frame(known, grid, pilots.name)
    try:
        sounder = Sounder(known, None, grid, settings.max_offset, _MARGIN)
    except InputError as refusal:
        raise InputError(f"{cut}. As they are, {refusal}" if cut else str(refusal)) from None
    if settings.is_sampled():
        grid, sounder, found = _sound_any_channel(sounder, known, received, columns, progress)
    else:
        found = _sound_all(sounder, received, columns, progress)
    responses, widths = [each.response for each in found], [len(each.error) for each in found]
    figures: dict[str, Any] = {
        "delay": np.repeat([each.start + each.fraction for each in found], widths),
        "carrier_offset": np.repeat([each.offset for each in found], widths),
        "snr_db": 10 * np.log10(np.maximum(np.concatenate([each.snr for each in found]), 1e-10)),
    }
    if grid:
        origins = _origins(found, grid)
        turns = grid.tap_phases([each.start + each.fraction - at for each, at in zip(found, origins, strict=True)])
        responses = [response * turn[:, None, None] for response, turn in zip(responses, turns.T, strict=True)]
        figures |= {"origin": np.repeat(origins, widths), "subcarriers": grid.offsets}
    channel, error = np.concatenate(responses, axis=1), np.concatenate([each.error for each in found])
    figures["transmitter_estimate_snr_db"] = 10 * np.log10(np.maximum(transmitter_snrs(channel, error) - 1, 1e-10))
    warnings = estimate_warnings([*found], columns, channel, error)
    if not settings.is_sampled():
        warnings += _grid_warnings(sounder, known, grid) if grid else _filter_warnings(known, received, columns, found)
    if cut and warnings:
        warnings = [cut, *leaving_out(warnings, Warn.pilots_too_short, Warn.offset_uncertain, Warn.pilots_ambiguous)]
    if grid:
        is_standard = "grid" in settings.values and not settings.values.keys() & {"fft_size"}
        figures["spacing"] = Spacing(grid.fft_size, grid.sample_rate / grid.fft_size if is_standard else None)
    channel = channel.swapaxes(1, 2) if is_uplink else channel
    if settings.calibration:
        factors = read_factors(settings.calibration, received.width, grid.subcarriers if grid else None)
        channel, error = channel * factors[..., None, :], error * power(np.atleast_2d(factors)).mean(axis=0)
    figures["relative_error"] = error.mean() / power(channel[channel.any(axis=(1, 2)) | ~channel.any()]).mean()
    channel = np.ascontiguousarray(channel if grid else channel[0])
    return ChannelEstimate(channel, float(error.mean()), figures, warnings)


def estimate_channel(pilots: Any, received: Any, **settings: Any) -> ChannelEstimate:
    """What `cqa estimate` does, on arrays: `pilots` (samples, transmitters) and `received` (samples, receivers).

    `settings` are named like its flags. The result has `channel`, `error_variance`, `figures` and `warnings`.

    Example:
        >>> pilots = np.random.default_rng(0).choice([1, -1], (64, 2))
        >>> estimate = estimate_channel(pilots, np.pad(pilots @ [[1], [2j]], ((100, 50), (0, 0))))
        >>> estimate.figures["delay"].tolist(), abs(estimate.channel).round(3).tolist()
        ([100.0], [[1.0, 2.0]])
    """
    arrays = {"pilots": np.asarray(pilots), "received": np.asarray(received)}
    first, second = (Recorded(each[:, None] if each.ndim == 1 else each, name) for name, each in arrays.items())
    return estimate_recording(first, second, EstimationSettings(**settings))
