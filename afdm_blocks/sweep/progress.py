"""How far a sweep is, and the line that shows it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from afdm_blocks.display import counted, duration, is_watched, progress_line


class Progress(NamedTuple):
    """How far a sweep is. `frames_left` is what the open points need to reach the cap."""

    points_done: int
    points: int
    frames: int
    frames_left: int
    workers: int


#: Called with the progress, and with the seconds that seem to be left, once that can be judged.
Watcher = Callable[[Progress, float | None], object]


@contextmanager
def watcher(progress: Any) -> Iterator[Watcher | None]:
    """The callback that the `progress` argument of `run` asks for, if any."""
    if callable(progress):
        yield lambda now, _: progress(now)
    elif is_watched() if progress is None else progress:
        with progress_line() as show:
            yield lambda now, left: show(_line(now, left))
    else:
        yield None


def _line(now: Progress, left: float | None) -> str:
    doing = counted(now.workers, "worker") if now.workers else "waiting for workers"
    ahead = "" if left is None else f"  about {duration(left)} left"
    return f"{now.points_done} of {now.points} points  {now.frames:,} frames{ahead}  {doing}"
