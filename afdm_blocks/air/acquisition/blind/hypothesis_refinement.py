"""Checks a hypothesis on a whole burst, as a header can decode under one that ruins the frames."""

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

#: Relative errors of the symbol rate: one that is harmless, and the most that a header survives.
_HARMLESS, _WORST = 250e-6, 0.01
#: Symbols that the rate is estimated from.
_SYMBOLS = 2**15


def refine_hypothesis(
    samples: Array, header: Header, hypothesis: Hypothesis, hints: SearchHints
) -> Hypothesis:
    """`hypothesis`, or another under which the burst in `samples` has a far higher SNR."""
    spectrum = transform(conditioned(samples[: round(_SYMBOLS * hypothesis.period)]))
    rivals = [
        *_other_rates(spectrum, hypothesis, hints),
        *_other_carriers(spectrum, hypothesis, hints),
    ]
    if not rivals:
        return hypothesis
    scores = {each: _snr(samples, header, each) for each in (hypothesis, *rivals)}
    scores[hypothesis] *= 1.5
    return max(scores, key=scores.__getitem__)


def _other_rates(
    spectrum: Array, hypothesis: Hypothesis, hints: SearchHints
) -> Iterator[Hypothesis]:
    """Nearby symbol rates to try. Beating paths put false spectral lines beside the true one."""
    if hints.period is not None:
        return
    period = hypothesis.period
    line = CyclicSpectrum(spectrum, hypothesis.centre, 1 / period, 0.0).strongest(period, _WORST)
    measured = [hints.rounded(line.period)] if line.strength > SURE else []
    for other in sorted({*hints.likely, *hints.usual, *measured}):
        if same_rate(other, period, _WORST) and not same_rate(other, period, _HARMLESS):
            yield hypothesis._replace(period=other)


def _other_carriers(
    spectrum: Array, hypothesis: Hypothesis, hints: SearchHints
) -> Iterator[Hypothesis]:
    """Carriers to try one symbol rate away: the roll-off of a signal there has the same header."""

    def power(at: Hypothesis) -> float:
        first = round((at.centre - 0.25 / at.period) * len(spectrum))
        core = np.roll(spectrum, -first)[: round(0.5 / at.period * len(spectrum))]
        return float(np.vdot(core, core).real)

    for side in (1, -1):
        frequency = hypothesis.frequency + side / hypothesis.period
        other = hypothesis._replace(frequency=(frequency + 0.5) % 1 - 0.5)
        if hints.allow(other) and power(other) > 1.3 * power(hypothesis):
            yield other


def _snr(samples: Array, header: Header, hypothesis: Hypothesis) -> float:
    """The SNR of the burst's pilots, which decides between hypotheses."""
    dc = complex(samples.mean(dtype=np.complex128))
    centred = DownConverter(hypothesis, 2, dc).whole(samples)
    acquirer, padded = Acquirer(2), np.pad(centred, (0, round(2 * _WORST * len(centred))))
    for heard, burst in [*acquirer.feed(padded), *acquirer.finish()]:
        if heard == header and burst is not None:
            return estimate_channel(burst.samples, header.layout, header.c1_index).snr
    return 0.0
