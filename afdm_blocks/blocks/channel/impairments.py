"""The hardware impairments: CFO, phase noise, clipping, timing offset and SFO."""

import math
import warnings
from collections.abc import Mapping

import numpy as np

from afdm_blocks import dsp
from afdm_blocks.blocks.stamps import PER_FRAME, has_paths, stamp_paths, stamped_paths, tag
from afdm_blocks.checks import Array, choice, real, rows, whole
from afdm_blocks.dsp.propagation import impairments
from afdm_blocks.dsp.propagation.paths import MAX_DELAY, MAX_DOPPLER, SINC_REACH, Taps, grid_taps
from afdm_blocks.dsp.propagation.random_streams import MAX_SEED
from afdm_blocks.kinds import SAMPLES
from afdm_blocks.runtime import Block, Frames


class Impairment(Block):
    """A block from samples to samples that keeps each batch's frame numbers, tags and columns."""

    inputs = {"samples": SAMPLES}
    outputs = {"samples": SAMPLES}
    per_frame_tags = PER_FRAME

    _warned = False

    def _unpack(self, frames: Frames) -> tuple[Array, int, int]:
        """The samples as the kernels take them, n and the prefix."""
        n = whole("the n tag", tag(frames, "n", "the modulator"), 1, 2**20)
        prefix = whole("the prefix tag", tag(frames, "prefix", "the modulator"), 0, 2**20)
        samples = rows("samples", frames.data, prefix + n)
        return np.require(samples, np.complex64, ["C", "A", "W"]), n, prefix

    def _stamp_turn(
        self, frames: Frames, setting: str, phasors: Array, doppler: float = 0.0
    ) -> Frames:
        """`frames` with a phasor each and a `doppler` in their paths, which `setting` asks for."""
        paths = self._known_paths(frames, setting)
        return stamp_paths(frames, impairments.rotated_paths(paths, phasors, doppler))

    def _known_paths(self, frames: Frames, setting: str) -> dsp.Paths:
        """The stamped paths, which `setting` cannot do without."""
        if not has_paths(frames):
            raise ValueError(
                f"{type(self).__name__}({setting}=True) changes the paths that the channel "
                "stamps: connect it after the channel"
            )
        return stamped_paths(frames)

    def _stamp_delay(self, frames: Frames, known: Taps, reach: int) -> Frames:
        """`frames` with the `known` filter in their paths, from a block that delays by `reach`."""
        n, prefix = frames.tags["n"], frames.tags["prefix"]
        is_late = bool(known.delays.any())
        if not has_paths(frames):
            if is_late:
                self._warn(
                    f"adds {known.delays[0]} samples of latency that the equalizer's CSI lacks: "
                    "connect it after the channel, or follow it with a synchronizer"
                )
            return frames
        paths = stamped_paths(frames)
        if paths.reach + reach > prefix:
            self._warn(
                f"and the channel need a prefix of {paths.reach + reach} samples, but it is "
                f"{prefix}: frames will interfere"
            )
        if not is_late:
            return frames
        return stamp_paths(frames, impairments.delayed_paths(paths, known, n))

    def _warn(self, message: str) -> None:
        if not self._warned:
            self._warned = True
            warnings.warn(f"{type(self).__name__} {message}", stacklevel=2)

    @staticmethod
    def _trial() -> Frames:
        """A frame that takes a block through all its kernels, for `prepare`."""
        frames = Frames(0, np.zeros((1, 1024), np.complex64), {"n": 8, "prefix": 1016})
        return stamp_paths(frames, dsp.Paths([[1]], [0], [0]))


