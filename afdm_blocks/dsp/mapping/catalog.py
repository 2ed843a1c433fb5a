"""The constellations by name."""

from typing import Any

import numpy as np

from afdm_blocks.dsp.mapping.constellation import Constellation
from afdm_blocks.dsp.mapping.qam import ORDERS, as_constellation
from afdm_blocks.parts.catalog import Catalog
from afdm_blocks.parts.guard import fault, guarded
from afdm_blocks.parts.origin import is_built_in, name_of


def _adapt(source: Any) -> Constellation:
    with guarded("constellation", source):
        made = source() if callable(source) else source
    if not isinstance(made, Constellation):
        return Constellation(made, name_of(source) if callable(source) else None)
    if not is_built_in(made) and (changed := _METHODS & vars(type(made)).keys()):
        raise fault(
            "constellation",
            made,
            f"has its own {min(changed)}, but a receiver gets only the points: "
            "swap the mapper or the sink for a block of your own",
        )
    return made


_METHODS = {"map", "decide", "llrs", "posterior"}


def _on_rings(name: str, *rings: tuple[float, float, list[int]]) -> Constellation:
    """Each ring is its radius, its first angle in degrees, and its labels anticlockwise."""
    points = np.empty(sum(len(labels) for _, _, labels in rings), np.complex128)
    for radius, first, labels in rings:
        turns = first / 360 + np.arange(len(labels)) / len(labels)
        points[labels] = radius * np.exp(2j * np.pi * turns)
    return Constellation(points, name)


#: The rings and labels are DVB-S2's, with the radii of its code rate 3/4.
CONSTELLATIONS = Catalog(
    "constellation",
    {
        "bpsk": Constellation([1, -1], "BPSK"),
        "qpsk": as_constellation(4),
        "8psk": _on_rings("8-PSK", (1, 0, [1, 0, 4, 6, 2, 3, 7, 5])),
        "16apsk": _on_rings(
            "16-APSK",
            (1, 45, [12, 14, 15, 13]),
            (2.85, 15, [4, 0, 8, 10, 2, 6, 7, 3, 11, 9, 1, 5]),
        ),
        "32apsk": _on_rings(
            "32-APSK",
            (1, 45, [17, 21, 23, 19]),
            (2.84, 15, [16, 0, 1, 5, 4, 20, 22, 6, 7, 3, 2, 18]),
            (5.27, 0, [24, 8, 25, 9, 13, 29, 12, 28, 30, 14, 31, 15, 11, 27, 10, 26]),
        ),
        **{f"{order}qam": as_constellation(order) for order in ORDERS},
    },
    _adapt,
)
