"""Bits to symbols, and symbols back to bits or LLRs."""

import numpy as np

from afdm_blocks import dsp
from afdm_blocks.blocks.stamps import PER_FRAME, stamped_constellation
from afdm_blocks.checks import Array, finite
from afdm_blocks.dsp.mapping.qam import as_constellation
from afdm_blocks.dsp.mapping.soft_demapper import raised_variances, scatter_variances
from afdm_blocks.kinds import BITS, LLRS, SYMBOLS
from afdm_blocks.parts.origin import overridable
from afdm_blocks.runtime import Block, Frames


class QamMapper(Block):
    """Gray-coded square QAM of unit mean energy, as `dsp.Qam` defines it. It stamps `qam`.

    Args:
        order: 4, 16, 64 or 256; or a `dsp.Constellation`, which is stamped as `constellation`.

    Attributes:
        constellation: The one that it maps to.

    >>> from afdm_blocks.testing import run_block
    >>> run_block(QamMapper(4), [[0, 1]]).data.round(2)
    array([[0.71-0.71j]], dtype=complex64)
    """

    inputs = {"bits": BITS}
    outputs = {"symbols": SYMBOLS}
    stateless = True
    per_frame_tags = True

    def __init__(self, order: int | dsp.Constellation = 4) -> None:
        self.constellation = as_constellation(order)

    def prepare(self) -> None:
        self.constellation.map([0] * self.constellation.bits)

    def process(self, bits: Frames) -> Frames:
        return bits.with_data(self.constellation.map(bits.data)).with_tags(
            **self.constellation.tags()
        )


class Demapper(Block):
    """The inverse of `QamMapper`, for the constellation that is stamped on the frames.

    Args:
        soft: Give exact LLRs, ln P(0)/P(1), from the equalizer's variances. The output is then
            `llrs` and not `bits`. For an equalizer that gives none, each frame's variance is
            estimated from how its symbols scatter, and is at least the noise over the paths' power.
        cautious: Raise the variances of a frame whose symbols scatter more than they allow, as
            under an unmodelled impairment.

    >>> from afdm_blocks.testing import run_block
    >>> run_block(Demapper(), [[0.6 - 0.9j]], tags={"qam": 4}).data
    array([[0, 1]], dtype=uint8)
    """

    inputs = {"symbols": SYMBOLS}
    stateless = True
    per_frame_tags = PER_FRAME

    def __init__(self, soft: bool = False, *, cautious: bool = False) -> None:
        self._soft, self._cautious = soft, cautious
        self.outputs = {"llrs": LLRS} if soft else {"bits": BITS}

    @overridable
    def cautious(self) -> bool:
        return self._cautious

    def prepare(self) -> None:
        dsp.Qam().decide([1])
        dsp.Qam().llrs([1], 1)
        if self._soft:
            dsp.Qam().squared_distances([1])

    def process(self, frames: Frames) -> Frames:
        qam, symbols = stamped_constellation(frames), finite("symbols", frames.data)
        columns = dict(frames.columns)
        columns.pop("variances", None)
        if not self._soft:
            return Frames(frames.index, qam.decide(symbols), frames.tags, columns)
        llrs = qam.llrs(symbols, error_variances(frames, self._cautious))
        return Frames(frames.index, llrs, frames.tags, columns)


def error_variances(frames: Frames, cautious: bool) -> Array:
    """The variances of the symbols' errors: the equalizer's, or else an estimate."""
    points = stamped_constellation(frames)
    if (variances := frames.columns.get("variances")) is not None:
        if variances.shape[1:] not in (frames.data.shape[1:], (1,), ()):
            raise ValueError(
                f"the frames have {frames.data.shape[1]} symbols but {variances.shape[1]} "
                "'variances': a block that drops symbols must cut that column too, and a link "
                "with an estimator has pilots of its own"
            )
        return raised_variances(points, frames.data, variances) if cautious else variances
    if "gains" not in frames.columns or "noise_var" not in frames.tags:
        raise ValueError("LLRs need a 'variances' column: the equalizer stamps it")
    power = (np.abs(frames.columns["gains"]) ** 2).sum(axis=-1)
    power = power.sum(axis=1).mean(axis=1) if power.ndim > 1 else power  # Of a stream
    least = np.minimum(frames.tags["noise_var"] / np.maximum(power, 1e-30), 1e30)
    return scatter_variances(points, frames.data, least)
