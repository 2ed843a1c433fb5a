"""A channel that is given as a file."""

import hashlib
import os
from functools import cached_property
from pathlib import Path

from afdm_blocks.channels.base import Model, sample_rate
from afdm_blocks.channels.factory import Conditions, ModelFactory, reporting
from afdm_blocks.channels.files.response_reader import holds_arrays, read_arrays, replay_in
from afdm_blocks.channels.files.table import holds_profile
from afdm_blocks.channels.files.table_readers import paths_in, read_profile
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

    @property
    def random(self) -> bool:  # type: ignore[override]
        return self._replays or self.fades

    @property
    def text(self) -> str:
        """The contents as a sweep's folder records them: the text, or a digest of the arrays."""
        if self._replays:
            return f"impulse responses with SHA-256 {hashlib.sha256(self._arrays).hexdigest()}"
        return "\n".join(self._lines)

    def profile(self, n: int, spacing: float, quiet: bool = False) -> Profile:
        """The power delay profile in the file, if `fades` is true."""
        with reporting("channel file", self.name, quiet) as cautions:
            return read_profile(self._lines, sample_rate(n, spacing), cautions)

    def make(self, conditions: Conditions) -> Model:
        n, spacing = conditions.n, conditions.spacing
        if self.fades:
            return ProfileFactory(self.profile(n, spacing)).make(conditions)
        with reporting("channel file", self.name) as cautions:
            if self._replays:
                return replay_in(self._arrays).fitted_model(n, spacing, cautions).moved(conditions)
            paths = paths_in(self._lines, n, spacing, cautions)
        return fixed(paths, conditions)
