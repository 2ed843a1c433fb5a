"""Many channel realizations at once, a row each."""

import itertools

import numpy as np

from afdm_blocks.channels.base import Model, checked_draw
from afdm_blocks.channels.fading import DelayLine
from afdm_blocks.channels.importance_sampling import DeepFades
from afdm_blocks.dsp.propagation.paths import Paths
from afdm_blocks.dsp.propagation.random_streams import generator, generators
from afdm_blocks.parts.origin import is_built_in


def realization_rows(model: Model, seed: int, numbers: range) -> list[Paths]:
    """A link's realizations with those numbers, in runs that have equally many paths."""
    if isinstance(model, DelayLine | DeepFades) and is_built_in(model):
        return [model.draw_rows(generators(seed, "paths", numbers))]
    draws = (checked_draw(model, generator(seed, "paths", number), number) for number in numbers)
    return [_stacked(list(run)) for _, run in itertools.groupby(draws, len)]


def _stacked(rows: list[Paths]) -> Paths:
    arrays = zip(*((each.gains, each.delays, each.dopplers) for each in rows), strict=True)
    return Paths(*map(np.array, arrays))
