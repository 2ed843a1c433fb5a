"""Between Eb/N0 and the noise of a sample."""

import math
from typing import NamedTuple

from afdm_blocks import dsp
from afdm_blocks.checks import real


class Noise(NamedTuple):
    """For a link that sends `energy` for each data symbol, which Eb/N0 is charged for.

    Eb/N0 counts information bits, which are the share `rate` of those that the symbols carry.
    """

    constellation: dsp.Constellation
    energy: float = 1.0
    rate: float = 1.0

    def variance(self, ebn0: float) -> float:
        return self.constellation.noise_var(ebn0) * self.energy / self.rate

    def ebn0_of(self, esn0: float) -> float:
        """The Eb/N0 at which a data symbol has that SNR."""
        per_bit = 10 * math.log10(self.constellation.bits * self.rate / self.energy)
        return real("esn0", esn0, -50 + per_bit, 300) - per_bit

    def ebn0(self, variance: float) -> float:
        return round(-10 * math.log10(max(variance / self.variance(0), 1e-30)), 9) + 0.0
