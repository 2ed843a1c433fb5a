"""The constellations by name."""

from typing import Any

from afdm_blocks.dsp.constellation import Constellation
from afdm_blocks.dsp.qam import ORDERS, as_constellation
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
            f"has its own {min(changed)}, but a receiver is told only the points: "
            "swap the mapper or the sink for a block of your own",
        )
    return made


_METHODS = {"map", "decide", "llrs", "posterior"}

CONSTELLATIONS = Catalog(
    "constellation", {f"{order}qam": as_constellation(order) for order in ORDERS}, _adapt
)
