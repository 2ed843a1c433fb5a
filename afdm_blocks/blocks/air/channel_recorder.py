"""Saves the estimated channel as impulse responses over time."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from afdm_blocks import dsp
from afdm_blocks.air.transport.payload_io import PayloadOutput
from afdm_blocks.blocks.air.burst_grouping import Grouper, stamped_header
from afdm_blocks.blocks.stamps import stamped_paths
from afdm_blocks.checks import Array
from afdm_blocks.display import counted
from afdm_blocks.kinds import SAMPLES
from afdm_blocks.runtime import Block, Frames

#: The most values that a replay takes, and the most frames times taps that it can always fit.
_MOST_VALUES, _MOST_TAP_FRAMES = 2**23, 2**20
#: Responses in a cycle of the largest Doppler, and the most in a frame.
_PER_CYCLE, _MOST_PER_FRAME = 10, 24
#: Bursts to each side whose median frequency is taken for the carrier.
_NEIGHBOURS = 7
#: A carrier that moves by less than so many subcarriers is taken to be steady.
_STEADY = 0.02
#: The sequences are the longest that hold this share of the frames.
_COVERED = 0.8
#: Subcarrier spacing in Hz, where the samples do not tell their rate.
_ASSUMED_SPACING = 15e3


class _Sounding(NamedTuple):
    """One burst's paths, and the CFO in subcarriers that was removed before they were fitted."""

    paths: dsp.Paths
    offset: float

    @property
    def centre(self) -> float:
        """The paths' mean frequency, in subcarriers."""
        powers = np.mean(np.abs(self.paths.gains) ** 2, axis=0)
        return self.offset - float(powers @ self.paths.dopplers / powers.sum())


class ChannelRecorder(Block):
    """Writes the paths that the `ChannelEstimator` stamps to a file that `channels.Replay` reads.

    The file has `responses` (sequences, steps, taps), `delays_s` and `response_rate`, and is
    written at the end. A sequence is a burst, or an equal part of one. The synchronizer takes out
    each burst's gain, so that is restored from its SNR, as if the noise were constant.

    It reports `saved_channel`: the `file`, or None if there was nothing to save, its `sequences`,
    `steps`, `taps` and `response_rate`, and `warnings`.

    Args:
        path: It must end in .npz.

    >>> ChannelRecorder("channel.csv")
    Traceback (most recent call last):
    ValueError: a saved channel's name must end in .npz, got channel.csv
    """

    inputs = {"samples": SAMPLES}

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if Path(path).suffix != ".npz":
            raise ValueError(f"a saved channel's name must end in .npz, got {path}")
        self._name, self._output = os.fspath(path), PayloadOutput(Path(path))
        self._grouper, self._soundings = Grouper(), list[_Sounding]()
        #: The subcarriers, the prefix and the symbol rate of the first burst.
        self._format: tuple[int, int, float | None] | None = None
        self._frames = self._taps = self._next = self._left_out = self._gaps = 0
        self._saved: dict[str, Any] | None = None

    def process(self, frames: Frames) -> None:
        for burst in self._grouper.received(frames, stamped_header(frames).data_frames):
            tags, paths = burst.tags, stamped_paths(burst)
            self._gaps += bool(self._soundings) and burst.index > self._next
            self._next = burst.index + stamped_header(burst).frames
            self._format = self._format or (tags["n"], tags["prefix"], tags["symbol_rate"])
            taps = max(self._taps, math.ceil(np.ptp(paths.delays)) + 1)
            is_full = (self._frames + len(burst)) * taps > _MOST_TAP_FRAMES
            if is_full or (tags["n"], tags["prefix"]) != self._format[:2] or not paths.gains.any():
                self._left_out += 1
                continue
            self._frames, self._taps = self._frames + len(burst), taps
            gains = paths.gains / math.sqrt(tags["noise_var"])
            scaled = dsp.Paths(gains, paths.delays - paths.delays.min(), paths.dopplers)
            self._soundings.append(_Sounding(scaled, tags["carrier_offset"]))

    def flush(self) -> None:
        if not (self._soundings and self._format):
            self._saved = {"file": None, "warnings": [f"no burst came to save in {self._name}"]}
            return
        n, prefix, symbol_rate = self._format
        responses, per_frame, is_cut = _responses(self._soundings, self._taps, n, prefix)
        rate = symbol_rate or n * _ASSUMED_SPACING
        response_rate, delays = rate * per_frame / (n + prefix), np.arange(self._taps) / rate
        file = self._output.part().file
        np.savez(file, responses=responses, delays_s=delays, response_rate=response_rate)
        self._output.complete()
        warnings = {
            "the samples do not tell their rate, so the saved channel assumes a spacing of 15 kHz: "
            "add rate=HZ to the options of their address": not symbol_rate,
            f"the saved channel has {counted(self._gaps, 'gap')} where bursts were lost, so it may "
            "lack the deepest fades": self._gaps,
            f"the saved channel leaves out {counted(self._left_out, 'burst')}: past its limit of "
            "size, with another frame size, or without paths": self._left_out,
            f"the saved channel ends early, at a replay's limit of {_MOST_VALUES:,} values": is_cut,
        }
        self._saved = {
            "file": self._name,
            **dict(zip(("sequences", "steps", "taps"), responses.shape, strict=True)),
            "response_rate": response_rate,
            "warnings": [text for text, holds in warnings.items() if holds],
        }

    def close(self) -> None:
        self._output.close()

    def report(self) -> Mapping[str, Any]:
        return {"saved_channel": self._saved}


