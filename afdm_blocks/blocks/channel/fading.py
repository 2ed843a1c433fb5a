"""The source of channel realizations: each frame's paths and noise variance, as a stream."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from afdm_blocks import channels, dsp
from afdm_blocks.blocks.stamps import stamp_delays_dopplers
from afdm_blocks.channels.antennas import Antennas, DelayLines, check_antennas
from afdm_blocks.channels.base import Model, checked_draw
from afdm_blocks.channels.catalog import CHANNELS
from afdm_blocks.channels.fading import DelayLine
from afdm_blocks.channels.importance_sampling import DeepFades
from afdm_blocks.channels.user_models import UserFactory
from afdm_blocks.checks import real, whole
from afdm_blocks.dsp.equalizers.linear import MAX_NOISE_VAR
from afdm_blocks.dsp.propagation.paths import Paths, grid_taps, phase_steps, rotated
from afdm_blocks.dsp.propagation.random_streams import MAX_FRAME, MAX_SEED, generator, generators
from afdm_blocks.dsp.solver.diagonals import check_size
from afdm_blocks.kinds import PATHS
from afdm_blocks.parts.origin import is_built_in
from afdm_blocks.runtime import Frames, Source
from afdm_blocks.runtime.block import check_changes

#: Realizations of more frames than this fill a batch well enough by themselves.
_LONGEST_SHARED_HOLD = 128
#: The most gains in one message, which take 4 MB.
_MOST_GAINS = 2**18
#: The settings of `channels.model` that a ready-made model takes too.
FOR_ANY_MODEL = (
    *("doppler_offset", "delay_offset"),
    *("antennas", "correlation", "departure_angle", "arrival_angle"),
)


class Fading(Source):
    """The paths and the noise level of every frame, without end.

    The data is each path's gain. The tags are `delays`, `dopplers`, `noise_var`, `n`, `prefix`,
    `hold`, and `draw`, the number of the channel realization. While it runs, `noise_var` and the
    channel's `speed`, `carrier`, `max_doppler` and `doppler_offset` can be set, and so can
    `batch_realizations`, and `tags`, a map of further tags for the frames from then on.

    Args:
        channel: A name, a file or your own, as `channels.model` takes them. A random one has
            a new realization every `hold` frames.
        noise_var: σn², as `dsp.Qam.noise_var` gives it for an Eb/N0.
        n: Subcarriers.
        prefix: Samples of prefix. None means what the channel needs.
        hold: Frames per realization. None means one second's worth, or a replay's segment.
        spacing: The subcarrier spacing in Hz, which says how long a second is.
        seed: Realization d depends only on this and d.
        first: The number of the first frame.
        batch: Frames per message. The block runs up to 8 messages ahead of the link: that is the
            time that the controller has for a search, and the time that a change takes to act.
        **model: The other settings of `channels.model`, such as `speed` and `delay_spread`.

    Attributes:
        channel: The model. `noise_var`, `n`, `prefix`, `hold`, `spacing` and `batch` are there too.
        model_settings: What it was made with, or None if it is your own.
        end: The frame number at which it may stop. A link sets it, since a realization past the
            link's last frame might not fit the band.
        batch_realizations: The most realizations in one batch. Where tuning is slow, fewer let a
            change of settings act sooner.

    >>> paths = next(Fading("ntn-3tap", noise_var=0.1, hold=32).generate())
    >>> paths.data.shape, paths.tags["draw"]
    ((32, 3), 0)
    """

    outputs = {"paths": PATHS}
    per_frame_tags = True

    def __init__(
        self,
        channel: Any,
        noise_var: float,
        *,
        n: int = 256,
        prefix: int | None = None,
        hold: int | None = None,
        spacing: float = 15e3,
        seed: int = 0,
        first: int = 0,
        batch: int = 2048,
        **model: Any,
    ) -> None:
        self.n = dsp.Waveform(n, 0, 0, 0).n
        self._seed = whole("seed", seed, 0, MAX_SEED)
        self._first = whole("first", first, 0, MAX_FRAME)
        self.end: float = math.inf
        self.batch_realizations = 512
        self.batch = whole("batch", batch, 1, MAX_FRAME)
        self._recipe, self.spacing, self._settings = CHANNELS.find(channel), spacing, model
        self._tags: dict[str, Any] = {}
        self.channel = self._model(model)
        self.noise_var = real("noise_var", noise_var, 0, MAX_NOISE_VAR)
        self.prefix = whole("prefix", self.channel.reach if prefix is None else prefix, 0, n)
        second = real("spacing (Hz)", spacing, 1e-3, 1e10) * n / (n + self.prefix)
        asked = None if hold is None else whole("hold", hold, 1, MAX_FRAME)
        self.hold = self.channel.hold_for(asked, self.n, self.prefix) or max(1, round(second))

    @property
    def model_settings(self) -> dict[str, Any] | None:
        return None if isinstance(self._recipe, UserFactory) else self._settings

    def _model(self, settings: Mapping[str, Any]) -> channels.Model:
        idle = [name for name in settings if name not in FOR_ANY_MODEL]
        if idle and isinstance(self._recipe, UserFactory):
            raise ValueError(f"a ready-made channel model takes no {', '.join(idle)}")
        channel = channels.model(self._recipe, n=self.n, spacing=self.spacing, **settings)
        if channel.reach > self.n:
            raise ValueError(
                f"the channel is {channel.reach} samples long, more than a frame of {self.n}: "
                "use more subcarriers or shorter delays"
            )
        paths = checked_draw(channel, np.random.default_rng(0), 0)
        check_size(self.n, len(grid_taps(paths.delays).paths))
        check_antennas(channel, paths, Antennas.of(settings.get("antennas", "1x1")))
        return channel

    def draw(self, number: int) -> dsp.Paths:
        """The paths of that realization, with the gains of its first frame."""
        return checked_draw(self.channel, generator(self._seed, "paths", number), number)

    @property
    def joins_realizations(self) -> bool:
        """Whether realizations are so short that the runtime gets several in one batch."""
        return self.channel.random and self.hold <= _LONGEST_SHARED_HOLD

    def generate(self, per_frame_tags: bool = False) -> Iterator[Frames]:
        """Each batch is of one realization, unless it may have `per_frame_tags`."""
        is_joined = per_frame_tags and self.joins_realizations
        return self._joined_realizations() if is_joined else self._single_realizations()

    def _single_realizations(self) -> Iterator[Frames]:
        index = self._first
        while index < self.end:
            number = index // self.hold if self.channel.random else 0
            paths, age = self.draw(number), index - number * self.hold
            count = self._room(index, paths.gains.size)
            if self.channel.random:
                count = min(count, self.hold - age)
            gains = paths.at_frames(np.arange(age, age + count), self.n, self.prefix).gains
            frames = Frames(index, gains.copy(), {**self._shared_tags(), "draw": number})
            yield stamp_delays_dopplers(frames, paths.delays, paths.dopplers)
            index += count

    def _joined_realizations(self) -> Iterator[Frames]:
        index, hold = self._first, self.hold
        width = self.draw(index // hold).gains.size
        while index < self.end:
            most = self.batch_realizations * hold
            end = index + min(self._room(index, width), most - (index - self._first) % most)
            numbers = range(index // hold, -(-int(min(end, self.end)) // hold))
            tags, number = self._shared_tags(), numbers.start
            for drawn in realization_rows(self.channel, self._seed, numbers):
                stop = min(end, (number + len(drawn.gains)) * hold)
                draw, ages = np.divmod(np.arange(index, stop), hold)
                rows = draw - number if hold > 1 else slice(stop - index)
                gains = drawn.gains[rows]
                if ages.any():
                    steps = phase_steps(drawn.dopplers, self.n, self.prefix)
                    gains = rotated(gains, steps[rows], ages)
                frames = Frames(index, gains, tags).with_frame_tags(draw=draw)
                yield stamp_delays_dopplers(frames, drawn.delays[rows], drawn.dopplers[rows])
                index, number = stop, number + len(drawn.gains)

    def _room(self, index: int, gains_per_frame: int) -> int:
        """The most frames for a message that starts at `index`."""
        return min(self.batch - (index - self._first) % self.batch, _MOST_GAINS // gains_per_frame)

    def _shared_tags(self) -> dict[str, Any]:
        sizes = {"n": self.n, "prefix": self.prefix, "hold": self.hold}
        return {**self._tags, "noise_var": self.noise_var, **sizes}

    def set(self, **settings: Any) -> None:
        motion = ("speed", "carrier", "max_doppler", "doppler_offset")
        check_changes(self, settings, ("noise_var", *motion, "tags", "batch_realizations"))
        most = settings.pop("batch_realizations", self.batch_realizations)
        most = whole("batch_realizations", most, 1, MAX_FRAME)
        tags = dict(settings.pop("tags", self._tags))
        noise_var = real("noise_var", settings.pop("noise_var", self.noise_var), 0, MAX_NOISE_VAR)
        if settings:
            # A largest Doppler that was given earlier would hide a new speed or carrier.
            moved = settings.keys() & {"speed", "carrier", "max_doppler"}
            cleared = {"max_doppler": None, "normalized_doppler": None} if moved else {}
            merged = {**self._settings, **cleared, **settings}
            self.channel, self._settings = self._model(merged), merged
        self.noise_var, self._tags, self.batch_realizations = noise_var, tags, most


def realization_rows(model: Model, seed: int, numbers: range) -> list[Paths]:
    """A link's realizations with those numbers, in runs that have equally many paths."""
    if isinstance(model, DelayLine | DelayLines | DeepFades) and is_built_in(model):
        return [model.draw_rows(generators(seed, "paths", numbers))]
    draws = (checked_draw(model, generator(seed, "paths", number), number) for number in numbers)
    return [_stacked(list(run)) for _, run in itertools.groupby(draws, len)]


def _stacked(rows: list[Paths]) -> Paths:
    arrays = zip(*((each.gains, each.delays, each.dopplers) for each in rows), strict=True)
    return Paths(*map(np.array, arrays))
