"""The quantizer `shaped` under OFDM. It steers its error away from the users, and out of the adjacent channels."""

from itertools import pairwise
from typing import Any

import numpy as np

from ...common.notices import Warn
from ...hw_models.bank import Calibration
from ..core.declarations import Operations, fft_operations
from ..core.ports import Updates
from ..core.timeline import Segments
from ..kernels.quantize import Converted
from ..kernels.wideband_shaping import shape_symbols
from ..waveform.wideband import BLOCK_GROUP, OFDM_SETTINGS
from .quantizer import DacInput, Designs, Quantizer, calibrated, csi_errors, state_updates
from .wideband_joint_tuning import JointTuner
from .wideband_trials import Fixtures, SeamTrials, Trials
from .wideband_tuning import Tuner


class WidebandShaped(Quantizer):
    needs_estimate = steers = takes_ofdm_symbols = is_memoryless = True
    headroom = 2.0  # under an ACLR limit it turns the input further down than its narrowband form
    settings = ("refine", "csi_error", *OFDM_SETTINGS)

    def start(self) -> None:
        assert self.setup.wideband is not None
        self._wideband, self._grid, self._bits = self.setup.wideband, self.setup.wideband.grid, self.setup.bank.bits
        self._fixtures = Fixtures(self.setup, self._wideband)
        link = self._wideband.min_aclr_db, self._bits, sum(self.setup.users), not self._wideband.margin
        self._tuner = JointTuner(self._fixtures.aims, *link) if self._wideband.is_whole_test else Tuner(*link)
        self._trials = SeamTrials if self._wideband.margin and self._wideband.is_whole_test else Trials
        self._shapings = Designs()
        self._lacks_taper = False

    def operations(self) -> Operations:
        """A pass takes two transforms, two products and the feedback filter for each antenna and symbol.

        Each further window takes the transforms and the products again.
        """
        grid, antennas, (_, streams, tried) = self._grid, len(self._bits), self._fixtures.symbols.shape
        transforms_and_products = 2 * antennas * (fft_operations(grid.transform_size) + grid.subcarriers * streams)
        feedback = antennas * grid.symbol_length * (self._fixtures.phases.shape[1] - 1)
        symbol = (max(len(self._fixtures.windows), 1) * transforms_and_products + feedback) * self._fixtures.passes
        made_and_judged = (1 + self._fixtures.aims.has_evm) * transforms_and_products
        trial = tried * (symbol + made_and_judged)
        design = 2 * grid.subcarriers * antennas * streams**2 / (BLOCK_GROUP if self._wideband.margin else 1)
        return Operations(
            (symbol + self._tuner.trials_per_symbol * trial) / self._wideband.hop,
            design + trial * self._tuner.tries_each,
        )

    def plan(self, segments: Segments) -> Updates:
        loadings, estimates = segments.fresh("precoder"), segments.fresh("estimate").value
        calibration = calibrated(self.setup, loadings)
        errors = csi_errors(self.setup, segments)
        shapings = np.full(len(loadings), None)  # None stands for no shaping
        for i, index in enumerate(loadings.index.tolist()):
            if loadings.value[i].any():
                own = Calibration(*(terms[i] for terms in calibration))
                link = self._on_subcarriers(loadings[i : i + 1], estimates[i])
                metadata = {name: array[i] for name, array in loadings.extra.items()}
                trials = self._trials(self._fixtures, *link, own, float(errors[i]), metadata)
                outcome = self._tuner.choose(trials, index // self._grid.symbol_length)
                shapings[i], calibration.alpha[i] = outcome.setting and trials.shaping(outcome.setting), outcome.alpha
        self._shapings.add(segments, (shapings,))
        return state_updates(loadings.index, self._bits, np.nan, calibration)

    def _on_subcarriers(self, loading: Updates, estimate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The estimate and the precoders of one update, for each group of subcarriers."""
        return estimate, loading.extra["precoders"][0]

    def convert(self, stretch: DacInput, wanted: set[str]) -> Converted:
        """A stretch ends with a symbol. It begins inside one only after a `set`, and that part is just scaled."""
        edges, parts, grid = stretch.segments.edges.tolist(), [], self._grid
        (shapings,) = self._shapings.of(stretch)
        for (start, stop), step, shaping in zip(pairwise(edges), stretch.state.value, shapings, strict=True):
            x = stretch.x[start:stop]
            if shaping is None:
                parts.append(x)
                continue
            head = len(x) % grid.symbol_length
            symbols = x[head:].reshape(-1, grid.symbol_length, x.shape[1])
            self._check_taper(symbols)
            values = shape_symbols(symbols, grid.transform_size, grid.subcarriers, self._bits, step, shaping)
            if head:
                parts.append(x[:head] * np.float32(shaping.scale))
            parts.append(values.reshape(-1, x.shape[1]))
        values = parts[0] if len(parts) == 1 else np.concatenate([stretch.x[:0], *parts])
        return self.round(stretch._replace(x=values), wanted)

    def _check_taper(self, symbols: np.ndarray) -> None:
        """Alone and in GNU Radio, only the samples show whether the modulator was told of the limits."""
        if self._wideband.taper or self._wideband.filter_reach:
            first, copy = symbols[:, 0], symbols[:, self._grid.transform_size]
            if first.any() and (first == copy).all():
                self._lacks_taper = True

    def report(self) -> dict[str, Any]:
        latest, limit, warnings = self._tuner.latest, self._wideband.min_aclr_db, []
        if latest is None:
            return {}
        if self._tuner.misses:
            has_taper = not (self._wideband.margin or self._wideband.is_whole_test)
            warnings.append(
                Warn.aclr_out_of_reach(
                    f"ACLR: {limit:.3g} dB was out of reach for shaped in {self._tuner.misses} of "
                    f"{self._tuner.updates} updates, which reached {self._tuner.worst_db:.1f} dB or more on trial "
                    "symbols; it takes more bits or oversampling, or a steeper filter"
                    f"{', or a longer taper' * has_taper}"
                )
            )
        if self._lacks_taper:
            warnings.append(
                Warn.aclr_needs_taper(
                    "ACLR: the symbols come with no taper or filter, so the DACs expect too much; "
                    "give the modulator the same limits, taper and channel_filter"
                )
            )
        warnings += self._tuner.warnings() if isinstance(self._tuner, JointTuner) else []
        scale, weights = latest.setting or (1.0, (0.0,))
        shaping = {"is_on": bool(latest.setting), "scale": scale}
        shaping["mask_weight"] = 0.0 if limit is None else 10 ** weights[0] - 1
        return {"shaping": shaping | {"trial_aclr_db": None if limit is None else latest.aclr_db}, "warnings": warnings}
