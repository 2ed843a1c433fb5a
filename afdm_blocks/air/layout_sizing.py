"""Choose the prefix, the guard and c1 for a channel's delay spread and Doppler."""

import math
from dataclasses import replace

from afdm_blocks.air.estimation.path_fit import DOPPLER_SHARE, MAX_DOPPLER
from afdm_blocks.air.format.layout import (
    DEFAULT_C1_INDEX,
    LEAST_C1_INDEX,
    Layout,
    default_guard,
    longest_guard,
    longest_prefix,
)
from afdm_blocks.checks import real

#: Symbols of prefix beyond the delay spread, for the pulse's tails and the receiver's timing.
_SPARE_PREFIX = 10
#: Symbols by which the pulse's tails widen the delay spread that the guard must cover.
_TAILS = 3


def sized_for(
    layout: Layout, spacing: float, delay_spread: float = 0.0, max_doppler: float = 0.0
) -> tuple[Layout, int]:
    """`layout` with the prefix and the guard that a channel needs, and the c1 index to go with it.

    Args:
        layout: Its other fields are kept.
        spacing: The subcarrier spacing Δf, in Hz.
        delay_spread: The maximum excess delay (not the RMS delay spread), in seconds.
        max_doppler: The largest Doppler shift of any path, of either sign, in Hz.

    Raises:
        ValueError: No frame of that size and spacing holds such a channel.

    >>> layout, c1_index = sized_for(Layout(), 15e3, delay_spread=5e-6, max_doppler=300)
    >>> layout.prefix, layout.guard, c1_index
    (30, 47, 2)
    """
    n, spacing = layout.n, real("spacing (Hz)", spacing, 1e-3, 1e7)
    doppler = real("the Doppler (Hz)", max_doppler, 0, 1e12) / spacing
    symbols = real("the delay spread (seconds)", delay_spread, 0, 1e12) * n * spacing
    spread = math.ceil(symbols - 1e-9)
    # The receiver tunes to the paths that are strong in the header, which may be the outermost.
    if 2 * doppler > MAX_DOPPLER:
        raise ValueError(
            f"a Doppler of {max_doppler:g} Hz is too much for a spacing of {spacing:g} Hz: "
            f"raise the spacing to {2 * max_doppler / MAX_DOPPLER:g} Hz or more"
        )

    def guard_at(k: int) -> int:
        return k * (spread + _TAILS + 1) - 1

    k = max(LEAST_C1_INDEX, math.ceil(2 * doppler / DOPPLER_SHARE))
    if guard_at(DEFAULT_C1_INDEX) <= default_guard(n):
        k = max(k, DEFAULT_C1_INDEX)
    most = min(longest_prefix(n), n // k - 3)
    if k * (spread + 1) - 1 > longest_guard(n) or spread + _TAILS > most:
        raise ValueError(
            f"a delay spread of {delay_spread:g} s is {spread:,} symbols, too many for frames of "
            f"{n} at c1 index {k}: lower the spacing, or check the unit (write it like 5us)"
        )
    prefix = min(max(Layout.prefix, spread + _SPARE_PREFIX), most)
    guard = min(max(default_guard(n), guard_at(k)), longest_guard(n))
    return replace(layout, prefix=prefix, guard=guard), k
