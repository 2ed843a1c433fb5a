"""From a burst's samples to its frames: the clock's drift, the timing and the prefix window."""

import numpy as np

from afdm_blocks.air.acquisition import timing
from afdm_blocks.air.estimation.delay_profile import REACH, blur, pilot_echoes, window_shift
from afdm_blocks.air.estimation.path_fit import PathGrid
from afdm_blocks.air.format.header import Header
from afdm_blocks.air.format.preamble import PREAMBLE_LENGTH
from afdm_blocks.air.format.pulse import matched
from afdm_blocks.checks import Array

#: The timing tone is taken at its word if its line holds this share of it, and the drift is small.
_PURE, _SMALL = 0.9, 40e-6
#: Symbols of movement over a burst from one drift that is tried to the next, and the most tried.
_STEP, _TRIED = 0.25, 129
#: A drift that blurs the profile by no more than this above the least is as likely.
_AS_LIKELY = 0.35


def cut_frames(
    samples: Array, oversampling: int, header: Header, start: float, tones: Array, drift: float
) -> tuple[Array, float]:
    """The frames (frames, prefix + n), and the drift that they were cut with.

    Args:
        samples: Conditioned, from just before the burst.
        oversampling: Samples a symbol.
        header: The burst's.
        start: Where the lead has the burst begin, in symbols from the first sample.
        tones: The `timing_tones` of the samples.
        drift: As the tones have it.
    """
    layout = header.layout
    grid, count = PathGrid(layout.n, layout.prefix, header.c1_index), header.frames
    length = count * layout.frame_length

    def symbols(drift: float, late: float = 0.0) -> Array:
        # The lead has settled which symbol is which, at its middle. The tones refine the time.
        rough = start - drift * PREAMBLE_LENGTH / 2
        time = rough + (timing.symbol_time(tones, drift) - rough + 0.5) % 1 - 0.5 + late
        first = time + (PREAMBLE_LENGTH - REACH) / (1 - drift)
        return matched(samples, oversampling, first, drift, length + 2 * REACH)

    def frames(stream: Array, shift: int = 0) -> Array:
        return stream[REACH + shift :][:length].reshape(count, -1)

    stream = symbols(drift)
    echoes = pilot_echoes(frames(stream), grid)
    is_plain = abs(drift) < _SMALL and timing.line_share(tones, drift) > _PURE
    if not is_plain and abs(drift) <= timing.MAX_DRIFT:
        late = pilot_echoes(frames(symbols(drift, 0.5)), grid)
        if (likeliest := _likeliest(echoes, late, drift, length)) != drift:
            drift, stream = likeliest, symbols(likeliest)
            echoes = pilot_echoes(frames(stream), grid)
    return frames(stream, window_shift(echoes, grid)), drift


def _likeliest(on_time: Array, half_late: Array, told: float, length: int) -> float:
    """The drift that the delay profile shows: the tone's or none, unless it speaks against both."""
    most = min(timing.MAX_DRIFT, REACH / length)
    tried = np.linspace(-most, most, min(_TRIED, 2 * int(most * length / _STEP) + 3))
    drifts = np.concatenate([[told, 0], tried])
    blurs = blur(on_time, half_late, (drifts - told) * length)
    favoured = int(blurs[0] > blurs[1] + _AS_LIKELY / 4)
    return float(drifts[favoured if blurs[favoured] < blurs.min() + _AS_LIKELY else blurs.argmin()])