class CarrierOffset(Impairment):
    """y[t] = x[t]·exp(j2πf·t/(n·Δf)), with t = 0 at the first sample after frame 0's prefix.

    The phase follows from the frame number, so it neither drifts nor minds lost frames.

    Args:
        hz: The offset f. A positive one moves a tone up.
        spacing: The subcarrier spacing Δf in Hz.
        known: Fold the offset into the stamped paths, so that the equalizer undoes it.

    >>> from afdm_blocks.testing import run_block
    >>> run_block(CarrierOffset(15000, known=True)).tags["dopplers"]  # They were 0.2, −0.3, 0.1
    [-0.8, -1.3, -0.9]
    """

    def __init__(self, hz: float, *, spacing: float = 15e3, known: bool = False) -> None:
        limit = MAX_DOPPLER * real("spacing (Hz)", spacing, 1e-3, 1e10)
        self._doppler = -real("the carrier offset (Hz)", hz, -limit, limit) / float(spacing)
        self._known = choice("known", known, (False, True))

    def prepare(self) -> None:
        CarrierOffset(1.0, known=self._known).process(self._trial())

    def process(self, frames: Frames) -> Frames:
        samples, n, prefix = self._unpack(frames)
        phasors = impairments.carrier_phasors(self._doppler, frames.index, len(frames), n, prefix)
        if self._known:
            frames = self._stamp_turn(frames, "known", phasors, self._doppler)
        return frames.with_data(impairments.shift_carrier(samples, phasors, self._doppler, prefix))


class PhaseNoise(Impairment):
    """y[t] = x[t]·exp(jφ[t]), where φ takes Gaussian steps of variance 2πβ/(n·Δf) a sample.

    The phase wanders without bound, so a receiver that does not track it soon fails.

    Args:
        linewidth: β in Hz: the full width at half power of the carrier's Lorentzian spectrum.
        spacing: The subcarrier spacing Δf in Hz.
        seed: Give each oscillator of a link its own.
        tracked: Fold each frame's common phase into the stamped paths, as an ideal tracker
            would. The wander inside the frame is left.

    >>> import numpy as np
    >>> from afdm_blocks.testing import run_block
    >>> turned = run_block(PhaseNoise(100), [[1] * 8], tags={"n": 8, "prefix": 0}).data
    >>> bool(np.allclose(abs(turned), 1)), bool(turned.imag.any())
    (True, True)
    """

    def __init__(
        self, linewidth: float, *, spacing: float = 15e3, seed: int = 0, tracked: bool = False
    ) -> None:
        spacing = real("spacing (Hz)", spacing, 1e-3, 1e10)
        self._width = real("linewidth (Hz)", linewidth, 0, 100 * spacing) / spacing
        self._walk = impairments.PhaseWalk(whole("seed", seed, 0, MAX_SEED))
        self._tracked = choice("tracked", tracked, (False, True))

    def prepare(self) -> None:
        PhaseNoise(1.0, tracked=self._tracked).process(self._trial())

    def process(self, frames: Frames) -> Frames:
        samples, n, prefix = self._unpack(frames)
        variance = 2 * math.pi * self._width / n
        phasors = self._walk.phasors(frames.index, len(frames), prefix + n, variance)
        if self._tracked:
            common = np.exp(1j * np.angle(phasors[:, prefix:].astype(np.complex128).sum(axis=1)))
            frames = self._stamp_turn(frames, "tracked", common)
        return frames.with_data(impairments.multiply(samples, phasors))


class Clipper(Impairment):
    """y = x·min(1, A/|x|): linear up to the magnitude A, with the phase kept beyond it.

    The power that is clipped off is not made up, so Eb/N0 refers to the signal before clipping.

    Args:
        backoff_db: 20·log10(A): how far saturation is above the modulator's mean power of 1.

    >>> from afdm_blocks.testing import run_block
    >>> run_block(Clipper(0), [[0.5, 2j]], tags={"n": 2, "prefix": 0}).data
    array([[0.5+0.j, 0. +1.j]], dtype=complex64)
    """

    def __init__(self, backoff_db: float) -> None:
        self._limit = 10 ** (real("backoff_db", backoff_db, -60, 60) / 20)

    def prepare(self) -> None:
        self.process(self._trial())

    def process(self, frames: Frames) -> Frames:
        samples, _, _ = self._unpack(frames)
        return frames.with_data(impairments.clip(samples, self._limit))


