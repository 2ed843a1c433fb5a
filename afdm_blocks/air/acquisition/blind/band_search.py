"""The search itself: from bands to symbol rates and carriers, and on to a header that is read."""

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

#: Samples from one look to the next, and those that a look covers.
HOP = 2**16
WINDOW = HOP + HOP // 4
#: A narrow band is looked at over up to 2⁴ times as many, so that they hold 8,192 symbols.
_LONGEST = 4
_HOP_TIMES_WIDTH = 12288
#: Bands of each length of look that are tried.
_MOST_BANDS = 3
#: While the spectrum stays the same, one look in so many is taken. Bursts are often a power of
#: two long, so it is none.
_IDLE_LOOKS = 11
#: Looks after a change for which a signal that shows symbols is watched without a pause.
_PATIENCE = 16
#: Fading paths make the timing wander, and so put an estimate of the rate off by up to this share.
_WANDER = 500e-6


class BandSearch:
    """Looks through one unbroken stream, a `HOP` at a time."""

    def __init__(self, history: SampleBuffer) -> None:
        self._history = history
        self._bands: list[list[OccupiedBand]] = [[] for _ in range(_LONGEST + 1)]
        self._examined: SpectrumScan | None = None
        self._changed_at = 0
        self._watched_until = [0] * len(self._bands)

    def due(self, survey: SpectrumScan) -> bool:
        """Whether the latest `WINDOW` is worth a look. If so, its bands are noted for `scan`."""
        stop = self._history.stop
        if self._examined is None or survey.differs(self._examined):
            self._changed_at = stop
        awake = [
            stop <= max(until, self._changed_at + (HOP << n)) or not stop % (_IDLE_LOOKS * HOP << n)
            for n, until in enumerate(self._watched_until)
        ]
        if not any(awake):
            return False
        self._examined = survey
        for band in survey.bands:
            lengths = (n for n in range(_LONGEST) if (HOP << n) * band.width >= _HOP_TIMES_WIDTH)
            noted = self._bands[length := next(lengths, _LONGEST)]
            distinct = not length or band.height > DISTINCT
            if awake[length] and distinct and not any(band.like(each) for each in noted):
                noted.append(band)
                noted.sort(key=lambda each: -each.share)
                del noted[_MOST_BANDS:]
        return True

    def scan(self, clues: SearchHints, ending: bool) -> Iterator[Detection]:
        """The leads in the bands whose turn it is: at the `ending`, in all."""
        stop = self._history.stop
        for length, bands in enumerate(self._bands):
            hop = HOP << length
            if not bands or (stop % hop and not ending):
                continue
            self._bands[length] = []
            # A burst may begin before the stretch in which it stands out.
            samples = conditioned(self._history.read(stop - 7 * hop // 4, stop))
            survey = SpectrumScan(samples[-(WINDOW << length) :])
            spectrum, tried = transform(survey.samples), list[Hypothesis]()
            for band in bands:
                cycles = CyclicSpectrum(
                    spectrum, band.centre, band.width, survey.floor, survey.real
                )
                shown = _shown(cycles, clues)
                if shown and stop < self._changed_at + _PATIENCE * hop:
                    self._watched_until[length] = stop + hop
                # Multipath can cancel the line, and in a weak signal it does not show.
                fitting = [p for p in clues.periods if 0.5 < band.width * p < 2]
                for guess in (*shown, *(Hypothesis(period, band.centre) for period in fitting)):
                    if not any(_covers(each, guess) for each in tried):
                        tried.append(guess)
                        yield from find_preambles(samples, guess.period, guess.frequency)


def _shown(cycles: CyclicSpectrum, clues: SearchHints) -> list[Hypothesis]:
    """Where the lines of a band put a signal, the strongest first."""
    lines = [cycles.strongest()] if clues.period is None else []
    lines = [each for each in lines if each.strength > SURE and each.period > 0.95 * MIN_PERIOD]
    lines += [each for each in map(cycles.strongest, clues.periods) if each.strength > LIKELY]
    return [
        Hypothesis(clues.period or clues.rounded(p, _WANDER), cycles.carrier(p)) for p, _ in lines
    ]


def _covers(tried: Hypothesis, guess: Hypothesis) -> bool:
    return same_rate(tried.period, guess.period) and tried.distance(guess.frequency) < NEARBY / 2
