"""The state of the channel, as a stream of its own."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from afdm_blocks import channels, dsp
from afdm_blocks.blocks.changes import check_changes
from afdm_blocks.channels.base import checked_draw
from afdm_blocks.channels.catalog import CHANNELS
from afdm_blocks.channels.realizations import checked_draws
from afdm_blocks.channels.user_models import UserFactory
from afdm_blocks.checks import real, whole
from afdm_blocks.dsp.equalizers.linear import MAX_NOISE_VAR
from afdm_blocks.dsp.propagation.paths import grid_taps
from afdm_blocks.dsp.propagation.random_streams import MAX_FRAME, MAX_SEED, generator
from afdm_blocks.dsp.solver.diagonals import check_size
from afdm_blocks.kinds import PATHS
from afdm_blocks.runtime import Frames, Source
from afdm_blocks.runtime.mixed import with_frame_tags

#: Longer draws fill a batch well enough by themselves.
_LONGEST_MIXED_HOLD = 128


class Fading(Source):
    """The paths and the noise level of every frame, without end.

    The data is each path's gain. The tags are `delays`, `dopplers`, `noise_var`, `n`, `prefix`,
    `hold`, and `draw`, the number of the draw. While it runs, `noise_var` and the
    channel's `speed`, `carrier`, `max_doppler` and `doppler_offset` can be set, and so can `tags`,
    a map of further tags for the frames from then on.

    Args:
        channel: A name, a file or your own, as `channels.model` takes them. A random one is
            drawn again every `hold` frames.
        noise_var: σn², as `dsp.Qam.noise_var` gives it for an Eb/N0.
        n: Subcarriers.
        prefix: Samples of prefix. None means what the channel needs.
        hold: Frames a draw. None means one second's worth, or a replay's stretch.
        spacing: The subcarrier spacing in Hz, which says how long a second is.
        seed: Draw d depends only on this and d.
        first: The number of the first frame.
        batch: Frames a message. The block runs up to 8 messages ahead of the link: that is the
            time that the controller has for a search, and the time that a change takes to act.
        **model: The other settings of `channels.model`, such as `speed` and `delay_spread`.

    Attributes:
        channel: The model. `noise_var`, `n`, `prefix`, `hold` and `batch` are there too.
        model_settings: What it was made with, or None if it is your own.

    >>> paths = next(Fading("ntn-3tap", noise_var=0.1, hold=32).generate())
    >>> paths.data.shape, paths.tags["draw"]
    ((32, 3), 0)
    """

    outputs = {"paths": PATHS}
    _takes_mixed = True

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
        #: A link ends it after its last frame's draw, since a later one may not fit the band.
        self._stop: float = math.inf
        #: Draws a message. Where each takes long to tune for, a link that is steered asks for few.
        self._most_draws = 512
        self.batch = whole("batch", batch, 1, MAX_FRAME)
        self._recipe, self._spacing, self._settings = CHANNELS.find(channel), spacing, model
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
        idle = [name for name in settings if name not in ("doppler_offset", "delay_offset")]
        if idle and isinstance(self._recipe, UserFactory):
            raise ValueError(f"a ready-made channel model takes no {', '.join(idle)}")
        channel = channels.model(self._recipe, n=self.n, spacing=self._spacing, **settings)
        if channel.reach > self.n:
            raise ValueError(
                f"the channel is {channel.reach} samples long, more than a frame of {self.n}: "
                "use more subcarriers or shorter delays"
            )
        check_size(
            self.n, len(grid_taps(checked_draw(channel, np.random.default_rng(0), 0).delays).paths)
        )
        return channel

    def draw(self, number: int) -> dsp.Paths:
        """The paths of that draw, with the gains of its first frame."""
        return checked_draw(self.channel, generator(self._seed, "paths", number), number)

    def generate(self) -> Iterator[Frames]:
        index = self._first
        while index < self._stop:
            number = index // self.hold if self.channel.random else 0
            paths, age = self.draw(number), index - number * self.hold
            count = self._room(index, len(paths))
            if self.channel.random:
                count = min(count, self.hold - age)
            drawn = {"delays": paths.delays.tolist(), "dopplers": paths.dopplers.tolist()}
            gains = paths.at_frames(np.arange(age, age + count), self.n, self.prefix).gains
            yield Frames(index, gains.copy(), {**self._shared_tags(), **drawn, "draw": number})
            index += count

    @property
    def _mixes(self) -> bool:
        return self.channel.random and self.hold <= _LONGEST_MIXED_HOLD

    def _generate_mixed(self) -> Iterator[Frames]:
        if not self._mixes:
            yield from self.generate()
            return
        index, hold, width = self._first, self.hold, len(self.draw(self._first // self.hold))
        while index < self._stop:
            most = self._most_draws * hold
            end = index + min(self._room(index, width), most - (index - self._first) % most)
            numbers = range(index // hold, -(-int(min(end, self._stop)) // hold))
            tags, number = self._shared_tags(), numbers.start
            for draws in checked_draws(self.channel, self._seed, numbers):
                stop = min(end, (number + len(draws.gains)) * hold)
                drawn, ages = np.divmod(np.arange(index, stop), hold)
                gains, delays, dopplers = draws.at_frames(drawn - number, ages, self.n, self.prefix)
                frames = Frames(index, gains, tags)
                yield with_frame_tags(frames, delays=delays, dopplers=dopplers, draw=drawn)
                index, number = stop, number + len(draws.gains)

    def _room(self, index: int, paths: int) -> int:
        """The most frames for a message that starts at `index`."""
        return min(self.batch - (index - self._first) % self.batch, 2**17 // paths)

    def _shared_tags(self) -> dict[str, Any]:
        sizes = {"n": self.n, "prefix": self.prefix, "hold": self.hold}
        return {**self._tags, "noise_var": self.noise_var, **sizes}

    def set(self, **settings: Any) -> None:
        motion = ("speed", "carrier", "max_doppler", "doppler_offset")
        most_draws = settings.pop("_most_draws", self._most_draws)
        check_changes(self, settings, ("noise_var", *motion, "tags"))
        tags = dict(settings.pop("tags", self._tags))
        noise_var = real("noise_var", settings.pop("noise_var", self.noise_var), 0, MAX_NOISE_VAR)
        if settings:
            # A largest Doppler that was given earlier would hide a new speed or carrier.
            moved = settings.keys() & {"speed", "carrier", "max_doppler"}
            cleared = {"max_doppler": None, "normalized_doppler": None} if moved else {}
            merged = {**self._settings, **cleared, **settings}
            self.channel, self._settings = self._model(merged), merged
        self.noise_var, self._tags, self._most_draws = noise_var, tags, most_draws
