"""Fixed paths and user-defined channels, to which the fading settings do not apply."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np

from afdm_blocks.channels.base import Fixed, Model, check_delays, checked_draw
from afdm_blocks.channels.factory import Conditions, ModelFactory, check_shift
from afdm_blocks.channels.replay.model import Replayed
from afdm_blocks.dsp.propagation.paths import Paths
from afdm_blocks.parts.catalog import instance
from afdm_blocks.parts.origin import Adaptor, is_built_in, name_of

#: The number of realizations drawn to find the `reach` of a channel that does not state it.
_SAMPLE = 1000


class UserFactory(ModelFactory, Adaptor):
    """A `Model` or its class, a `dsp.Paths`, or a function from a generator to paths."""

    def __init__(self, source: Any) -> None:
        self.source, self.name = source, name_of(source)
        made = instance("channel", source)
        if isinstance(made, Paths):
            made = Fixed(made)
        elif not isinstance(made, Model) and not callable(made):
            raise ValueError(
                f"there is no channel {made!r:.60}: give a name, a CSV file, a channels.Profile, "
                "a channels.Model, a dsp.Paths, or a function from a random generator to paths"
            )
        self._made, self.random = made, getattr(made, "random", True)

    @cached_property
    def model(self) -> Model:
        made = self._made
        return made if isinstance(made, Model) and hasattr(made, "reach") else _Sampled(made)

    def make(self, conditions: Conditions) -> Model:
        if isinstance(self.model, Replayed):
            return self.model.moved(conditions)
        if not conditions.delay_offset and not conditions.scattering.common_shift:
            return self.model
        return _Sampled(
            _Moved(self.model, conditions), least=self.model.reach + int(conditions.delay_offset)
        )


def _moved(paths: Paths, conditions: Conditions) -> Paths:
    delays = paths.delays + conditions.delay_offset
    dopplers = paths.dopplers - conditions.scattering.common_shift
    check_delays(delays.max(), "lower delay_offset")
    check_shift(np.abs(dopplers).max(), "doppler_offset")
    return Paths(paths.gains, delays, dopplers)


def fixed(paths: Paths, conditions: Conditions) -> Fixed:
    """Those paths in every realization, with the offsets added."""
    return Fixed(_moved(paths, conditions))


class _Moved(Model):
    def __init__(self, model: Model, conditions: Conditions) -> None:
        self._model, self._conditions, self.random = model, conditions, model.random

    def draw(self, rng: np.random.Generator) -> Paths:
        return _moved(checked_draw(self._model, rng, None), self._conditions)


class _Sampled(Model, Adaptor):
    """A function or a model, whose `reach` is measured on sample realizations and is ≥ `least`."""

    def __init__(self, source: Any, least: int = 0) -> None:
        self.source, self.random = source, getattr(source, "random", True)
        rng = np.random.default_rng(0)
        draws = [checked_draw(self, rng, None) for _ in range(_SAMPLE if self.random else 1)]
        distinct = {paths.delays.tobytes(): paths for paths in draws}.values()
        self.reach = max(least, *(paths.reach for paths in distinct))
        self.path_count = max(map(len, draws))
        if self.random and not is_built_in(source):
            self._check(draws)

    def _check(self, draws: list[Paths]) -> None:
        again = checked_draw(self, np.random.default_rng(0), None)
        if not np.array_equal(again.gains, draws[0].gains):
            warnings.warn(
                f"the channel {name_of(self)} gives other paths for the same generator, so no two "
                "curves meet the same realizations: take all its randomness from its argument",
                stacklevel=2,
            )
        power = np.mean([np.sum(np.abs(paths.gains) ** 2, axis=-1).mean() for paths in draws])
        if not 0.8 < power < 1.25:
            warnings.warn(
                f"the channel {name_of(self)} has a mean power of {power:.3g}, and Eb/N0 is set "
                "for 1: scale its gains, unless that is meant",
                stacklevel=2,
            )

    def draw(self, rng: np.random.Generator) -> Paths:
        paths: Paths = (self.source.draw if isinstance(self.source, Model) else self.source)(rng)
        return paths
