"""The blind search: from occupied bands to rate and CFO hypotheses, and on to a decoded header."""

from collections.abc import Iterator

import numpy as np

from afdm_blocks.air.acquisition.acquirer import Acquirer
from afdm_blocks.air.acquisition.blind.band_and_symbol_rate import (
    DISTINCT,
    LIKELY,
    SURE,
    CyclicSpectrum,
    OccupiedBand,
    SpectrumScan,
    transform,
)
from afdm_blocks.air.acquisition.blind.down_converter import DownConverter
from afdm_blocks.air.acquisition.blind.hypothesis import (
    MIN_PERIOD,
    NEARBY,
    Hypothesis,
    SearchHints,
    same_rate,
)
from afdm_blocks.air.acquisition.blind.preamble_search import Detection, find_preambles
from afdm_blocks.air.acquisition.conditioning import conditioned
from afdm_blocks.air.acquisition.sample_buffer import SampleBuffer
from afdm_blocks.air.estimation.any_waveform import estimate_burst
from afdm_blocks.air.format.header import Header
from afdm_blocks.checks import Array

#: Samples from one search window to the next, and the length of a window.
HOP = 2**16
WINDOW = HOP + HOP // 4
#: A narrow band gets a window up to 2⁴ times as long, so that it holds 8,192 symbols.
_LONGEST = 4
_HOP_TIMES_WIDTH = 12288
#: Bands that are tried for each length of window.
_MOST_BANDS = 3
#: While the spectrum is unchanged, one window in this many is searched. It is not a power of two,
#: since the length of a burst often is.
_IDLE_WINDOWS = 11
#: After a change, a band with a symbol-rate line is searched in this many windows running.
_WATCHED_WINDOWS = 16
#: Fading paths make the timing wander, and so put an estimate of the rate off by up to this share.
_WANDER = 500e-6
#: Relative errors of the symbol rate: one that is harmless, and the most that a header survives.
_HARMLESS, _WORST = 250e-6, 0.01
#: Symbols that the rate is estimated from.
_SYMBOLS = 2**15


class BandSearch:
    """Searches one continuous stream, a `HOP` at a time."""

    def __init__(self, history: SampleBuffer) -> None:
        self._history = history
        self._bands: list[list[OccupiedBand]] = [[] for _ in range(_LONGEST + 1)]
        self._examined: SpectrumScan | None = None
        self._changed_at = 0
        self._watched_until = [0] * len(self._bands)

    def due(self, spectrum_scan: SpectrumScan) -> bool:
        """Whether the latest `WINDOW` is worth searching. If so, its bands are noted for `scan`."""
        stop = self._history.stop
        if self._examined is None or spectrum_scan.differs(self._examined):
            self._changed_at = stop
        awake = [
            stop <= max(until, self._changed_at + (HOP << n))
            or not stop % (_IDLE_WINDOWS * HOP << n)
            for n, until in enumerate(self._watched_until)
        ]
        if not any(awake):
            return False
        self._examined = spectrum_scan
        for band in spectrum_scan.bands:
            lengths = (n for n in range(_LONGEST) if (HOP << n) * band.width >= _HOP_TIMES_WIDTH)
            noted = self._bands[length := next(lengths, _LONGEST)]
            distinct = not length or band.height > DISTINCT
            if awake[length] and distinct and not any(band.like(each) for each in noted):
                noted.append(band)
                noted.sort(key=lambda each: -each.share)
                del noted[_MOST_BANDS:]
        return True

    def scan(self, hints: SearchHints, ending: bool) -> Iterator[Detection]:
        """The preambles in the bands that are due, or at the `ending` in all bands."""
        stop = self._history.stop
        for length, bands in enumerate(self._bands):
            hop = HOP << length
            if not bands or (stop % hop and not ending):
                continue
            self._bands[length] = []
            # A burst may begin before the window in which it stands out.
            samples = conditioned(self._history.read(stop - 7 * hop // 4, stop))
            scan = SpectrumScan(samples[-(WINDOW << length) :])
            spectrum, tried = transform(scan.samples), list[Hypothesis]()
            for band in bands:
                cyclic = CyclicSpectrum(spectrum, band.centre, band.width, scan.floor, scan.real)
                measured = _from_cyclic_lines(cyclic, hints)
                if measured and stop < self._changed_at + _WATCHED_WINDOWS * hop:
                    self._watched_until[length] = stop + hop
                # Multipath can cancel the line, and in a weak signal it does not show.
                fitting = [p for p in hints.periods if 0.5 < band.width * p < 2]
                for guess in (*measured, *(Hypothesis(period, band.centre) for period in fitting)):
                    if not any(_covers(each, guess) for each in tried):
                        tried.append(guess)
                        yield from find_preambles(samples, guess.period, guess.frequency)


def _from_cyclic_lines(cyclic: CyclicSpectrum, hints: SearchHints) -> list[Hypothesis]:
    """The hypotheses that a band's cyclic spectral lines suggest, the strongest first."""
    lines = [cyclic.strongest()] if hints.period is None else []
    lines = [each for each in lines if each.strength > SURE and each.period > 0.95 * MIN_PERIOD]
    lines += [each for each in map(cyclic.strongest, hints.periods) if each.strength > LIKELY]
    return [
        Hypothesis(hints.period or hints.rounded(p, _WANDER), cyclic.carrier(p)) for p, _ in lines
    ]


def _covers(tried: Hypothesis, guess: Hypothesis) -> bool:
    return same_rate(tried.period, guess.period) and tried.distance(guess.frequency) < NEARBY / 2


def refine_hypothesis(
    samples: Array, header: Header, hypothesis: Hypothesis, hints: SearchHints
) -> Hypothesis:
    """`hypothesis`, or another under which the burst in `samples` has a far higher SNR.

    A header can decode under a hypothesis that ruins the frames.
    """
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
            return estimate_burst(burst.samples, header).snr
    return 0.0
