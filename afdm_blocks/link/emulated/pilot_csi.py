"""Pilots in every frame: the receiver estimates each frame's channel from that frame alone."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from afdm_blocks import blocks, dsp
from afdm_blocks.blocks.channel.fading import realization_rows
from afdm_blocks.channels.importance_sampling import DeepFades
from afdm_blocks.channels.replay.model import Replayed
from afdm_blocks.checks import Array, real
from afdm_blocks.dsp.estimators.basis import basis_of
from afdm_blocks.dsp.estimators.catalog import ESTIMATORS, Perfect
from afdm_blocks.dsp.estimators.error import cramer_rao_bound
from afdm_blocks.dsp.estimators.omp import Omp
from afdm_blocks.dsp.estimators.patterns import laid_out, shortcomings
from afdm_blocks.dsp.propagation.paths import SINC_REACH
from afdm_blocks.dsp.tuning.catalog import CONTROLLERS
from afdm_blocks.dsp.tuning.tuner import DEFAULT_BAND
from afdm_blocks.link import chains
from afdm_blocks.link.chains import Chain
from afdm_blocks.link.emulated.nmse import FrameErrors
from afdm_blocks.link.emulated.parts import Parts
from afdm_blocks.link.emulated.perfect_csi import PerfectCsi
from afdm_blocks.link.emulated.worst_case import SAMPLED_REALIZATIONS
from afdm_blocks.parts.guard import Mismatch
from afdm_blocks.parts.origin import unwrapped
from afdm_blocks.runtime import Block, Frames

#: Realizations on which a controller must choose the same waveform, and that a bound is a mean of.
_TRIED_REALIZATIONS, _BOUND_REALIZATIONS = 8, 64
#: What the estimator takes in with the channel, so that its paths are not the emulator's.
_ABSORBED = {"carrier_offset", "timing_offset", "clock_offset", "phase_noise"}


class PilotCsi(PerfectCsi):
    """Plain frames with pilots, and one waveform for the whole run. Eb/N0 does not charge them.

    The transmitter and the receiver know the channel's `dsp.Spread`. It is taken from realizations
    of a fixed seed, so that the frame's layout does not depend on the link's seed.

    Attributes:
        antenna_pilots: As each transmit antenna sends them.
    """

    has_controller = False
    antenna_pilots: list[dsp.Pilots]

    def __init__(self, parts: Parts, first: int, realtime: bool) -> None:
        super().__init__(parts, first, realtime)
        s, self._estimator = parts.settings, ESTIMATORS.find(parts.settings.estimator)
        noise_var, gain = self.fading.noise_var, 1.0
        if s.pilot_snr is not None:
            snr = 10 ** (real("pilot_snr (dB)", s.pilot_snr, -50, 150) / 10)
            gain = math.sqrt(snr * noise_var / self.pilots.energy)
        self.antenna_pilots = [
            replace(each, symbols=gain * each.symbols, noise_var=noise_var)
            for each in self.antenna_pilots
        ]
        if isinstance(self._estimator, Omp):
            basis_of(self.pilots)  # It refuses a spread that is past its limit.
        # The guard is sized for this speed, and the pilots' energy may be set by this noise.
        self.fixed_settings = ("speed",) if s.pilot_snr is None else ("speed", "ebn0")

    @property
    def pilots(self) -> dsp.Pilots:
        """Those of the first transmit antenna."""
        return self.antenna_pilots[0]

    def _data_symbols(self) -> int:
        s, model = self.parts.settings, self.fading.channel
        model = model.model if isinstance(model, DeepFades) else model
        self._sample = realization_rows(
            model, 0, range(SAMPLED_REALIZATIONS if model.random else 1)
        )
        if isinstance(model, Replayed):  # Its start may not be typical of it.
            spread = dsp.Spread.of([self.fading.draw(number) for number in range(model.stretches)])
        elif isinstance(stated := getattr(unwrapped(model), "spread", None), dsp.Spread):
            spread = stated
        else:
            spread = dsp.Spread.of(self._sample)
        self._spread = self._with_offsets(spread)
        tx = self.parts.antennas.tx
        self.antenna_pilots = laid_out(s.pilots, self._waveform(), self._spread, tx)
        return int(self.pilots.data.sum())

    def _with_offsets(self, spread: dsp.Spread) -> dsp.Spread:
        """The spread, widened by the CFO and by the delays that the sampling offsets add."""
        s = self.parts.settings
        if shift := abs(s.carrier_offset) / s.spacing:
            dopplers = (spread.dopplers[0] - shift, spread.dopplers[1] + shift)
            spread = replace(spread, dopplers=dopplers, fractional_dopplers=True)
        if later := self.usual_prefix - self._reach:
            is_fractional = spread.fractional_delays or bool(s.clock_offset or s.timing_offset % 1)
            last = self.usual_prefix - SINC_REACH if is_fractional else spread.delays[1] + later
            spread = replace(
                spread, delays=(spread.delays[0], last), fractional_delays=is_fractional
            )
        return spread

    def _waveform(self) -> dsp.AnyWaveform:
        s, fading, tuner = self.parts.settings, self.fading, dsp.Tuner(**self.tuner_settings())
        if s.widths is not None or s.pruning == "paths":
            raise ValueError(
                "estimated paths have no fixed order: leave out the widths and pruning"
            )
        tuner.equalizer_part.check_frame_size(fading.n, self.parts.constellation)
        tuner, rows = replace(tuner, equalizer="mmse"), self._sample[0]
        chosen = [
            tuner.tune(rows.of_frames(row), fading.noise_var, fading.n, fading.prefix).waveform
            for row in range(min(_TRIED_REALIZATIONS, len(rows.gains)))
        ]
        is_search = tuner.active_controller.runs_search and self.parts.waveform.has_c1
        if is_search or any(each != chosen[0] for each in chosen[1:]):
            raise Mismatch(
                f"pilots need a c1 that is fixed beforehand, but {CONTROLLERS.label(s.controller)} "
                "chooses it from the true channel",
                "use the bemani controller, or give c1_index",
            )
        return chosen[0]

    def tuner_settings(self) -> dict[str, Any]:
        s, spread = self.parts.settings, self._spread
        tuner = super().tuner_settings() | {"method": self.parts.controller, "pruning": "band"}
        if "doppler" in tuner:
            tuner["doppler"] = len(spread.nearest_bins) // 2
        if s.band is None:  # Twice what the paths span, for the tails of fractional Dopplers.
            spanned = len(spread.taps) * len(spread.doppler_bins)
            tuner["band"] = min(max(DEFAULT_BAND, 2 * spanned), s.subcarriers - 1)
        return tuner

    def blocks_from(self, source: Block) -> Chain:
        s, pilots = self.parts.settings, self.antenna_pilots
        band = dsp.Tuner(**self.tuner_settings()).band_for(s.subcarriers)
        equalizer = blocks.Equalizer(rounds=s.rounds, own=[s.equalizer], widths=dsp.WholeBand(band))
        transmitter = chains.transmit(source, self.parts.constellation, encoder=self._encoder)
        del transmitter["modulator"]
        return {
            **transmitter,
            "pilots": blocks.PilotInserter(pilots),
            "modulator": blocks.Modulator(self.pilots.waveform),
            **self._to_demodulator(tracks_phase=isinstance(self._estimator, Perfect)),
            "estimator": blocks.PilotEstimator(s.estimator, pilots),
            **self.detection(equalizer, s),
        }

    @property
    def unmodelled(self) -> list[str]:
        is_perfect = isinstance(self._estimator, Perfect)
        return [name for name in super().unmodelled if not (is_perfect and name == "estimator")]

    @property
    def sent_power(self) -> float:
        return float(self.pilots.energy + self.pilots.data.sum()) / self.fading.n

    @property
    def overhead(self) -> dict[str, float]:
        data = int(self.pilots.data.sum())
        charged = self.ebn0 + 10 * math.log10(1 + self.pilots.energy / data)
        return {"ebn0_with_pilots": round(charged, 9), "data_share": data / self.fading.n}

    def channel_error_meter(self) -> Callable[[Frames], dict[str, Array]] | None:
        return None if _ABSORBED.intersection(self.unmodelled) else FrameErrors(self.fading)

    def nmse_bound(self) -> float | None:
        is_bounded = self.channel_error_meter() and not self.parts.has_antennas
        if isinstance(self._estimator, Perfect) or not is_bounded:
            return None
        each = [rows.of_frames(row) for rows in self._sample for row in range(len(rows.gains))]
        knows_data = getattr(unwrapped(self._estimator), "uses_data", False)
        bounds = [cramer_rao_bound(self.pilots, p, knows_data) for p in each[:_BOUND_REALIZATIONS]]
        # Past 1 it says only that the pilots cannot resolve these paths.
        return bound if (bound := sum(bounds) / len(bounds) / self._spread.power) < 1 else None

    def warnings(self) -> Iterator[str]:
        yield from super().warnings()
        yield from shortcomings(self.pilots, self.parts.settings.pilots)
