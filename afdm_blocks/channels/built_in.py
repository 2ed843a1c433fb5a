"""The built-in fading channels, on the taps of a standard's delay profile."""

import numpy as np

from afdm_blocks.channels.base import Model, check_delays
from afdm_blocks.channels.factory import Conditions, ModelFactory
from afdm_blocks.channels.fading import DelayLine, RandomDelayLine
from afdm_blocks.channels.standard_profiles import PROFILES, Standard
from afdm_blocks.channels.units import sample_rate
from afdm_blocks.channels.user_models import fixed
from afdm_blocks.checks import real
from afdm_blocks.dsp.propagation.paths import Paths

DEFAULT_DELAY_SPREAD = 300e-9
#: In samples.
_NTN_LONGEST_DELAY = 6


class StandardFactory(ModelFactory):
    random = fades = True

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


class Ntn3Tap(ModelFactory):
    """The powers of NTN-TDL-A at distinct random delays."""

    name = "ntn-3tap"
    random = fades = True

    def make(self, conditions: Conditions) -> Model:
        powers_db, offset = PROFILES["ntn-tdl-a"].powers_db, conditions.delay_offset
        conditions.check_fading(self.name, len(powers_db), 0)
        check_delays(_NTN_LONGEST_DELAY + offset, "lower delay_offset")
        return RandomDelayLine(_NTN_LONGEST_DELAY, offset, powers_db, conditions.scattering)


class Awgn(ModelFactory):
    name = "awgn"
    flat = True

    def make(self, conditions: Conditions) -> Model:
        return fixed(Paths([1], [0], [0]), conditions)