class TimingOffset(Impairment):
    """y[t] = x[t − samples − latency], across prefixes, frames and batches.

    A fractional offset is the windowed sinc of `dsp.Paths`. It reads ahead, so an offset below
    5 samples comes with up to 5 whole samples of latency. The latency always goes into the
    stamped paths: the equalizer is off by `samples` and no more.

    Args:
        samples: How late the signal is, 0 to 256.
        known: Fold the offset into the stamped paths too, so that the equalizer undoes it.
            A fractional one makes 12 paths of each.

    Attributes:
        latency: In samples; 0 for a whole offset.
        reach: The samples of prefix that this block needs on top of the channel's.

    >>> from afdm_blocks.testing import run_block
    >>> run_block(TimingOffset(2, known=True)).tags["delays"]  # They were 0, 3, 1
    [2.0, 5.0, 3.0]
    """

    def __init__(self, samples: float, *, known: bool = False) -> None:
        asked = dsp.Paths([1], [real("the timing offset (samples)", samples, 0, MAX_DELAY)], [0])
        applied = asked.causal()
        self.latency = round(applied.delays[0] - asked.delays[0])
        self.reach = applied.reach
        self._known = choice("known", known, (False, True))
        self._taps = grid_taps(applied.delays)
        self._told = self._taps if known else grid_taps(np.array([float(self.latency)]))
        self._history = impairments.History(self.reach)

    def prepare(self) -> None:
        TimingOffset(0.5).process(self._trial())

    def process(self, frames: Frames) -> Frames:
        samples, _, _ = self._unpack(frames)
        if self._known:
            self._known_paths(frames, "known")
        frames = self._stamp_delay(frames, self._told, self.reach)
        stream = self._history.before(samples, frames.index)
        return frames.with_data(impairments.delay(stream, samples.shape, self._taps))


class ClockOffset(Impairment):
    """y[t] = x(t₀ + (t − t₀)/(1 + ppm·1e-6) − latency), by a 12-tap windowed sinc.

    Frames keep their length and their numbers, so the drift cannot grow for ever. As if by a
    timing loop, it is set back to 0 before each frame in which it would pass `max_drift`; t₀ is
    the first sample after that frame's prefix. `report` counts these resets.

    The latency goes into the stamped paths. The drift does not.

    Args:
        ppm: How fast the receiver's clock is, within ±1,000. A positive one lowers a tone.
        max_drift: The largest timing error in samples, at most 200. One frame's drift must fit.

    Attributes:
        latency: 5 samples, and `max_drift` rounded up on top of that for a slow clock.
        reach: The samples of prefix that this block needs on top of the channel's.

    >>> from afdm_blocks.testing import run_block
    >>> run_block(ClockOffset(50)).tags["delays"]  # They were 0, 3, 1
    [5.0, 8.0, 6.0]
    """

    def __init__(self, ppm: float, *, max_drift: float = 1.0) -> None:
        error = real("ppm", ppm, -1000, 1000) * 1e-6
        self._rate = error / (1 + error)
        self._max_drift = real("max_drift (samples)", max_drift, 0, 200)
        room = math.ceil(max_drift)
        self.latency = impairments.CAUSAL_DELAY + (room if error < 0 else 0)
        self.reach = impairments.CAUSAL_DELAY + max(room - 1, 0) + SINC_REACH
        self._told = grid_taps(np.array([float(self.latency)]))
        self._history = impairments.History(self.reach + 1)
        self._resets = 0

    def prepare(self) -> None:
        ClockOffset(1.0).process(self._trial())

    def frame_drift(self, length: int) -> float:
        """The drift in a frame of `length` samples. Past `max_drift` it raises ValueError."""
        step = self._rate * length
        if abs(step) > self._max_drift:
            raise ValueError(
                f"the clock drifts {abs(step):.3g} samples in one frame, past max_drift "
                f"of {self._max_drift:g}: lower the offset, shorten the frame or raise max_drift"
            )
        return step

    def process(self, frames: Frames) -> Frames:
        samples, n, prefix = self._unpack(frames)
        step = self.frame_drift(prefix + n)
        period = int(min(self._max_drift / abs(step), 2**62)) if step else 2**62
        numbers = np.arange(frames.index, frames.stop)
        ages = numbers % period
        self._resets += int(np.count_nonzero(numbers[ages == 0]))
        # The drift stands still in the prefix that follows a reset.
        drifts = np.stack([np.where(ages, ages * step - prefix * self._rate, 0), ages * step], 1)

        frames = self._stamp_delay(frames, self._told, self.reach)
        stream = self._history.before(samples, frames.index)
        lags = self.latency + drifts
        return frames.with_data(impairments.drift(stream, samples.shape, prefix, lags, self._rate))

    def report(self) -> Mapping[str, int]:
        return {"timing_resets": self._resets}
