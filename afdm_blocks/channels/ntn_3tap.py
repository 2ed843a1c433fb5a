"""The paper's channel."""

from afdm_blocks.channels.base import Model, check_delays
from afdm_blocks.channels.fading import RandomDelayLine
from afdm_blocks.channels.profiles import PROFILES
from afdm_blocks.channels.recipe import Conditions, Recipe

_LONGEST = 6


class Ntn3Tap(Recipe):
    """The powers of NTN-TDL-A at distinct random delays."""

    name = "ntn-3tap"
    random = scatters = True

    def make(self, conditions: Conditions) -> Model:
        powers_db, offset = PROFILES["ntn-tdl-a"].powers_db, conditions.delay_offset
        conditions.check_fading(self.name, len(powers_db), 0)
        check_delays(_LONGEST + offset, "lower delay_offset")
        return RandomDelayLine(_LONGEST, offset, powers_db, conditions.scattering)
