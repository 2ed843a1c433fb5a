"""What the impairment blocks share."""

import warnings

import numpy as np

from afdm_blocks import dsp
from afdm_blocks.blocks.stamps import PER_FRAME, has_paths, stamp_paths, stamped_paths, tag
from afdm_blocks.checks import Array, rows, whole
from afdm_blocks.dsp.propagation import impairments
from afdm_blocks.dsp.propagation.paths import Taps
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
