"""Recognizes the paths of FIFOs, and of standard input and output."""

import os
import re
import sys
from pathlib import Path

_STANDARD = ("-", "/dev/stdin", "/dev/stdout")


def is_pipe(name: str) -> bool:
    try:
        return name in _STANDARD or Path(name).is_fifo()
    except OSError:
        return False


def fifo_at(name: str | os.PathLike[str]) -> str | None:
    """A path to the FIFO that is valid in every process. None for standard input or output."""
    name = os.fspath(name)
    if name in _STANDARD:
        return None
    if not is_pipe(name):
        raise ValueError(f"{name} is not a pipe: use - or a FIFO")
    if sys.platform == "linux":
        # The shell's <(...) names a descriptor that only this process has.
        return re.sub("^/(dev|proc/self)/fd/", f"/proc/{os.getpid()}/fd/", name)
    return name
