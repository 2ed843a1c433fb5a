"""Channels that fade on the taps of a standard's delay profile."""

import numpy as np

from afdm_blocks.channels.base import Model, check_delays
from afdm_blocks.channels.fading import DelayLine
from afdm_blocks.channels.profiles import Standard
from afdm_blocks.channels.recipe import Conditions, Recipe
from afdm_blocks.channels.units import sample_rate
from afdm_blocks.checks import real

DEFAULT_DELAY_SPREAD = 300e-9


class Tapped(Recipe):
    random = scatters = True

    def __init__(self, name: str, profile: Standard) -> None:
        self.name, self._profile, self.scales = name, profile, profile.normalized

    def make(self, conditions: Conditions) -> Model:
        profile, spread = self._profile, conditions.delay_spread
        rays = int(profile.line_of_sight)
        conditions.check_fading(self.name, len(profile.delays), rays)
        spread = DEFAULT_DELAY_SPREAD if spread is None else spread
        unit = real("delay_spread (seconds)", spread, 0, 10) if self.scales else 1e-9
        rate = sample_rate(conditions.n, conditions.spacing)
        delays = np.array(profile.delays) * unit * rate + conditions.delay_offset
        causes = "delay_spread (it is in seconds), " if self.scales else ""
        check_delays(delays.max(), f"lower {causes}delay_offset or the sample rate n·spacing")
        return DelayLine(delays, profile.powers_db, conditions.scattering, rays)
