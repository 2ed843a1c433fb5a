"""One point of a sweep before it runs: its link, and how its stream is cut up."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from afdm_blocks import channels, dsp
from afdm_blocks.channels.files.text import read_lines
from afdm_blocks.checks import whole
from afdm_blocks.link import Link, Settings
from afdm_blocks.sweep.axes import FIELDS, HOLD, is_file
from afdm_blocks.sweep.intervals import Sampling

MAX_HOLD = 2**20

#: Settings whose effect the receiver is not told of, unless they have their default.
_UNTOLD = ("carrier_offset", "timing_offset", "clock_offset", "phase_noise", "clip", "csi")
#: A job holds about this many symbols, and at most so many draws. It then takes 0.1 to 1 s.
#: Stored work is reused only where it was cut the same way.
_JOB_SYMBOLS = 2**19
_JOB_DRAWS = 32
_JOB_SEARCHES = 4
#: Precision is not judged on fewer draws than this.
_LEAST_DRAWS = 128


@dataclass(frozen=True)
class Case:
    """All that a worker needs, so that it opens no file.

    Attributes:
        paths: The gains, delays and Dopplers of a channel that does not fade.
        digest: Of the text of the channel file, if there is one.
        unused: The settings that mean nothing here.
        unit: Frames that are counted together: a draw, where the channel fades.
        job_frames: Frames a job, a multiple of `unit`.
        least_frames: The point does not stop on precision before this.
        lead_in: Frames to send before a job's own, where one frame reaches into the next.
        unpredicted: What the predicted BER does not follow, if anything.
    """

    settings: Settings
    paths: tuple[tuple[Any, ...], ...] | None
    digest: str | None
    unused: frozenset[str]
    sampling: Sampling
    unit: int
    job_frames: int
    least_frames: int
    lead_in: int
    unpredicted: str | None

    @property
    def values(self) -> dict[str, Any]:
        """The settings as JSON has them."""
        each = {name: getattr(self.settings, name) for name in FIELDS}
        return {name: list(v) if isinstance(v, tuple) else v for name, v in each.items()}

    def link(self, **parts: Any) -> Link:
        """The link, with the arguments of `Link`."""
        model = None if self.paths is None else channels.Fixed(dsp.Paths(*self.paths))
        return Link(self.settings, model=model, **parts)


def digest(text: str) -> str:
    """What stands for a channel file in the stored settings."""
    return "sha256:" + hashlib.sha256(text.encode(errors="replace")).hexdigest()


class Cases:
    """Makes cases, and keeps the text of the channel files that they came from."""

    def __init__(self) -> None:
        self.files: dict[str, str] = {}

    def curve(
        self, values: Mapping[str, Any], unused: frozenset[str], ebn0: Iterable[float]
    ) -> list[Case]:
        """The cases that differ only in Eb/N0. A bad setting raises ValueError."""
        settings = Settings(**values)
        if (link := Link(settings, frames=None)).fading.channel.random:
            hold = _unit(link) if settings.hold is None else settings.hold
            settings = replace(settings, hold=whole("hold", hold, 1, MAX_HOLD))
            link = Link(settings, frames=1)
        name = values["channel"]
        if is_file(name) and name not in self.files:
            self.files[name] = "\n".join(read_lines(Path(name)))
        case = _case(link, unused, self.files.get(name))
        cases = []
        for each in ebn0:
            dsp.Qam(settings.qam).noise_var(each)
            cases.append(replace(case, settings=replace(settings, ebn0=each)))
        return cases


def _unit(link: Link) -> int:
    """Frames that are counted together, unless a hold is given: with pilots, a burst."""
    return link.air.layout.burst_frames if link.air else HOLD


def _case(link: Link, unused: frozenset[str], text: str | None) -> Case:
    s, fading = link.settings, link.fading
    untold = [
        f"the effect of {name}" for name in _UNTOLD if getattr(s, name) != FIELDS[name].default
    ]
    short = s.prefix is not None and s.prefix < _prefix_needed(s)
    untold += ["the effect of a short prefix"] * short

    paths, sampling = None, Sampling.DRAWS
    unit = link.hold if fading.channel.random else _unit(link)
    units = max(1, _JOB_SYMBOLS // (unit * fading.n))
    if fading.channel.random:
        searches = link.controller.tuner.chosen_method != "fixed" and (
            s.equalizer == "lc-bmmse" or s.controller == "hs-jcps"
        )
        units = min(units, _JOB_SEARCHES if searches else _JOB_DRAWS)
        least = _LEAST_DRAWS * unit
    else:
        fixed = fading.draw(0)
        paths = tuple(tuple(each.tolist()) for each in (fixed.gains, fixed.delays, fixed.dopplers))
        plain = len(fixed) == 1 and not (untold or fixed.reach or np.any(fixed.dopplers))
        sampling = Sampling.BITS if plain else Sampling.STREAM
        # The paths' phases turn, so the start of the stream may not be typical of it.
        least = unit if plain else max(_LEAST_DRAWS * unit, round(s.spacing))
    return Case(
        settings=s,
        paths=paths,
        digest=None if text is None else digest(text),
        unused=unused,
        sampling=sampling,
        unit=unit,
        job_frames=unit * units,
        least_frames=least,
        lead_in=unit * short,
        unpredicted="ep, which is not linear" if s.equalizer == "ep" else next(iter(untold), None),
    )


def _prefix_needed(settings: Settings) -> int:
    try:
        return Link(settings, frames=1, prefix=None).fading.prefix
    except ValueError:  # It is longer than a frame.
        return settings.subcarriers + 1
