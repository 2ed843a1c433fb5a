"""Checks of the options and tags that the front ends share."""

import json
from collections.abc import Mapping
from typing import Any

from afdm_blocks.checks import real

#: Samples in a source's batch, by default.
BATCH = 32768
#: No sample count or sample number is larger.
MAX_SAMPLES = 2**62


def hertz(name: str, value: Any) -> float | None:
    return None if value is None else real(f"{name} in Hz", value, 1e-3, 1e12)


def seconds(name: str, value: float | None) -> float | None:
    return None if value is None else real(f"{name} in seconds", value, 1e-3, 1e9)


def known(**figures: float | None) -> dict[str, float]:
    """The keyword arguments that are not None, for a report."""
    return {name: value for name, value in figures.items() if value is not None}


def air_json(air: Any) -> str:
    """The tag "air" as JSON, which is how it is stored and sent."""
    try:
        if not isinstance(air, Mapping):
            raise TypeError(f"got {type(air).__name__}")
        return json.dumps(dict(air), allow_nan=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"the tag 'air' must be a dict that JSON can hold: {error}") from None
