"""Many draws of a model at once."""

import itertools

from afdm_blocks.channels.base import Model, checked_draw
from afdm_blocks.channels.fading import DelayLine
from afdm_blocks.channels.importance_sampling import DeepFades
from afdm_blocks.dsp.propagation.mixed_paths import MixedPaths
from afdm_blocks.dsp.propagation.random_streams import generator, generators
from afdm_blocks.parts.origin import is_built_in


def checked_draws(model: Model, seed: int, numbers: range) -> list[MixedPaths]:
    """Those draws of the stream, a row each, in runs that have equally many paths."""
    if isinstance(model, DelayLine | DeepFades) and is_built_in(model):
        return [model._draws(generators(seed, "paths", numbers))]
    draws = (checked_draw(model, generator(seed, "paths", number), number) for number in numbers)
    return [MixedPaths.of(list(run)) for _, run in itertools.groupby(draws, len)]
