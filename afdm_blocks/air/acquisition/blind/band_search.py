"""The blind search: from occupied bands to rate and CFO hypotheses, and on to a decoded header."""

from collections.abc import Iterator

from afdm_blocks.air.acquisition.blind.cyclostationarity import (
    LIKELY,
    SURE,
    CyclicSpectrum,
    transform,
)
from afdm_blocks.air.acquisition.blind.hypothesis import (
    MIN_PERIOD,
    NEARBY,
    Hypothesis,
    SearchHints,
    same_rate,
)
from afdm_blocks.air.acquisition.blind.preamble_search import Detection, find_preambles
from afdm_blocks.air.acquisition.blind.spectrum_scan import DISTINCT, OccupiedBand, SpectrumScan
from afdm_blocks.air.acquisition.conditioning import conditioned
from afdm_blocks.air.acquisition.sample_buffer import SampleBuffer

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
