"""The `bussgang` rate under OFDM, for the same windows as the measured one."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..core.ports import Signal, Span, Updates
from ..core.timeline import Timeline
from ..kernels.rates import effective_channels, user_rates
from ..kernels.wideband_distortion import subcarrier_distortion
from ..waveform.filter import AnalogFilter
from ..waveform.grid import by_symbol
from .rate_probe import dac_terms


class _Link(NamedTuple):
    """What the users get on each subcarrier from symbol `start` on, before the filter."""

    start: int
    effective: np.ndarray  # H·G·P, with G the DACs' Bussgang gains
    distortion: np.ndarray  # H·C_d·Hᴴ


class Predictor:
    def __init__(self, truth: Signal) -> None:
        assert truth.grid is not None
        self._grid = truth.grid
        self._tap_phases = truth.grid.tap_phases(truth.delays).astype(np.complex64) if truth.delays else None
        self._designs, self._channels = Timeline(), Timeline()
        self._links: list[_Link] = []
        self.is_modelled = True  # until a quantizer other than `nearest` shows up

    def advance(self, span: Span, truth: Updates, precoder: Updates, dac: Updates | None) -> None:
        """`span` counts OFDM symbols. The distortion is found once for each precoder, however the channel moves."""
        length = self._grid.symbol_length
        precoder, truth = by_symbol(precoder, self._grid.subcarriers), by_symbol(truth, length)
        designs = self._designs.advance(span, precoder=precoder, dac=dac if dac is None else by_symbol(dac, length))
        if not span.size:
            self._channels.advance(span, truth=truth)
        for i, (start, stop) in enumerate(pairwise((designs.edges + span.start).tolist())):
            channels = self._channels.advance(Span(start, stop), truth=truth[:0] if i else truth)
            is_new = i >= designs.carried
            if is_new:
                self._design(designs.held["precoder"].value[i], dac if dac is None else designs.held["dac"][i : i + 1])
            due = channels.held["truth"] if is_new else channels.fresh("truth")
            if self.is_modelled:
                self._links += map(self._link, due.index.tolist(), due.value)

    def _design(self, precoders: np.ndarray, state: Updates | None) -> None:
        grid, terms = self._grid, dac_terms(state, slice(1))
        self.is_modelled &= state is None or not np.isnan(state.extra["delta"][0])
        self._precoders, self._covariance = np.repeat(precoders, grid.subcarriers // len(precoders), axis=0), None
        if terms and self.is_modelled:
            self._covariance = subcarrier_distortion(self._precoders, grid.offsets, grid.transform_size, *terms)
            self._precoders *= terms[1].gain[0][:, None]

    def _link(self, start: int, truth: np.ndarray) -> _Link:
        channels = truth.astype(np.complex64)
        if self._tap_phases is not None:
            channels = np.tensordot(self._tap_phases, channels, 1)
        effective = effective_channels(channels, self._precoders)
        if self._covariance is None:
            return _Link(start, effective, np.zeros_like(effective))
        return _Link(start, effective, channels @ self._covariance @ channels.conj().swapaxes(1, 2))

    def rates(self, start: int, stop: int, users: tuple[int, ...], noise: float, analog: AnalogFilter) -> np.ndarray:
        """Each user's rate over these symbols. It fits one channel to them, so what moves counts as noise."""
        if not self.is_modelled:
            return np.full(len(users), np.nan)
        edges = np.clip([*(link.start for link in self._links), stop], start, stop)
        shares = zip(np.diff(edges) / (stop - start), self._links, strict=True)
        links = [(share, link) for share, link in shares if share]
        mean = np.sum([share * link.effective for share, link in links], axis=0)
        unwanted = np.zeros_like(mean)
        for share, link in links:
            moved = link.effective - mean
            unwanted += share * (link.distortion + moved @ moved.conj().swapaxes(1, 2))
        gains = analog.subcarrier_gains(self._grid)[:, None, None]
        return user_rates(gains * mean, gains**2 * unwanted, users, noise).mean(axis=0)

    def forget_before(self, symbol: int) -> None:
        while len(self._links) > 1 and self._links[1].start <= symbol:
            del self._links[0]
