"""The runtime's exceptions."""

import traceback
from typing import Any

from afdm_blocks.parts.guard import users_traceback


class WiringError(ValueError):
    """The flowgraph cannot run as it is described. Raised before anything starts."""


class WireError(ValueError):
    """A message breaks the wire format or the edge protocol."""


class PeerError(ConnectionError):
    """Another part or program is lost, has failed, or refuses this one."""


class RemoteTraceback(Exception):
    """The traceback of an exception that was raised in another process or thread."""


class RunError(RuntimeError):
    """A block failed, which ended the run.

    Attributes:
        block: The block's name.
        reason: The message of the exception, or what else happened to the block.
        error_type: The class name of the exception, or None if there was none.
    """

    def __init__(self, block: str, reason: str, error_type: str | None = None) -> None:
        super().__init__(block, reason, error_type)
        self.block = block
        self.reason = reason
        self.error_type = error_type

    def __str__(self) -> str:
        if self.error_type is None:
            return f"{self.block} {self.reason}"
        return f"{self.block} failed: {self.error_type}: {self.reason}"


def blame(block: str, error: BaseException) -> RunError:
    """A RunError that names the block, with `error` as its cause.

    Its note, which outlives the cause in a pickle, is the traceback through the user's own code.
    """
    if isinstance(error, RunError) and error.block == block:
        return error
    failure = RunError(block, str(error), type(error).__name__)
    failure.__cause__ = error
    failure.__notes__ = users_traceback(error)
    return failure


def failure_message(failure: RunError) -> dict[str, Any]:
    """The control message that carries a failure to the launcher."""
    trace = "".join(traceback.format_exception(failure.__cause__ or failure))
    notes = getattr(failure, "__notes__", [])
    return {"type": "failed", "args": failure.args, "traceback": trace, "notes": notes}


def failure_from(message: dict[str, Any]) -> RunError:
    """The inverse of `failure_message`."""
    failure = RunError(*message["args"])
    failure.__cause__ = RemoteTraceback("\n" + message["traceback"])
    failure.__notes__ = message["notes"]
    return failure
