"""Multipath, Doppler and noise on the stream of samples."""

import warnings

import numpy as np

from afdm_blocks import dsp
from afdm_blocks.blocks.stamps import PER_FRAME, stamp_paths, tag
from afdm_blocks.checks import finite, real, whole
from afdm_blocks.dsp.equalizers.linear import MAX_NOISE_VAR
from afdm_blocks.dsp.propagation.paths import MAX_DELAY, SINC_REACH, without_copies
from afdm_blocks.dsp.propagation.random_streams import MAX_SEED, random_noise
from afdm_blocks.kinds import PATHS, SAMPLES
from afdm_blocks.runtime import Block, Frames

_SOURCE = "the fading source"


class ChannelEmulator(Block):
    """Convolves the samples, prefixes and all, with the paths from `Fading`, and adds noise.

    Echoes carry over from frame to frame and from batch to batch. If the prefix is shorter than
    they are, frames interfere and the block warns. It stamps the paths, `noise_var` and `draw`,
    the number of the channel realization.

    Args:
        seed: The noise of a frame depends only on this and its number.

    >>> from afdm_blocks.testing import run_block
    >>> outcome = run_block(ChannelEmulator(seed=1))  # Three paths
    >>> outcome.tags["delays"], outcome.column("gains").shape
    ([0.0, 3.0, 1.0], (45, 3))
    """

    inputs = {"samples": SAMPLES, "paths": PATHS}
    outputs = {"samples": SAMPLES}
    per_frame_tags = PER_FRAME
    takes_antennas = True

    def __init__(self, seed: int = 0) -> None:
        self._seed = whole("seed", seed, 0, MAX_SEED)
        self._history = np.empty(0, np.complex64)
        self._next = 0
        self._warned = False

    def prepare(self) -> None:
        dsp.convolve(np.zeros((1, 8), np.complex64), dsp.Paths([1], [0], [0]), 0)
        random_noise(0, 0, 1, 1, 1.0)

    def process(self, samples: Frames, state: Frames) -> Frames:
        delays, dopplers = (tag(state, name, _SOURCE) for name in ("delays", "dopplers"))
        paths = without_copies(state.data, delays, dopplers)
        noise_var, n, prefix = (tag(state, name, _SOURCE) for name in ("noise_var", "n", "prefix"))
        sent = finite("samples", samples.data)
        history = self._history
        if samples.index != self._next or not history.size:
            history = np.empty((*sent.shape[1:-1], 0), np.complex64)
        self._check_geometry(samples, n, prefix, paths.reach)
        out = dsp.convolve(sent, paths, prefix, history)
        stamped = stamp_paths(samples, paths).with_tags(draw=state.tags.get("draw", 0))
        if (numbers := state.frame_tags.get("draw")) is not None:
            stamped = stamped.with_frame_tags(draw=numbers)
        memory = MAX_DELAY + SINC_REACH
        latest = np.moveaxis(sent[-(memory // sent.shape[-1] + 1) :], 0, -2)
        latest = latest.reshape(*history.shape[:-1], -1)
        self._history = np.concatenate([history, latest], axis=-1)[..., -memory:]
        self._next = samples.stop
        if real("noise_var", noise_var, 0, MAX_NOISE_VAR):
            size = samples.index, len(out), prefix + n
            for antenna, each in enumerate(out.swapaxes(0, 1) if out.ndim > 2 else [out]):
                purpose = f"noise {antenna}" if antenna else "noise"
                each += random_noise(self._seed, *size, noise_var, purpose)
        return stamped.with_data(out).with_tags(noise_var=noise_var)

    def _check_geometry(self, samples: Frames, n: int, prefix: int, reach: int) -> None:
        if (
            samples.data.shape[1:][-1:] != (prefix + n,)
            or samples.tags.get("prefix", prefix) != prefix
        ):
            raise ValueError(
                f"the paths are for frames of {prefix} + {n} samples, but the frames have shape "
                f"{samples.data.shape} and prefix {samples.tags.get('prefix', 'unknown')}"
            )
        if reach > prefix and not self._warned:
            self._warned = True
            warnings.warn(
                f"the channel needs a prefix of {reach} samples, but it is {prefix}: frames will "
                "interfere, and the predicted BER leaves that out",
                stacklevel=1,
            )
