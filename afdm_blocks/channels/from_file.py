"""A channel that is given as a file."""

import hashlib
import os
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from afdm_blocks.channels.base import Model, rms_delay, sample_rate
from afdm_blocks.channels.factory import Conditions, ModelFactory, reporting
from afdm_blocks.channels.files.array_formats import holds_arrays
from afdm_blocks.channels.files.response_reader import arrays_read, read_arrays, replay_in
from afdm_blocks.channels.files.table import holds_profile
from afdm_blocks.channels.files.table_readers import (
    describe_table,
    is_normalized,
    paths_in,
    read_profile,
)
from afdm_blocks.channels.files.text import read_lines
from afdm_blocks.channels.profile import Profile, ProfileFactory
from afdm_blocks.channels.user_models import fixed


class File(ModelFactory):
    """A file of paths, a profile or impulse responses. It is read once; `make` reports errors."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.name = os.fspath(path)

    @cached_property
    def _lines(self) -> list[str]:
        return read_lines(Path(self.name))

    @cached_property
    def _arrays(self) -> bytes:
        return read_arrays(Path(self.name))

    @cached_property
    def _replays(self) -> bool:
        try:
            return holds_arrays(Path(self.name))
        except ValueError:
            return False

    @cached_property
    def fades(self) -> bool:  # type: ignore[override]
        try:
            return not self._replays and holds_profile(self._lines)
        except ValueError:
            return False

    @cached_property
    def scales(self) -> bool:  # type: ignore[override]
        """A table that cannot be read takes a delay spread, so that its own error is reported."""
        try:
            return self.fades and is_normalized(self._lines)
        except ValueError:
            return True

    @property
    def description(self) -> str:
        """How the file was read, in one line: its taps, delays, rate and largest Doppler."""
        with reporting("channel file", self.name):
            if not self._replays:
                return describe_table(self._lines)
            names = arrays_read(self._arrays)
            return f"{replay_in(self._arrays).description}; from {names}"

    @property
    def random(self) -> bool:  # type: ignore[override]
        return self._replays or self.fades

    @property
    def text(self) -> str:
        """The contents as a sweep's folder records them: the text, or a digest of the arrays."""
        if self._replays:
            return f"impulse responses with SHA-256 {hashlib.sha256(self._arrays).hexdigest()}"
        return "\n".join(self._lines)

    def profile(self, n: int, spacing: float, quiet: bool = False) -> "Profile | ScaledProfile":
        """The power delay profile in the file, if `fades` is true."""
        with reporting("channel file", self.name, quiet) as cautions:
            profile = read_profile(self._lines, sample_rate(n, spacing), cautions)
        return ScaledProfile(profile) if self.scales else profile

    def make(self, conditions: Conditions) -> Model:
        n, spacing = conditions.n, conditions.spacing
        if self.fades:
            found = self.profile(n, spacing)
            return (ProfileFactory(found) if isinstance(found, Profile) else found).make(conditions)
        with reporting("channel file", self.name) as cautions:
            if self._replays:
                replay = replay_in(self._arrays)
                return replay.fitted_model(n, spacing, cautions, conditions.antennas).moved(
                    conditions
                )
            paths = paths_in(self._lines, n, spacing, cautions)
        return fixed(paths, conditions)


class ScaledProfile(ModelFactory):
    """A profile whose delays are multiplied by `delay_spread`, as those of TR 38.901 are."""

    random = fades = scales = True

    def __init__(self, profile: Profile) -> None:
        self.name, self._profile = "a profile with normalized delays", profile

    def make(self, conditions: Conditions) -> Model:
        unit = rms_delay(conditions.delay_spread)
        delays = [unit * each for each in self._profile.delays]
        return ProfileFactory(replace(self._profile, delays=delays, unit="s")).make(conditions)
