"""Many draws of a model at once."""

import itertools

from afdm_blocks.channels.base import Model, checked_draw
from afdm_blocks.channels.fading import DelayLine
from afdm_blocks.dsp.draws import generator, generators
from afdm_blocks.dsp.mixed_paths import MixedPaths


def checked_draws(model: Model, seed: int, numbers: range) -> list[MixedPaths]:
    """Those draws of the stream, a row each, in runs that have equally many paths."""
    if isinstance(model, DelayLine) and type(model).draw is DelayLine.draw:
        return [model._draws(generators(seed, "paths", numbers))]
    draws = (checked_draw(model, generator(seed, "paths", number), number) for number in numbers)
    return [MixedPaths.of(list(run)) for _, run in itertools.groupby(draws, len)]
