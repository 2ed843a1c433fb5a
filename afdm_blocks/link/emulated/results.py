"""What the emulated link reports."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from afdm_blocks import blocks, dsp
from afdm_blocks.runtime import Frames
from afdm_blocks.runtime.frames import with_shared_tags


class BerSink(blocks.BerSink):
    """The link's sink, which also reports the chirp rates of the last frame.

    A flowgraph names a block after its class, so this one keeps the name of its base.
    """

    _rates: Mapping[str, float] = {}

    def process(self, frames: Frames) -> None:
        super().process(frames)
        tags = with_shared_tags(frames[-1:]).tags
        self._rates = {name: tags[name] for name in ("c1", "c2") if name in tags}

    def report(self) -> Mapping[str, Any]:
        return {**super().report(), **self._rates}


@dataclass(frozen=True)
class Result:
    """The counts of a run, so far or in all. A rate is None while there are no frames.

    Attributes:
        evm: RMS error of the unbiased symbols, as a ratio.
        predicted_ber: What the equalizer's variances imply for the same frames.
        draws: Channel realizations that the frames went through.
        changes: Changes of settings that were made while it ran.
        seconds: Without start-up and compilation.
        samples_per_second: Prefixes included.
        fer: The share of frames with an error.
        c1, c2: The chirp rates of the last frame, where it had any.
        raw_ber: With a code: the BER before decoding. The other counts are after it.
        goodput: With a code: the information bits of right frames, a second on the air.
        turbo_rounds: With `turbo`: the mean number that a frame took.
        extra: What else a sink of your own reports. Each key is an attribute too.
    """

    frames: int = 0
    bits: int = 0
    bit_errors: int = 0
    ber: float | None = None
    predicted_ber: float | None = None
    frame_errors: int = 0
    frames_lost: int = 0
    evm: float | None = None
    draws: int = 0
    changes: int = 0
    seconds: float = 0.0
    samples_per_second: float = 0.0
    interrupted: bool = False
    fer: float | None = None
    c1: float | None = None
    c2: float | None = None
    extra: Mapping[str, Any] = field(default_factory=dict, hash=False)
    raw_ber: float | None = None
    goodput: float | None = None
    turbo_rounds: float | None = None

    @classmethod
    def from_report(cls, report: Mapping[str, Any]) -> Self:
        if report.get("frames") and "frame_errors" in report:
            report = {"fer": report["frame_errors"] / report["frames"], **report}
        names = {each.name for each in fields(cls)} - {"extra"}
        extra = {key: value for key, value in report.items() if key not in names}
        return cls(**{key: report[key] for key in names & report.keys()}, extra=extra)

    def as_dict(self) -> dict[str, Any]:
        """Every count by name, `extra` among them."""
        counts = asdict(self)
        extra = counts.pop("extra")
        return {**counts, **extra}

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            if name not in vars(self).get("extra", ()):
                raise AttributeError(f"the result has no {name!r}")
            return self.extra[name]


class Tuned(NamedTuple):
    """The controller's choice for frame 0.

    For "ep" the predicted BER is that of "mmse". It is None for an equalizer of your own that is
    not `predictable`.
    """

    paths: dsp.Paths
    tuning: dsp.Tuning
    predicted_ber: float | None
    seconds: float
