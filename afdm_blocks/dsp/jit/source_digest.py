"""A digest of all that is compiled into a kernel.

It follows the names in the kernel's code to the functions and constants that they stand for, as
they are loaded in this process. Paths, comments and the rest of a file do not count, with one
exception: a file that extends Numba counts whole, since no name leads to an operator's overload.
"""

import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache, partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic

_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, range, slice, np.generic)


def source_digest(function: Callable[..., Any]) -> str:
    walk = _CodeHasher(function.__module__.partition(".")[0])
    walk.add(function)
    walk.add([_text(__package__), _text(f"{__package__}.lean")])
    return walk.hash.hexdigest()


class _CodeHasher:
    def __init__(self, package: str) -> None:
        self.hash = hashlib.sha256()
        self._packages = {package, __name__.partition(".")[0]}
        self._seen: dict[int, int] = {}

    def add(self, value: Any) -> None:
        if isinstance(value, _PLAIN):
            self.hash.update(repr(value).encode(errors="backslashreplace") + b",")
            return
        if callable(value):
            if id(value) in self._seen:
                self.hash.update(b"#%d," % self._seen[id(value)])
                return
            self._seen[id(value)] = len(self._seen)
        self.hash.update(type(value).__name__.encode() + b"(")
        for each in self._contents(value):
            self.add(each)
        self.hash.update(b")")

    def _contents(self, value: Any) -> Iterable[Any]:
        if isinstance(value, tuple | list):
            return [*getattr(value, "_fields", ()), *value]
        if isinstance(value, dict):
            return value.items()
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if isinstance(value, np.ndarray):
            return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()]
        if isinstance(value, CodeType):
            counts = (value.co_argcount, value.co_kwonlyargcount, value.co_flags)
            names = (value.co_names, value.co_varnames, value.co_freevars)
            return [value.co_code, value.co_consts, value.co_exceptiontable, counts, names]
        if isinstance(value, Dispatcher):
            return [value.targetoptions, value.py_func]
        if isinstance(value, _Intrinsic):
            return [_text(value._defn.__module__), value._defn]
        if isinstance(value, ModuleType):
            return [value.__name__]
        if isinstance(value, partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, property | classmethod | staticmethod):
            return [value.fget if isinstance(value, property) else value.__func__]
        if hasattr(value, "__qualname__"):
            return self._named(value)
        if self._is_ours(type(value).__module__):
            return [type(value), getattr(value, "__dict__", None)]
        if "__str__" in {name for kind in type(value).__mro__[:-1] for name in vars(kind)}:
            return [str(value)]
        with suppress(Exception):
            return [pickle.dumps(value)]
        return [repr(value)]

    def _named(self, value: Any) -> Iterator[Any]:
        """A function or a class. A library's stands for itself, as its version is in the key."""
        module = getattr(value, "__module__", None) or ""
        yield module, value.__qualname__
        if not self._is_ours(module):
            return
        if isinstance(value, FunctionType):
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            yield value.__code__, value.__defaults__, value.__kwdefaults__, cells
            yield from self._used(value.__globals__, sorted(_names(value.__code__)))
        elif hasattr(value, "_fields"):
            yield value._fields, value._field_defaults
        elif isinstance(value, type):
            yield value.__bases__
            for name, member in vars(value).items():
                is_pythons = name[:2] == "__" or name == "_abc_impl"
                if isinstance(member, FunctionType) or not is_pythons:
                    yield name, member
        else:
            yield getattr(value, "__wrapped__", None)

    def _used(self, scope: dict[str, Any], names: list[str]) -> Iterator[tuple[str, Any]]:
        """What the names stand for, here and in our modules that are among them."""
        scopes = [scope]
        for each in scopes:
            for name in names:
                if name in each and name[:2] != "__":
                    yield name, (value := each[name])
                    is_module = isinstance(value, ModuleType) and self._is_ours(value.__name__)
                    if is_module and not any(vars(value) is other for other in scopes):
                        scopes.append(vars(value))

    def _is_ours(self, module: str) -> bool:
        return module.partition(".")[0] in self._packages


def _names(code: CodeType) -> set[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


@cache
def _text(module: str) -> bytes:
    loaded = sys.modules[module]
    try:
        return hashlib.sha256(inspect.getsource(loaded).encode()).digest()
    except (OSError, TypeError):  # It was installed without its source.
        return str(getattr(sys.modules[module.partition(".")[0]], "__version__", "")).encode()
