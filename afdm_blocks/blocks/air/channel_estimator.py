"""The blocks that handle the embedded pilots: channel estimation, and removal of their guard."""

import math
import statistics
import warnings
from collections import deque
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from afdm_blocks import dsp
from afdm_blocks.air.estimation.any_waveform import estimate_burst
from afdm_blocks.air.format.layout import MIN_N
from afdm_blocks.air.format.pilots import WAVEFORMS
from afdm_blocks.air.warm_up import warm_up
from afdm_blocks.blocks.air.burst_grouping import Grouper, stamped_header
from afdm_blocks.blocks.modem.compile_hints import CompileHints
from afdm_blocks.blocks.stamps import stamp_paths
from afdm_blocks.checks import Array, finite, rows, whole
from afdm_blocks.dsp.equalizers.catalog import EQUALIZERS, check_takes
from afdm_blocks.dsp.tuning.tuner import DEFAULT_BAND
from afdm_blocks.dsp.waveform.daft import AFDM
from afdm_blocks.kinds import SAMPLES, SYMBOLS
from afdm_blocks.parts.catalog import loaded
from afdm_blocks.runtime import Block, Frames

_SHOWN_PATHS = 8
#: Bursts that the SFO is estimated over. In one alone, fading can pass for a few ppm.
_SFO_BURSTS = 32


class ChannelEstimator(Block):
    """Fits paths to each burst's pilots, stamps them as the emulator does, and removes the pilots.

    It reports `snr_db`, the mean over the bursts, and `clock_offset` in ppm, the median of the
    latest. Of the latest burst it reports `carrier_offset` in subcarriers and `carrier_offset_hz`,
    `latest_snr_db`, `subcarriers`, `c1_index`, `path_count`, and the strongest `paths`, each with a
    `delay`, a `doppler` and a `power_db`. It stamps what it has `measured` in each burst: its own
    `snr_db`, `carrier_offset`, `carrier_offset_hz`, `clock_offset` and `path_count`.

    Args:
        equalizer: The equalizer that follows. Its name is stamped for the `Equalizer`. Bursts of
            a waveform that it is not for, as "one-tap" is only for OFDM, get "mmse".
        band: d, for "lc-bmmse", which keeps that whole band. None means 16.

    >>> from afdm_blocks.link import Link
    >>> block = ChannelEstimator()
    >>> mine = {"estimator": block}
    >>> link = Link(csi="estimated", channel="awgn", ebn0=20, frames=16, blocks=mine)
    >>> link.run("inline").bit_errors, block.report()["path_count"]
    (0, 1)
    """

    inputs = outputs = {"samples": SAMPLES}
    compile_hints = CompileHints()

    def __init__(self, equalizer: Any = "mmse", band: int | None = None) -> None:
        part = EQUALIZERS.find(equalizer := loaded(equalizer))
        if not (takes := [name for name in WAVEFORMS if name in (part.waveforms or WAVEFORMS)]):
            check_takes(part, AFDM)
        self._takes = takes
        part.check_frame_size(MIN_N, dsp.Qam())  # The smallest frame on the air.
        self._equalizer, self._fill = EQUALIZERS.label(equalizer), part.decides
        self._prunes = part.prunes
        self._band = DEFAULT_BAND if band is None else whole("band", band, 0, 4095)
        self._grouper = Grouper()
        self._bursts, self._snr_db, self._latest_db = 0, 0.0, 0.0
        self._clock: deque[float] = deque(maxlen=_SFO_BURSTS)
        self._latest: tuple[Mapping[str, Any], dsp.Paths] | None = None

    def prepare(self) -> None:
        warm_up(impaired=not self.compile_hints.may_pause)

    def process(self, frames: Frames) -> Iterator[Frames]:
        header = stamped_header(frames)
        layout = header.layout
        for burst in self._grouper.received(frames, header.frames):
            samples = finite("samples", rows("samples", burst.data, layout.frame_length))
            if not (is_taken := header.waveform in self._takes):
                warnings.warn(
                    f"the {self._equalizer} equalizer is for {' or '.join(self._takes)}, so the "
                    f"{header.waveform} bursts get mmse",
                    stacklevel=1,
                )
            channel = estimate_burst(samples, header, fill=self._fill and is_taken)
            if channel.snr:
                self._bursts += 1
                self._latest_db = 10 * math.log10(channel.snr)
                self._snr_db += (self._latest_db - self._snr_db) / self._bursts
                self._latest = (burst.tags, channel.paths)
                self._clock.append(burst.tags["clock_offset"])
            stamped = stamp_paths(burst.with_data(channel.samples), channel.paths).with_tags(
                noise_var=channel.noise_var,
                equalizer=self._equalizer if is_taken else "mmse",
                prunes=self._prunes and is_taken,
                filled=self._fill and is_taken,
                whole_band=min(self._band, layout.n - 1),
                measured={
                    "snr_db": self._latest_db if channel.snr else None,
                    **_carrier_offset(burst.tags, channel.paths),
                    "clock_offset": _clock_offset(burst.tags),
                    "path_count": len(channel.paths),
                },
            )
            yield stamped[: header.data_frames]

    def report(self) -> Mapping[str, Any]:
        if self._latest is None:
            return {}
        tags, paths = self._latest
        powers = _powers(paths)
        centre = float(powers @ paths.dopplers)
        shown = sorted(np.argsort(-powers)[:_SHOWN_PATHS], key=lambda p: paths.delays[p])
        return {
            "snr_db": self._snr_db,
            "latest_snr_db": self._latest_db,
            **_carrier_offset(tags, paths),
            "clock_offset": statistics.median(self._clock),
            "subcarriers": tags["n"],
            "c1_index": tags["header"]["c1_index"],
            "path_count": len(paths),
            "paths": [
                {
                    "delay": int(paths.delays[p] - paths.delays[shown[0]]),
                    "doppler": float(paths.dopplers[p] - centre),
                    "power_db": 10 * math.log10(max(powers[p], 1e-30)),
                }
                for p in shown
            ],
        }


