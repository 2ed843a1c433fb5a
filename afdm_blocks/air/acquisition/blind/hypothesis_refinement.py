"""A check of the spot on a whole burst. A header still reads at one that ruins the frames."""

from collections.abc import Iterator

import numpy as np

from afdm_blocks.air.acquisition.acquirer import Acquirer
from afdm_blocks.air.acquisition.blind.cyclostationarity import SURE, CyclicSpectrum, transform
from afdm_blocks.air.acquisition.blind.down_converter import DownConverter
from afdm_blocks.air.acquisition.blind.hypothesis import Hypothesis, SearchHints, same_rate
from afdm_blocks.air.acquisition.conditioning import conditioned
from afdm_blocks.air.estimation.estimator import estimate_channel
from afdm_blocks.air.format.header import Header
from afdm_blocks.checks import Array

#: Shares by which a rate may be wrong: with no harm, and with a header still read.
_HARMLESS, _WORST = 250e-6, 0.01
#: Symbols that the rate is estimated from.
_SYMBOLS = 2**15


def refine_hypothesis(
    samples: Array, header: Header, spot: Hypothesis, clues: SearchHints
) -> Hypothesis:
    """`spot`, or a rival at which the burst in `samples`, with that header, is far cleaner."""
    spectrum = transform(conditioned(samples[: round(_SYMBOLS * spot.period)]))
    rivals = [*_other_rates(spectrum, spot, clues), *_other_carriers(spectrum, spot, clues)]
    if not rivals:
        return spot
    scores = {each: _snr(samples, header, each) for each in (spot, *rivals)}
    scores[spot] *= 1.5
    return max(scores, key=scores.__getitem__)


def _other_rates(spectrum: Array, spot: Hypothesis, clues: SearchHints) -> Iterator[Hypothesis]:
    """Paths that beat put false lines beside the true one, so only the pilots can decide."""
    if clues.period is not None:
        return
    line = CyclicSpectrum(spectrum, spot.centre, 1 / spot.period, 0.0).strongest(
        spot.period, _WORST
    )
    shown = [clues.rounded(line.period)] if line.strength > SURE else []
    for period in sorted({*clues.likely, *clues.usual, *shown}):
        if same_rate(period, spot.period, _WORST) and not same_rate(period, spot.period, _HARMLESS):
            yield spot._replace(period=period)


def _other_carriers(spectrum: Array, spot: Hypothesis, clues: SearchHints) -> Iterator[Hypothesis]:
    """The roll-off of a signal a whole symbol rate away carries the same header."""

    def power(at: Hypothesis) -> float:
        first = round((at.centre - 0.25 / at.period) * len(spectrum))
        core = np.roll(spectrum, -first)[: round(0.5 / at.period * len(spectrum))]
        return float(np.vdot(core, core).real)

    for side in (1, -1):
        other = spot._replace(frequency=(spot.frequency + side / spot.period + 0.5) % 1 - 0.5)
        if clues.allow(other) and power(other) > 1.3 * power(spot):
            yield other


def _snr(samples: Array, header: Header, spot: Hypothesis) -> float:
    centred = DownConverter(spot, 2, complex(samples.mean(dtype=np.complex128))).whole(samples)
    acquirer, padded = Acquirer(2), np.pad(centred, (0, round(2 * _WORST * len(centred))))
    for heard, burst in [*acquirer.feed(padded), *acquirer.finish()]:
        if heard == header and burst is not None:
            return estimate_channel(burst.samples, header.layout, header.c1_index).snr
    return 0.0