def _responses(
    soundings: list[_Sounding], taps: int, n: int, prefix: int
) -> tuple[Array, int, bool]:
    """The responses at unit mean power, their number in a frame, and whether some did not fit."""
    # A burst's own CFO includes the mean Doppler of its moment, which belongs to the channel.
    centres = np.pad([each.centre for each in soundings], _NEIGHBOURS, "symmetric")
    carriers = np.median(sliding_window_view(centres, 2 * _NEIGHBOURS + 1), axis=1)
    if np.ptp(carriers) < max(_STEADY, *(_fastest(each.paths, 0.0) for each in soundings)):
        carriers[:] = centres.mean()  # Fading explains so small a move, so the carrier is steady.
    shifts = [each.offset - carrier for each, carrier in zip(soundings, carriers, strict=True)]
    fastest = max(_fastest(s.paths, shift) for s, shift in zip(soundings, shifts, strict=True))
    per_frame = min(max(2, math.ceil(_PER_CYCLE * fastest * (n + prefix) / n)), _MOST_PER_FRAME)
    lengths = np.array([len(each.paths.gains) for each in soundings])
    fitting = (each for each in range(lengths.max(), 0, -1) if each in lengths or each == 1)
    frames = next(f for f in fitting if (lengths // f * f).sum() >= _COVERED * lengths.sum())
    steps, sequences = frames * per_frame, list[Array]()
    # The steps are centred on each frame's body, over which its paths were fitted.
    times = (np.arange(per_frame) - (per_frame - 1) / 2) * (n + prefix) / per_frame + (n - 1) / 2
    room = _MOST_VALUES // (steps * taps)
    for (paths, _), shift in zip(soundings, shifts, strict=True):
        if len(sequences) > room:
            break
        gains = paths.gains[: len(paths.gains) // frames * frames]
        moments = np.arange(len(gains))[:, None] * (n + prefix) + times
        turned = gains[:, None] * np.exp(-2j * np.pi / n * np.outer(times, paths.dopplers))
        turned *= np.exp(2j * np.pi * shift / n * moments)[..., None]
        by_tap = turned @ np.sinc(paths.delays[:, None] - np.arange(taps)).round(12)
        sequences += list(by_tap.reshape(-1, steps, taps).astype(np.complex64))
    responses = np.stack(sequences[:room])
    responses /= math.sqrt(taps * np.mean(np.abs(responses) ** 2, dtype=float))
    return responses, per_frame, len(sequences) > room


def _fastest(paths: dsp.Paths, shift: float) -> float:
    """The largest normalized Doppler of a path with a hundredth of the strongest one's power."""
    powers = np.mean(np.abs(paths.gains) ** 2, axis=0)
    return float(np.abs(shift - paths.dopplers[powers > 0.01 * powers.max()]).max())