def _powers(paths: dsp.Paths) -> Array:
    """Each path's share of the power."""
    powers = np.mean(np.abs(paths.gains) ** 2, axis=0)
    return np.asarray(powers / (powers.sum() or 1))


def _clock_offset(tags: Mapping[str, Any]) -> float | None:
    """The burst's SFO with what a blind search has corrected, or None if either is not known."""
    residual, correction = tags.get("clock_offset"), tags.get("clock_correction", 0.0)
    return None if residual is None or correction is None else residual + correction


def _carrier_offset(tags: Mapping[str, Any], paths: dsp.Paths) -> dict[str, float | None]:
    """The CFO that the synchronizer has removed, and the paths' mean Doppler with it."""
    offset = float(tags.get("carrier_offset", 0) - _powers(paths) @ paths.dopplers)
    rate = tags.get("symbol_rate")
    return {"carrier_offset": offset, "carrier_offset_hz": rate and offset * rate / tags["n"]}


class GuardRemover(Block):
    """Drops the positions of the pilot and its guard, from the symbols and from their `variances`.

    >>> from afdm_blocks import air
    >>> from afdm_blocks.testing import run_block
    >>> header = air.Header(layout=air.Layout()).to_dict()
    >>> run_block(GuardRemover(), [[1] * 256], tags={"header": header}).data.shape
    (1, 209)
    """

    inputs = outputs = {"symbols": SYMBOLS}
    stateless = True

    def process(self, frames: Frames) -> Frames:
        header, columns = stamped_header(frames), dict(frames.columns)
        places = header.frame_format.data
        if "variances" in columns:
            columns["variances"] = np.ascontiguousarray(columns["variances"][:, places])
        data = np.ascontiguousarray(rows("symbols", frames.data, header.layout.n)[:, places])
        return Frames(frames.index, data, frames.tags, columns)
