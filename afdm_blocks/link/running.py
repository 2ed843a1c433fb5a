"""The handle on a standard link that is running."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

from afdm_blocks.link.knobs import Knobs
from afdm_blocks.runtime import Running, Status

if TYPE_CHECKING:
    from afdm_blocks.link.emulated import Link, Result


class RunningLink:
    """A run, from `Link.start`. Any thread may use it.

    Leaving a `with` statement stops the run and waits for it, or aborts it on an exception.

    Attributes:
        flowgraph: The same run as the runtime sees it, for taps and each block's figures.
        knobs: What can be changed, with the present `values` and the number of `changes`.

    >>> from afdm_blocks.link import Link
    >>> with Link(frames=None).start("inline") as running:
    ...     running.set(ebn0=5, equalizer="mmse")
    ...     running.stop().frames_lost
    1
    0
    """

    def __init__(self, link: Link, flowgraph: Running) -> None:
        self._link = link
        self.flowgraph = flowgraph
        self.knobs = Knobs(flowgraph, link.fading, link.controller, link.air)

    def set(self, **changes: Any) -> int:
        """Change `ebn0`, `speed`, `band`, `controller`, `equalizer`, `c1_index` or `widths`.

        They act together on one frame. It and the frames after it carry the number that is
        returned, as the tag `change`.

        Raises:
            ValueError: A value is bad, or would fail on some draw. The run goes on unchanged.
        """
        return self.knobs.set(**changes)

    def result(self) -> Result:
        """The counts so far."""
        return self._result(self.flowgraph.status())

    def wait(
        self, timeout: float | None = None, progress: Callable[[Result], object] | None = None
    ) -> Result:
        """Wait for the last frame or Ctrl-C, as `Running.wait` does, and give the counts."""
        watch = None if progress is None else lambda status: progress(self._result(status))
        return self._result(self.flowgraph.wait(timeout, watch))

    def stop(self, timeout: float | None = None) -> Result:
        """Send no more, and give the counts once the frames under way have arrived."""
        return self._result(self.flowgraph.stop(timeout))

    def _result(self, status: Status) -> Result:
        return replace(self._link.result(status), changes=self.knobs.changes)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: Any) -> None:
        self.flowgraph.__exit__(*failure)
