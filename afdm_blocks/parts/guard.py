"""Errors that say which of a user's parts failed, and where in the user's code."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from afdm_blocks.parts.origin import is_built_in, is_installed, name_of

_PACKAGE = Path(__file__).parents[1]
_HEADING = "Traceback of your code (most recent call last):"


class PartError(ValueError):
    """A part raised an exception, or gave what it may not. A note holds its traceback."""


class Mismatch(ValueError):
    """Parts that are each right, but make no link together. A sweep leaves such a curve out."""

    def __init__(self, reason: str, mend: str = "") -> None:
        super().__init__(f"{reason}: {mend}" if mend else reason)
        self.reason = reason


def fault(role: str, part: Any, what: str) -> PartError:
    return PartError(f"the {role} {name_of(part)} {what}")


@contextmanager
def guarded(role: str, part: Any) -> Iterator[None]:
    """What a user's part raises in here becomes a `PartError`."""
    try:
        yield
    except (Exception, SystemExit) as error:
        if isinstance(error, PartError) or is_built_in(part):
            raise
        raise raised(f"the {role} {name_of(part)}", error) from error


def raised(subject: str, error: BaseException) -> PartError:
    """The error for an exception in the user's code that `subject` describes."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [each for each in frames if _is_users(each.filename)]
    # The part may be in a package that is installed.
    own = own or [each for each in frames if not _is_ours(each.filename)][:1]
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    failure = PartError(f"{subject} raised {type(error).__name__}: {error}{place}")
    for note in users_traceback(error, own[0] if own else None):
        failure.add_note(note)
    return failure


def users_traceback(error: BaseException, first: traceback.FrameSummary | None = None) -> list[str]:
    """As notes for an exception: the traceback from the user's first frame on, if there is one."""
    if notes := [each for each in getattr(error, "__notes__", ()) if each.startswith(_HEADING)]:
        return notes
    frames = traceback.extract_tb(error.__traceback__)
    start = next(
        (n for n, each in enumerate(frames) if each == first or _is_users(each.filename)), None
    )
    if start is None:
        return []
    lines = [*traceback.format_list(frames[start:]), *traceback.format_exception_only(error)]
    return [f"{_HEADING}\n{''.join(lines)}".rstrip()]


def _is_users(file: str) -> bool:
    return not (_is_ours(file) or is_installed(file))


def _is_ours(file: str) -> bool:
    return Path(file).is_relative_to(_PACKAGE) or file == contextmanager.__code__.co_filename
