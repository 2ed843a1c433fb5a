"""A family of waveforms, such as AFDM or OTFS, which has one for each frame size."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from afdm_blocks.dsp.waveform.base import AnyWaveform
from afdm_blocks.parts.guard import fault, guarded
from afdm_blocks.parts.origin import Adaptor


@dataclass(frozen=True)
class Family:
    """Makes the waveform that a controller starts from.

    Attributes:
        source: A function or a class of `(n, prefix)`, or one waveform.
        tunable: Whether a controller may choose another waveform for each channel.
        daft: Whether it is a `Waveform` on the grid of c1, whose paths have windows to search.
    """

    name: str
    source: Callable[[int, int], AnyWaveform] | AnyWaveform
    tunable: bool = False
    daft: bool = False

    @property
    def has_c1(self) -> bool:
        """Whether c1 and c2 can be set and searched."""
        return self.tunable and self.daft

    @property
    def only(self) -> AnyWaveform | None:
        """The waveform, if there is just one."""
        return self.source if isinstance(self.source, AnyWaveform) else None

    def make(self, n: int, prefix: int) -> AnyWaveform:
        with guarded("waveform", self.source):
            made = self.source if isinstance(self.source, AnyWaveform) else self.source(n, prefix)
        return of_size(made, n, prefix, "waveform", self.source)


class OwnFamily(Family, Adaptor):
    """The family of a user's waveform."""


def of_size(made: Any, n: int, prefix: int, role: str, maker: Any) -> AnyWaveform:
    """`made`, if it is a waveform for these frames."""
    if not isinstance(made, AnyWaveform):
        raise fault(role, maker, f"gave {made!r:.60}, not a dsp.Waveform or a dsp.AnyWaveform")
    sizes = getattr(made, "n", None), getattr(made, "prefix", None)
    if sizes != (n, prefix):
        raise fault(
            role,
            maker,
            f"has n = {sizes[0]} and prefix {sizes[1]}, but the link has {n} and {prefix}: "
            "make it from the n and the prefix that it is given",
        )
    return made
