"""One point of a sweep before it runs: its link, and how its stream is cut up."""

import copy
import hashlib
import json
import uuid
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from afdm_blocks import dsp
from afdm_blocks.channels.from_file import File
from afdm_blocks.channels.importance_sampling import DeepFades, obstacle
from afdm_blocks.channels.replay.model import Replayed
from afdm_blocks.checks import whole
from afdm_blocks.link import Link, Settings
from afdm_blocks.link.emulated.csi import CsiScheme
from afdm_blocks.link.emulated.link import QuietLink
from afdm_blocks.link.emulated.perfect_csi import PerfectCsi
from afdm_blocks.link.emulated.user_blocks import EDITS
from afdm_blocks.parts.catalog import Named
from afdm_blocks.parts.fingerprint import Fingerprint, fingerprint
from afdm_blocks.parts.origin import is_built_in, shown
from afdm_blocks.parts.parameters import SEPARATOR
from afdm_blocks.sweep.axes import DEEP_HOLD, FIELDS, HOLD, Axes, level
from afdm_blocks.sweep.intervals import Sampling

MAX_HOLD = 2**20

#: A stored record holds about this many symbols, and at most so many realizations.
#: Stored work is reused only where it was cut the same way.
_JOB_SYMBOLS = 2**19
_JOB_DRAWS = 32
_JOB_SEARCHES = 4
#: With a code, short realizations make up so many frames, which fill the decoder's lanes.
_JOB_WORDS = 256
#: Precision is not judged on fewer realizations than this.
_LEAST_DRAWS = 128
#: The blocks that tell a job where in the stream it is, and what to give in their place.
_KEPT_PLACES = {
    "source": '"after source"',
    "fading": 'channel=, or "after fading"',
}


class _CheckedLink(QuietLink):
    """The link of a job, whose settings the sweep has already looked into."""

    def __init__(self, settings: Settings, doppler: float | None, **changes: Any) -> None:
        self._doppler = doppler
        super().__init__(settings, **changes)

    def _make_csi(self, scheme: type[CsiScheme], first: int, realtime: bool) -> CsiScheme:
        csi = super()._make_csi(scheme, first, realtime)
        if self._doppler is not None:
            csi.doppler = self._doppler
        return csi

    def _check_tuning(self) -> None:
        pass

    def _warnings_of_settings(self) -> list[str]:
        return []


@dataclass(frozen=True, eq=False)
class Case:
    """One point of a sweep, with all that a worker needs, so that it opens no file.

    Attributes:
        settings: For the link, with users' parts and a file's paths in them.
        values: Each setting and parameter as JSON has it, with labels for users' parts.
        digests: By setting: of a channel file's text, and of each user's part.
        modules: The user's own, whose code must go with a job.
        unused: The settings that mean nothing here.
        sink: The options of the link's `BerSink`. None if the user has a sink in its place.
        unit: Frames that are counted together: a realization, where the channel fades.
        period: Units after which a replay repeats. A repeat is counted with its first pass.
        job_frames: Frames per record, a multiple of `unit`. A job makes one or several.
        least_frames: The point does not stop on precision before this.
        lead_in: Frames to send before a job's own, where one frame reaches into the next.
        unpredicted: The effect that the predicted BER cannot model, if any.
        random: Whether its channel realizations differ, as those of a replay do.
        has_plain_controller: Whether no block of the user's has a say in the tuning.
        doppler: The largest shift, for the controller. A ready-made model in `settings`
            no longer shows it, since that has the known offset in its paths.
        kin: A key that is equal for cases whose links are the same up to the equalizer. None for a
            case that shares no job, because its blocks start afresh in each.
        weighted: Whether it uses importance sampling, by `DeepFades`.
        bit_rate: The source's bits per second on the air.
        run: Tells one run of a sweep from another, between which a user's files may have changed.
    """

    settings: Settings
    values: Mapping[str, Any]
    digests: Mapping[str, str]
    modules: frozenset[str]
    unused: frozenset[str]
    sink: Mapping[str, Any] | None
    sampling: Sampling
    unit: int
    period: int | None
    job_frames: int
    least_frames: int
    lead_in: int
    unpredicted: str | None
    random: bool
    has_plain_controller: bool
    doppler: float | None
    kin: str | None = None
    weighted: bool = False
    bit_rate: float = 0.0
    run: str = ""

    @property
    def coded(self) -> bool:
        return self.settings.code is not None

    @property
    def identity(self) -> dict[str, Any]:
        """All that its counts depend on."""
        return identity(self.values, self.digests, self.unused, self.weighted)

    @property
    def curve(self) -> str:
        """Equal for the cases that differ only in their noise."""
        return key(self.identity | {"ebn0": None, "esn0": None})

    def link(self, **changes: Any) -> Link:
        """The link, with the arguments of `Link`."""
        return _CheckedLink(self.fresh_settings(), self.doppler, **changes)

    def fresh_settings(self) -> Settings:
        """With copies of the user's parts, which have seen no frame."""
        fresh = {}
        for role in ("equalizer", "controller", "code", "estimator", "amplifier", "blocks"):
            with suppress(Exception):  # What cannot be copied runs only in this process.
                fresh[role] = copy.deepcopy(getattr(self.settings, role))
        return replace(self.settings, **fresh)

    def __hash__(self) -> int:
        return hash(key(self.identity))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Case) and (self.run, self.identity) == (other.run, other.identity)


