"""A digest of a part's code and values.

The digest follows all that the code refers to: helpers, constants, defaults, closures and the
user's other modules. An installed package counts by its files, or by its version if it is large.
Comments, line numbers and file names do not count, and nor does a file that the code reads when it
is called.
"""

import copyreg
import ctypes
import dis
import hashlib
import importlib
import inspect
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from afdm_blocks.parts.origin import in_package, is_library

#: What Python keeps in a class for itself.
_BOOKKEEPING = {
    *("__dict__", "__weakref__", "__module__", "__doc__", "__annotations__", "__slotnames__"),
    *("__firstlineno__", "__dataclass_fields__", "__abstractmethods__", "_abc_impl"),
    *("__annotate_func__", "__annotations_cache__"),
}
_CODE = (".py", ".so", ".pyd", ".dll", ".dylib")
#: Bytes of code.
_LARGE_PACKAGE = 2**23


class Fingerprint(NamedTuple):
    """`modules` are the user's own that the part draws on."""

    digest: str
    modules: frozenset[str]


def fingerprint(part: Any) -> Fingerprint:
    walk = _Walk()
    digest = walk.digest(part)
    return Fingerprint(f"sha256:{digest.hex()}", frozenset(walk.modules))


class _Walk:
    def __init__(self) -> None:
        self.modules: set[str] = set()
        self._packages: dict[str, bytes] = {}
        #: Each value is kept beside its digest, so that its id is not used again.
        self._seen: dict[int, tuple[Any, bytes]] = {}

    def digest(self, value: Any) -> bytes:
        if type(value) in (type(None), bool, int, float, complex, str):
            return repr(value).encode(errors="backslashreplace")
        if isinstance(value, bytes | bytearray):
            return hashlib.sha256(value).digest()
        if id(value) not in self._seen:
            self._seen[id(value)] = value, b"a circle"
            whole = hashlib.sha256(type(value).__name__.encode())
            for each in map(self.digest, self._contents(value)):
                whole.update(b"%d:%s" % (len(each), each))
            self._seen[id(value)] = value, whole.digest()
        return self._seen[id(value)][1]

    def _contents(self, value: Any) -> Iterable[Any]:
        if type(value) in (list, tuple):
            return list(value)
        if type(value) is dict:
            return list(value.items())
        if type(value) in (set, frozenset):
            return [self.digest(each) for each in sorted(value, key=repr)]
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return [str(value.dtype), value.shape, value.tobytes()]
        if isinstance(value, CodeType):
            names = (value.co_names, value.co_varnames, value.co_freevars, value.co_argcount)
            return [value.co_code, value.co_consts, value.co_exceptiontable, names]
        if isinstance(value, ModuleType):
            if self._is_library(value.__name__):
                return self._library(value.__name__)
            return [
                *_compiled(value),
                *(item for item in vars(value).items() if not item[0].startswith("__")),
            ]
        if isinstance(value, FunctionType):
            return self._function(value)
        if inspect.isclass(value):
            if self._is_library(value.__module__):
                return [value.__qualname__, *self._library(value.__module__)]
            members = [item for item in vars(value).items() if item[0] not in _BOOKKEEPING]
            return [value.__name__, value.__bases__, members]
        return _object(value)

    def _function(self, function: FunctionType) -> list[Any]:
        cells = []
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # It has no value yet.
                cells.append(cell.cell_contents)
        scope = function.__globals__
        if self._is_library(scope.get("__name__", "")):
            # A library's decorator holds the user's function in a cell.
            return [function.__qualname__, *self._library(scope["__name__"]), cells]
        steps = list(_instructions(function.__code__))
        names = {each.argval for each in steps if each.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        used = {name: scope[name] for name in sorted(names) if name in scope and name[:2] != "__"}
        defaults = (function.__defaults__, function.__kwdefaults__)
        return [function.__code__, defaults, cells, used, vars(function), _imports(steps, scope)]

    def _library(self, module: str) -> list[Any]:
        """Our own names stand alone, so that a later version resumes this one's work."""
        package = module.partition(".")[0]
        if in_package(module):
            return [package]
        if package not in self._packages:
            self._packages[package] = _installed(package)
        return [module, self._packages[package]]

    def _is_library(self, module: str) -> bool:
        if is_library(module):
            return True
        self.modules |= {module} - {"__main__"}
        return False


def _installed(package: str) -> bytes:
    """A user's package can be edited and installed again under the same version."""
    module = sys.modules.get(package)
    version = str(getattr(module, "__version__", "")).encode()
    if module is None or package in sys.stdlib_module_names:
        return version
    folders = list(getattr(module, "__path__", ()))
    files = [] if folders else [Path(module.__file__ or "")]
    size = 0
    for folder, _, names in (step for each in folders for step in os.walk(each)):
        found = [Path(folder, name) for name in names if name.endswith(_CODE)]
        files += found
        if (size := size + sum(each.stat().st_size for each in found)) > _LARGE_PACKAGE:
            return version
    return hashlib.sha256(
        b"".join(each.read_bytes() for each in sorted(files) if each.is_file())
    ).digest()


def _compiled(module: ModuleType) -> list[bytes]:
    """An extension's code is in its file alone."""
    file = getattr(module, "__file__", None) or ""
    return [Path(file).read_bytes()] if file.endswith(_CODE[1:]) and Path(file).is_file() else []


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _instructions(inner)


def _imports(steps: list[dis.Instruction], scope: dict[str, Any]) -> list[ModuleType]:
    """The modules that a function imports in its body."""
    found = []
    for level, taken, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            stem = "." * (level.argval if isinstance(level.argval, int) else 0) + step.argval
            with suppress(Exception):  # The function may do without it.
                found.append(module := importlib.import_module(stem, scope.get("__package__")))
                for name in () if is_library(module.__name__) else taken.argval or ():
                    if not hasattr(module, name):
                        importlib.import_module(f"{module.__name__}.{name}")
    return found


def _object(value: Any) -> list[Any]:
    """What pickle would keep of it, less what it has cached."""
    kind = type(value)
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, cached_property):
        return [value.func]
    if isinstance(value, ctypes.CDLL):
        return [
            Path(value._name).read_bytes() if Path(value._name or "").is_file() else value._name
        ]
    if value is np.random.mtrand._rand:  # SciPy's distributions hold it. Each process has its own.
        return []
    if hasattr(kind, "build_ufunc"):  # Numba's vectorize.
        return [value._dispatcher.py_func]
    if hasattr(kind, "inspect_llvm"):  # Numba's, whose state is a cache and a random number.
        return [value.py_func]
    if isinstance(value, staticmethod | classmethod) or hasattr(kind, "cache_info"):
        return [value.__wrapped__]
    try:
        reducer = copyreg.dispatch_table.get(kind)
        state: Any = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception:
        return [kind, dict(getattr(value, "__dict__", {}))]
    if isinstance(state, str):
        return [kind, state, sys.modules.get(getattr(value, "__module__", None) or "")]
    rebuild, arguments, fields, *rest = [*list(state), None, None]
    if isinstance(fields, dict):
        cached = {k for k in fields if isinstance(getattr(kind, str(k), None), cached_property)}
        fields = {key: each for key, each in fields.items() if key not in cached} or None
    return [
        kind,
        rebuild,
        arguments,
        fields,
        [list(e) if isinstance(e, Iterator) else e for e in rest if e is not None],
    ]
