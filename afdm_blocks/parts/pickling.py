"""Users' code as bytes, for the processes and hosts that run it."""

import io
import linecache
import marshal
import sys
from collections.abc import Iterable
from contextlib import suppress
from types import CodeType
from typing import Any

import cloudpickle


def packed(value: Any, modules: Iterable[str] = ()) -> bytes:
    """A pickle that also holds the code of `modules`, as it is in this process now."""
    registered = cloudpickle.list_registry_pickle_by_value()
    added = [sys.modules[name] for name in modules if name in sys.modules.keys() - registered]
    if not added:
        return _dumps(value)
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        with suppress(Exception):
            return _dumps(value)
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
    # A module holds something that cannot be sent, so the workers must import it.
    return _dumps(value)


def _dumps(value: Any) -> bytes:
    stream = io.BytesIO()
    _Pickler(stream).dump(value)
    return stream.getvalue()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Keeps the file names that cloudpickle drops, and the lines, for users' tracebacks."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            return _code, (marshal.dumps(value), linecache.getlines(value.co_filename))
        return super().reducer_override(value)


def _code(marshalled: bytes, lines: list[str]) -> CodeType:
    code: CodeType = marshal.loads(marshalled)
    if lines:  # With no time of change, the entry is not checked against a file.
        linecache.cache[code.co_filename] = (0, None, lines, code.co_filename)
    return code
