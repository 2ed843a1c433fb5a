"""Parts that are given as text: `mine.py:name` or `package.module:name`."""

import hashlib
import importlib
import importlib.util
import linecache
import os
import re
import sys
from functools import lru_cache, reduce
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from afdm_blocks.parts.guard import raised

_DOTTED = r"[^\W\d]\w*(?:\.[^\W\d]\w*)*"
_ADDRESS = re.compile(rf"(?P<place>.+\.py|{_DOTTED}):(?P<name>{_DOTTED})")


def is_address(text: object) -> bool:
    """Whether `text` says where a part's code is. A file of that very name goes first."""
    return isinstance(text, str) and bool(_ADDRESS.fullmatch(text)) and not os.path.lexists(text)


def load(address: str) -> Any:
    """Run the file or import the module, and give the thing of that name."""
    place, _, name = address.rpartition(":")
    module = _from_file(place) if place.endswith(".py") else _imported(place)
    try:
        return reduce(getattr, name.split("."), module)
    except AttributeError:
        own = [k for k, v in vars(module).items() if getattr(v, "__module__", 0) == module.__name__]
        raise ValueError(
            f"{place} has no {name}: it defines {', '.join(own) or 'no part'}"
        ) from None


def _imported(name: str) -> ModuleType:
    if name not in sys.modules and not name.startswith("afdm_blocks."):
        _search_also(Path.cwd())
    try:
        return importlib.import_module(name)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}."):
            raise ValueError(
                f"there is no module {name}: install it, or give FILE.py:NAME"
            ) from None
        raise raised(f"importing {name}", error) from error


def _from_file(file: str) -> ModuleType:
    path = Path(file).expanduser().absolute()
    try:
        source = path.read_bytes()
    except OSError as error:
        raise ValueError(f"cannot read {file} ({error.strerror}): check the path") from None
    try:
        return _executed(path, source)
    except (Exception, SystemExit) as error:
        raise raised(f"loading {file}", error) from error


@lru_cache(maxsize=64)
def _executed(path: Path, source: bytes) -> ModuleType:
    """From the source itself, since Python's cache can miss an edit within the same second."""
    _search_also(path.parent)
    module = ModuleType(_module_name(path))
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    linecache.cache.pop(str(path), None)
    try:
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    except BaseException:
        del sys.modules[module.__name__]
        raise
    cloudpickle.register_pickle_by_value(module)
    return module


def _module_name(path: Path) -> str:
    """The file's own, unless `import` would find another module under it."""
    stem = path.stem
    if stem in sys.modules:
        found = getattr(sys.modules[stem], "__file__", None)
    else:
        found = getattr(stem.isidentifier() and importlib.util.find_spec(stem), "origin", None)
    if found == str(path):
        return stem
    return f"_part_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"


def _search_also(folder: Path) -> None:
    """Last, so that a part can import its neighbours and yet hides no other module."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    importlib.invalidate_caches()
