"""The cleaning stage that finds tones and subtracts them."""

import math
from collections.abc import Iterator

import numpy as np

from afdm_blocks.air.acquisition.cleaning.tone_search import Tone, find_tones, holds_signal
from afdm_blocks.air.acquisition.cleaning.tone_tracker import Tracks, cancel
from afdm_blocks.air.acquisition.cleaning.windows import WindowedStage
from afdm_blocks.checks import Array

#: Blocks in a window, and the fewest that are searched.
BLOCKS, _FEWEST = 64, 8
MAX_TONES = 16
#: One window in so many is searched. It is no power of two, since a burst's length often is.
_IDLE_WINDOWS = 7
#: Windows that are searched in a row at the start, after a rise in power, and after a find.
_WATCHED = 3
#: Tones closer than so many bins of a window are reported as one.
_SAME = 8
#: A drift in bins over a window, that of a chirp at 2,500 samples a symbol, and a chirp's length.
_LEAST_SWEEP, _CHIRP_SYMBOLS = 0.18, 256


class ToneCanceller(WindowedStage):
    """Subtracts steady and drifting tones. A DC offset alone is left to the acquirer.

    Args:
        block: The samples over which a tone's amplitude is taken to be steady: a power of two.

    Attributes:
        removed: The latest tones to be subtracted: their power, by their cycles per sample.
    """

    def __init__(self, block: int, look_ahead: bool) -> None:
        super().__init__(BLOCKS * block, look_ahead)
        self.removed: dict[float, float] = {}
        self._block, self._is_real = block, False
        self._restart()

    def finish(self) -> Iterator[Array]:
        yield from super().finish()
        self._restart()

    def _restart(self) -> None:
        #: The tracks at the start of the window, and after its first `_done` samples.
        self._initial = self._tracks = Tracks.none()
        self._done = self._windows = 0
        self._watched_until, self._power = _WATCHED, np.inf
        #: The first and the latest window of a drifting tone that may be a preamble.
        self._waiting = (0, -2 * _WATCHED)
        self._rest: Array | None = None

    def _clean(self, window: Array, start: int) -> Array:
        if self._look_ahead:
            assert self._rest is not None
            return self._rest
        if not len(self._tracks.chosen):
            return window[start:]
        done, self._done = self._done, len(window) - len(window) % self._block
        return self._cancelled(window[done:], self._tracks)[start - done :]

    def _cancelled(self, samples: Array, tracks: Tracks) -> Array:
        if not len(tracks.chosen):
            return samples
        cancel(samples, self._block, tracks, out := np.empty_like(samples))
        if self._is_real:  # Its tones come in pairs, whose imaginary parts cancel only nearly.
            out.imag = samples.imag
        return out

    def _learn(self, window: Array) -> None:
        self._windows += 1
        sample = window[:: self._block // 8 + 1]
        power, before = float(np.vdot(sample, sample).real) / len(sample), self._power
        if power > 3 * before:
            self._watched_until = self._windows + _WATCHED - 1
        due = self._windows <= self._watched_until or not self._windows % _IDLE_WINDOWS
        if due or self._look_ahead:
            self._rerun(window)
        if due and len(window) >= _FEWEST * self._block:
            self._search(window)
        self._power, self._done = power, 0
        if len(self._tracks.chosen):
            self._tracks = self._tracks.take(self._tracks.alive)
            self._note(self._initial, self._tracks)
            self._initial = self._tracks.copy()

    def _rerun(self, window: Array) -> None:
        """Track from the start of the window."""
        self._tracks = self._initial.copy() if len(self._initial.chosen) else self._initial
        self._rest = self._cancelled(window, self._tracks)

    def _search(self, window: Array) -> None:
        """Add the tones that the known ones leave in the window."""
        assert self._rest is not None
        blocks, old, now = len(window) // self._block, self._initial, self._tracks
        # A tone that was dropped in this window has changed, and is found afresh in the next.
        steps = (old.best(old.steps) + now.best(now.steps)) / 2
        known = np.stack([steps, np.abs(old.best(old.amplitudes)) ** 2])
        rest, room = self._rest[: blocks * self._block], MAX_TONES - len(steps)
        tones, power = find_tones(rest, self._block, known, room, bool(now.active.any()))
        if not tones or self._may_be_preamble(tones, rest):
            return
        for tone in tones:
            self._initial = self._initial.joined(Tracks.of(tone, blocks, power))
        self._is_real = not window.imag.any()
        self._rerun(window)
        if tones[0].is_sure(blocks):
            self._watched_until = self._windows + _WATCHED - 1

    def _may_be_preamble(self, tones: list[Tone], samples: Array) -> bool:
        """Whether to wait. At several hundred samples a symbol, our own chirp is a drifting tone.

        So a drifting tone with no signal beside it must first outlast the chirp of that drift.
        """
        drift = abs(tones[0].drift) / (2 * np.pi)
        if drift * BLOCKS**2 < _LEAST_SWEEP or holds_signal(samples, tones, self._block):
            return False
        first, latest = self._waiting
        self._waiting = (
            first if self._windows - latest <= _WATCHED else self._windows,
            self._windows,
        )
        self._watched_until = self._windows + _WATCHED - 1
        return (self._windows - self._waiting[0] - 1) * BLOCKS < math.sqrt(_CHIRP_SYMBOLS / drift)

    def _note(self, before: Tracks, now: Tracks) -> None:
        if before.active.sum() > now.active.sum():
            self._watched_until = self._windows + _WATCHED - 1
        if not now.active.any():
            return
        old, new = (
            (each.best(each.steps)[each.active] / (2 * np.pi * self._block) + 0.5) % 1 - 0.5
            for each in (before, now)
        )
        near = np.concatenate([old, new])
        gone = [f for f in self.removed if np.abs(near - f).min() * self._size > _SAME]
        powers = np.abs(now.best(now.amplitudes)[now.active]) ** 2
        self.removed = {f: self.removed[f] for f in gone[-MAX_TONES:]}
        self.removed.update(zip(new.tolist(), powers.tolist(), strict=True))
