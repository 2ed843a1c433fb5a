"""Runs a command's flowgraph under a progress line, with or without the live page."""

import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, Protocol, TypeVar

import click

from afdm_blocks.cli import options
from afdm_blocks.display import is_watched, progress_line
from afdm_blocks.runtime import Flowgraph, Running

R = TypeVar("R", covariant=True)


class Runnable(Protocol[R]):
    """What a command runs, such as a `Receiver`. `R` is its result, so far or in all."""

    graph: Flowgraph

    def run(self, *args: Any, **kwargs: Any) -> R: ...

    def wait(self, running: Running, progress: Callable[[R], object], /) -> R: ...


class LivePage:
    """The page that `--scope` or `--scope-port` asks for. It stays up until the `with` ends.

    Attributes:
        wanted: Whether there is to be a page.
    """

    def __init__(self, scope: bool, port: int | None) -> None:
        self.wanted, self._port = scope or port is not None, port
        self._open = ExitStack()

    def __enter__(self) -> "LivePage":
        return self

    def __exit__(self, *error: Any) -> None:
        self._open.__exit__(*error)

    def run(self, runnable: Runnable[R], placement: str | None, line: Callable[[R], str]) -> R:
        """Run to the end. `line` makes the progress line from the result so far.

        `placement` is None for a `Station`, which has no choice of one.
        """
        run = partial(runnable.run, placement) if placement else runnable.run
        if self.wanted:
            watched = options.scope_page().watched(runnable, placement, self._port)
            run = partial(runnable.wait, self._open.enter_context(watched))
        with progress_line() as show:
            return run(lambda so_far: show(line(so_far)))

    def linger(self, interrupted: bool, problem: str | None = None) -> None:
        """Keep the page up in a terminal, since a recording is over before anyone has opened it."""
        if interrupted or not (self.wanted and is_watched()):
            return
        outcome = f"Failed: {problem}.\n" if problem else ""
        click.echo(f"{outcome}The page stays up until Ctrl-C.", err=True)
        with suppress(KeyboardInterrupt):
            while True:
                time.sleep(1)