def identity(
    values: Mapping[str, Any], digests: Mapping[str, str], unused: frozenset[str], weighted: bool
) -> dict[str, Any]:
    """A point as a folder lists it, from those attributes of its `Case`."""
    idle = unused - FIELDS.keys()
    every = {**values, **digests, **({"deep_fades": True} if weighted else {})}
    return {name: value for name, value in every.items() if name not in idle}


def key(identity: Mapping[str, Any]) -> str:
    return json.dumps(identity, sort_keys=True)


def digest(text: str) -> str:
    """What stands for a channel file in the stored settings."""
    return "sha256:" + hashlib.sha256(text.encode(errors="replace")).hexdigest()


class Cases:
    """Makes the cases of a sweep, one curve at a time.

    Attributes:
        files: The text of the channel files that they came from, by name.
        warnings: Their links' warnings, without repeats.
        notes: Of the channels on which importance sampling was asked for in vain.
        fingerprints: Of each user's part, by its setting and label, from before any of them ran.
    """

    def __init__(self, axes: Axes, deep_fades: bool) -> None:
        self._deep_fades, self.run = deep_fades, uuid.uuid4().hex
        self.notes: dict[str, None] = {}
        self.files: dict[str, str] = {}
        self.warnings: dict[str, None] = {}
        self.fingerprints: dict[tuple[str, str], Fingerprint] = {
            (name, each): fingerprint(each.part)
            for name, values in axes.items()
            for each in values
            if isinstance(each, Named)
        }

    def curve(self, values: Mapping[str, Any], unused: frozenset[str], axes: Axes) -> list[Case]:
        """The cases that differ only in their noise. A bad setting raises ValueError."""
        link = QuietLink(frames=None, **values)
        weighted = self._deep_fades and not (reason := obstacle(link.fading.channel))
        if self._deep_fades and not weighted:
            name = shown(link.parts.channel.name)
            self.notes[f"Note: deep fades are not sampled on {name}, since {reason}."] = None
        if link.fading.channel.random:
            usual = DEEP_HOLD if weighted and not link.csi.burst_frames else _unit(link)
            hold = usual if values["hold"] is None else values["hold"]
            values = {**values, "hold": whole("hold", hold, 1, MAX_HOLD)}
            link = QuietLink(frames=1, **values)
        prints = {
            name: self.fingerprints[name, v] for name, v in values.items() if isinstance(v, Named)
        }
        digests = {name: each.digest for name, each in prints.items()}
        if isinstance(file := link.parts.channel, File):
            self.files.setdefault(file.name, file.text)
            digests["channel"] = digest(file.text)
        modules = frozenset(name for each in prints.values() for name in each.modules)
        plain = {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}
        case, cases = _case(link, plain, digests, modules, unused), []
        for each in axes[level(axes)]:
            noise: dict[str, Any] = {"ebn0": each, "esn0": None}
            if level(axes) == "esn0":
                noise = {"ebn0": round(link.csi.noise.ebn0_of(each), 9), "esn0": each}
            noise_var = link.csi.noise.variance(noise["ebn0"])
            settings = replace(case.settings, **noise)
            if weighted:
                # Down to the power at which about every tenth decision is wrong.
                deepest = 2 * noise_var / link.parts.constellation.least_distance**2
                deep = DeepFades(link.fading.channel, deepest)
                settings = replace(settings, channel=deep, doppler_offset=0.0, delay_offset=0.0)
            case = replace(case, settings=settings, values={**noise, **plain}, weighted=weighted)
            cases.append(replace(case, kin=_kin(case, link), run=self.run))
        self.warnings |= dict.fromkeys(link.warnings)
        return cases


