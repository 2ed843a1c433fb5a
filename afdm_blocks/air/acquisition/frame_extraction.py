"""Extract a burst's frames: choose the SFO, matched-filter, and place the FFT window."""

import numpy as np

from afdm_blocks.air.acquisition import timing
from afdm_blocks.air.estimation.delay_profile import (
    REACH,
    misalignment_cost,
    pilot_responses,
    window_shift,
)
from afdm_blocks.air.estimation.path_fit import PathGrid
from afdm_blocks.air.format.header import Header
from afdm_blocks.air.format.preamble import PREAMBLE_LENGTH
from afdm_blocks.air.format.pulse import matched
from afdm_blocks.checks import Array

#: The timing tone's SFO is trusted if its line holds this fraction of the power, and it is small.
_MIN_COHERENCE, _SMALL_DRIFT = 0.9, 40e-6
#: The step between candidate SFOs, in symbols of drift over a burst, and the most candidates.
_STEP, _MAX_CANDIDATES = 0.25, 129
#: A candidate whose `misalignment_cost` is within this of the minimum counts as equally likely.
_COST_MARGIN = 0.35


def cut_frames(
    samples: Array, oversampling: int, header: Header, start: float, tones: Array, drift: float
) -> tuple[Array, float]:
    """Return the frames (frames, prefix + n), and the SFO that they were resampled with.

    Args:
        samples: Conditioned samples, from just before the burst.
        oversampling: Samples per symbol.
        header: The burst's header.
        start: The burst's start according to the preamble, in symbols from the first sample.
        tones: The `timing_tones` of the samples.
        drift: The SFO estimated from the tones.
    """
    layout = header.layout
    grid, count = PathGrid(layout.n, layout.prefix, header.c1_index), header.frames
    length = count * layout.frame_length

    def symbols(drift: float, late: float = 0.0) -> Array:
        # The preamble gives the integer timing, at its middle, and the tones give the fraction.
        rough = start - drift * PREAMBLE_LENGTH / 2
        time = rough + (timing.symbol_time(tones, drift) - rough + 0.5) % 1 - 0.5 + late
        first = time + (PREAMBLE_LENGTH - REACH) / (1 - drift)
        return matched(samples, oversampling, first, drift, length + 2 * REACH)

    def frames(stream: Array, shift: int = 0) -> Array:
        return stream[REACH + shift :][:length].reshape(count, -1)

    stream = symbols(drift)
    responses = pilot_responses(frames(stream), grid)
    is_trusted = abs(drift) < _SMALL_DRIFT and timing.line_fraction(tones, drift) > _MIN_COHERENCE
    if not is_trusted and abs(drift) <= timing.MAX_DRIFT:
        late = pilot_responses(frames(symbols(drift, 0.5)), grid)
        if (likeliest := _likeliest(responses, late, drift, length)) != drift:
            drift, stream = likeliest, symbols(likeliest)
            responses = pilot_responses(frames(stream), grid)
    return frames(stream, window_shift(responses, grid)), drift


def _likeliest(on_time: Array, half_late: Array, measured: float, length: int) -> float:
    """The SFO that best aligns the delay profile. The measured one and 0 are preferred."""
    most = min(timing.MAX_DRIFT, REACH / length)
    candidates = np.linspace(-most, most, min(_MAX_CANDIDATES, 2 * int(most * length / _STEP) + 3))
    drifts = np.concatenate([[measured, 0], candidates])
    costs = misalignment_cost(on_time, half_late, (drifts - measured) * length)
    favoured = int(costs[0] > costs[1] + _COST_MARGIN / 4)
    return float(
        drifts[favoured if costs[favoured] < costs.min() + _COST_MARGIN else costs.argmin()]
    )
