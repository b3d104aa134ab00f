"""Looks for known pilots where the search proper does not: at any carrier offset, mirrored, or under interference.

Trying every offset at every delay would cost a hundred searches. A sample times the conjugate of an earlier one does
not turn with the offset, so those products name a few delays, and only these are tried. That needs about 0 dB of SNR.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ...kernels.pilot_search import lane_size
from ...kernels.sync import add_power, rotate
from .search import Match, Template
from .signals import climb, power, resampled

_SHORTEST_HEAD, _HEAD_FOR_A_COLUMN = 256, 64  # samples
_SPACINGS, _WIDEST_SPACING = 4, 64  # between the two samples of a product
_NAMED = 4  # delays that are tried, for each form of the pilots
_STANDS_OUT = 4.5  # times the mean score; chance gives that at one delay in 50,000
_LOCAL = 32  # samples over which a power is taken
_CLEARLY = 1.5  # real pilots are their own mirror image, so a mirrored match must be this much better
_AFFORDABLE = 1e8  # the head's values times the samples, up to which a patient search tries everything


class Sighting(NamedTuple):
    match: Match  # where the pilots begin
    share: float  # of the energy there, that their head explains
    is_mirrored: bool
    is_under_tone: bool = False
    is_under_burst: bool = False


class _Form(NamedTuple):
    template: Template
    fraction: float
    is_mirrored: bool
    products: list[np.ndarray]  # for each spacing


def _head(waveform: np.ndarray, least: int) -> np.ndarray:
    """The first samples, which are quick to try. In a sounding frame they are the preamble."""
    length = max(least, _SHORTEST_HEAD)
    while True:
        head = waveform[:length, waveform[:length].any(axis=0)]
        if (
            length >= len(waveform)
            or _HEAD_FOR_A_COLUMN * np.linalg.matrix_rank(head.conj().T @ head, None, True) <= length
        ):
            return head
        length *= 2


def _products(samples: np.ndarray, spacing: int) -> np.ndarray:
    products = samples[spacing:] * samples[:-spacing].conj()
    products = products.sum(axis=1) if products.shape[1] > 1 else products[:, 0]
    return products - products.mean()


def _without_tone(samples: np.ndarray) -> np.ndarray:
    """The same array, unless one frequency holds much of its power."""
    powers = np.zeros(lane_size(len(samples)), np.float32)
    add_power(fft.fft(samples.T.astype(np.complex64), len(powers)), powers)
    if powers.max() <= 0.25 * powers.sum():  # a tone's best bin holds at least 0.4 of it
        return samples
    start, step = powers.argmax() / len(powers), 0.1 / len(samples)
    cycles, _ = climb(lambda cycles: power(rotate(samples, -cycles).sum(axis=0)).sum(), start, step)
    steady = rotate(samples, -cycles)
    return rotate(steady - steady.mean(axis=0), cycles)


class WideSearch:
    def __init__(self, waveform: np.ndarray, least: int) -> None:
        """It goes by the `least` first samples of the waveform, or as many more as its columns need."""
        self._silence = int(waveform.any(axis=1).argmax())
        self._waveform, self._least = waveform[self._silence :], least
        self._matched: tuple[int, np.ndarray] = 0, np.zeros(0)  # the last size of transform, and the filters for it

    @cached_property
    def _head(self) -> np.ndarray:
        return _head(self._waveform, self._least)

    @property
    def length(self) -> int:
        """Of what it goes by."""
        return self._silence + len(self._head)

    @cached_property
    def _spacings(self) -> list[int]:
        """Those whose products vary most, as only that marks a delay."""
        spacings = range(1, min(_WIDEST_SPACING, len(self._head) // 2) + 1)
        return sorted(spacings, key=lambda each: -power(_products(self._head, each)).sum())[:_SPACINGS]

    @cached_property
    def _forms(self) -> list[_Form]:
        forms = []
        for fraction in Template(self._head, 0.5).fractions:
            late = resampled(self._head, -fraction)
            for is_mirrored, head in ((False, late), (True, late.conj())):
                products = [_products(head, each).astype(np.complex64) for each in self._spacings]
                forms.append(_Form(Template(head, 0.5), fraction, is_mirrored, products))
        return forms

    def _named_lags(self, levelled: np.ndarray, is_choosy: bool) -> list[np.ndarray]:
        """For each form. If it `is_choosy`, only those that stand out."""
        size, lags = lane_size(len(levelled)), len(levelled) - len(self._head) + 1
        if (matched := self._matched)[0] != size:
            filters = [[fft.fft(each, size).conj() for each in form.products] for form in self._forms]
            matched = self._matched = size, np.array(filters)
        single, products = levelled.astype(np.complex64), np.zeros((len(self._spacings), size), np.complex64)
        for row, spacing in zip(products, self._spacings, strict=True):
            row[: len(single) - spacing] = _products(single, spacing)
        spectra, named = fft.fft(products, overwrite_x=True), []
        for filters_of_form in matched[1]:
            scores = np.zeros(lags, np.float32)
            add_power(fft.ifft(spectra * filters_of_form, overwrite_x=True), scores)
            (high,) = np.nonzero(scores >= _STANDS_OUT * scores.mean() * is_choosy)
            named.append(high[np.argsort(-scores[high], kind="stable")[:_NAMED]])
        return named

    def sightings(self, samples: np.ndarray, is_patient: bool = False) -> list[Sighting]:
        """The best first. If it `is_patient`, a search of few samples is as sensitive as the search proper."""
        length = len(self._head)
        if len(samples) < length or not samples.any():
            return []
        samples = Template.readied(samples)
        cleaned = _without_tone(samples)
        local = ndimage.uniform_filter1d(power(cleaned).sum(axis=1), _LOCAL)
        levelled = cleaned / np.sqrt(np.maximum(local, 1e-9 * local.max() + 1e-300))[:, None]
        found = []
        for form, lags in zip(
            self._forms, self._named_lags(levelled, len(samples) > 6 * length and not is_patient), strict=True
        ):
            if is_patient and not form.fraction and length * form.template.rank * samples.size <= _AFFORDABLE:
                lags = np.append(lags, form.template.scan(levelled).share.argmax())
            for lag in map(int, lags):
                if best := form.template.at_any_offset(levelled[lag : lag + length]):
                    (share, offset), here = best, cleaned[lag : lag + length]
                    match = Match(lag - self._silence, form.fraction, offset)
                    is_under_burst = (
                        power(form.template.mixture(rotate(here, -offset))).sum() < 0.5 * share * power(here).sum()
                    )
                    found.append(Sighting(match, share, form.is_mirrored, cleaned is not samples, is_under_burst))
        return sorted(found, key=lambda each: -each.share / (_CLEARLY if each.is_mirrored else 1))