def _kin(case: Case, link: Link) -> str | None:
    if not isinstance(link.csi, PerfectCsi) or case.lead_in or case.settings.blocks is not None:
        return None
    if link.parts.has_pilots:  # It shares with no other case, but a job may make several records.
        return key(case.identity)
    of_equalizer = ("equalizer", "rounds", "turbo")
    shared = {
        k: v for k, v in case.identity.items() if k.partition(SEPARATOR)[0] not in of_equalizer
    }
    # The default controller follows from the equalizer, and so do the widths and a job's length.
    return key({**shared, "tuning": [link.parts.equalizer.prunes, case.job_frames]})


def _unit(link: Link) -> int:
    """Frames that are counted together, unless a hold is given: a burst, or a replay's segment."""
    if link.csi.burst_frames:
        return link.csi.burst_frames
    fading = link.fading
    return min(fading.channel.hold_for(None, fading.n, fading.prefix) or HOLD, MAX_HOLD)


def _case(
    link: Link,
    values: Mapping[str, Any],
    digests: Mapping[str, str],
    modules: frozenset[str],
    unused: frozenset[str],
) -> Case:
    s, fading, parts = link.settings, link.fading, link.parts
    if not parts.channel.fades:
        s = replace(s, channel=fading.channel, doppler_offset=0.0, delay_offset=0.0)
    elif isinstance(parts.channel, File):
        s = replace(s, channel=parts.channel.profile(s.subcarriers, s.spacing, quiet=True))
    edits = {} if s.blocks is None else EDITS.find(s.blocks)
    if edits.get("sink") == []:
        raise ValueError("a sweep needs a sink: leave that place out, or give a block of your own")
    for place in edits.keys() & _KEPT_PLACES.keys():
        raise ValueError(f"a sweep needs its own {place}: give {_KEPT_PLACES[place]}")
    remembers = not all(block.stateless for each in edits.values() for block in each)

    replay = (
        fading.channel if isinstance(fading.channel, Replayed) and fading.channel.random else None
    )
    unit = link.hold if fading.channel.random else _unit(link)
    units = max(1, _JOB_SYMBOLS // (unit * fading.n))
    if fading.channel.random:
        slow = parts.controller.runs_search and (
            parts.equalizer.prunes or parts.controller.limited_by_band
        )
        draws = max(_JOB_DRAWS, _JOB_WORDS // unit) if parts.coded else _JOB_DRAWS
        units = min(units, _JOB_SEARCHES if slow else draws)
        sampling, least = Sampling.DRAWS, _LEAST_DRAWS * unit
        if replay:
            # Its start may not be typical of it, and neighbouring segments may be alike.
            least = max(least, replay.stretches * unit)
            sampling = Sampling.STREAM if replay.continuous else sampling
    elif parts.coded and _is_white(link):
        sampling, least = Sampling.FRAMES, _LEAST_DRAWS
    elif _errs_bit_by_bit(link):
        sampling, least = Sampling.BITS, unit
    else:
        # The paths' phases turn, so the start of the stream may not be typical of it.
        sampling, least = Sampling.STREAM, max(_LEAST_DRAWS * unit, round(s.spacing))
    return Case(
        settings=s,
        values=values,
        digests=digests,
        modules=modules,
        unused=unused,
        sink=None
        if edits.get("sink")
        else {"takes": next(iter(link.sink.inputs)), "length": link.frame_bits},
        sampling=sampling,
        unit=unit,
        period=replay.stretches if replay else None,
        job_frames=unit * units,
        least_frames=least,
        lead_in=unit if link.csi.is_prefix_short or remembers else 0,
        unpredicted=link.unpredicted,
        random=fading.channel.random,
        has_plain_controller=link.csi.has_controller
        and not any(p.endswith(("fading", "controller")) for p in edits),
        doppler=link.controller.tuner.doppler if link.csi.has_controller else None,
        bit_rate=link.frame_bits
        * link.sample_rate
        / (fading.n + fading.prefix)
        * (link.hold / link.csi.slots(link.hold)),
    )


def _is_white(link: Link) -> bool:
    """Whether white noise is all that there is, so that frames err independently."""
    paths = link.fading.draw(0)
    return len(paths) == 1 and not (paths.reach or np.any(paths.dopplers) or link.csi.unmodelled)


def _errs_bit_by_bit(link: Link) -> bool:
    """Whether even the errors of an uncoded frame are as good as independent."""
    parts = link.parts
    known = is_built_in(parts.equalizer) and isinstance(parts.constellation, dsp.Qam)
    return known and parts.antennas.tx == 1 and _is_white(link)
