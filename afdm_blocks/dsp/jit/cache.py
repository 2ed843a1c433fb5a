"""Compiled kernels on disk, in place of Numba's cache, which looks at a kernel's own file alone.

An entry is one file, named after all that decides its content. It is written whole and then
renamed, so any number of processes, installations and hosts may share a folder.
"""

import hashlib
import logging
import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys
from numba.misc.appdirs import user_cache_dir

from afdm_blocks import compiling
from afdm_blocks.dsp.jit.sharing import claimed, progress
from afdm_blocks.dsp.jit.source_digest import source_digest

#: The versions of one kernel that are kept, for other branches and installations.
_VERSIONS = 8
#: Numba's settings that change the code.
_SETTINGS = ("OPT", "BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "SLP_VECTORIZE")
_ADVICE = "make room there, or set NUMBA_CACHE_DIR to a folder that can be written"


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """Loads and saves the compiled code of `function` for Numba. It never fails a run.

    Attributes:
        under_way: What lasts from a miss to the end of the compilation. The dispatcher closes it.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self.under_way = ExitStack()

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # Loading needs no more of the compiler, which is slow to import.
        name = self._name(signature, context.codegen())
        for folder in _folders():
            if (found := _read(folder / name, context)) is not None:
                return found
            if _obstacle(folder) is None:
                break
        _announce()
        context.refresh()
        writable = _writable_folder()
        while writable and compiling.before_next:
            compiling.before_next.pop()()
        self.under_way.enter_context(progress(writable).shown())
        if writable is None:
            return None
        self.under_way.enter_context(claimed(writable / name))
        return _read(writable / name, context)  # Another process may have compiled it meanwhile.

    def save_overload(self, signature: Any, result: Any) -> None:
        # Dynamic globals are addresses in this process.
        if (folder := _writable_folder()) is None or result.library.has_dynamic_globals:
            return
        path = folder / self._name(signature, result.codegen)
        try:
            _write(path, serialize.dumps(result._reduce()))
        except OSError as error:
            _say(f"warning: cannot keep kernels in {folder} ({error.strerror}): {_ADVICE}")
        with suppress(OSError):
            versions = folder.glob(f"{path.name.rpartition('-')[0]}-*")
            for old in sorted(versions, key=os.path.getmtime)[:-_VERSIONS]:
                old.unlink()

    @cached_property
    def _sources(self) -> str:
        return source_digest(self._function)

    def _name(self, signature: Any, codegen: Any) -> str:
        tools = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__)
        settings = [repr(getattr(numba.config, name, None)) for name in _SETTINGS]
        use = (tools, np.__version__, settings, codegen.magic_tuple(), _described(signature))
        digest = hashlib.sha256(repr((self._function.__module__, use)).encode()).hexdigest()
        return f"{self._function.__name__}-{digest[:16]}-{self._sources[:24]}.kernel"


def _described(kind: Any) -> Any:
    """A Numba type in full, since the name of a named tuple's type leaves out its fields."""
    members = kind if isinstance(kind, tuple) else getattr(kind, "types", ())
    fields = kind.fields if isinstance(kind, numba.types.BaseNamedTuple) else ()
    return str(kind), fields, [_described(each) for each in members]


def _read(path: Path, context: Any) -> Any:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    if stored[:32] == hashlib.sha256(stored[32:]).digest():
        with suppress(Exception):
            return compiler.CompileResult._rebuild(context, *pickle.loads(stored[32:]))
    _say(f"warning: the kernel cache in {path.parent} has damaged files, which are not used")
    return None


def _write(path: Path, content: bytes) -> None:
    draft = path.with_suffix(f".{uuid.uuid4().hex[:12]}")
    try:
        draft.write_bytes(hashlib.sha256(content).digest() + content)
        # Windows refuses to replace a file that is being read, and that one is as good.
        with suppress(*[PermissionError] if path.exists() and os.name == "nt" else []):
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _folders() -> Iterator[Path]:
    """The cache folders. They are searched in order, up to the first that can be written."""
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, "afdm-blocks").absolute()
    yield Path(__file__).parents[2] / "__pycache__" / "kernels"
    with suppress(Exception):  # The user may have no home.
        if (own := Path(user_cache_dir("afdm-blocks", False))).is_absolute():
            yield own


@cache
def _obstacle(folder: Path) -> str | None:
    """Why the folder cannot be written, or None if it can."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as trial:
            trial.write(b"\0")
    except OSError as error:
        return str(error.strerror)
    return None


def _writable_folder() -> Path | None:
    return next((folder for folder in _folders() if _obstacle(folder) is None), None)


def _announce() -> None:
    first, folder = next(_folders()), _writable_folder()
    if folder is None:
        tried = " or ".join(f"{each} ({_obstacle(each)})" for each in _folders())
        _say("Compiling kernels for this processor.")
        _say(f"warning: each run compiles again, as nothing can be written to {tried}: {_ADVICE}")
        return
    if folder != first and numba.config.CACHE_DIR:
        _say(f"warning: cannot keep kernels in {first} ({_obstacle(first)}): {_ADVICE}")
    _say(f"Compiling kernels for this processor. They are kept for later runs, in {folder}.")


@cache
def _say(text: str) -> None:
    """Log `text` once, and not as a Python warning, which a filter could turn into an error."""
    logging.getLogger("afdm_blocks").warning(text)
