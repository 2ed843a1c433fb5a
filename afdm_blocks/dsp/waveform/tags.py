"""A waveform as plain values, and back. The values say which code is meant, and hold none.

A user's waveform is known by its `mark`: what it makes of some fixed symbols. A dataclass with
plain fields is made again from them, wherever its class is loaded. Any other must have been
stamped before, in this process or by a block of the same flowgraph as it was prepared.
"""

import dataclasses
import inspect
import json
import threading
import warnings
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from afdm_blocks.checks import Array, choice
from afdm_blocks.dsp.waveform.base import AnyWaveform
from afdm_blocks.dsp.waveform.daft import Waveform
from afdm_blocks.dsp.waveform.otfs import Otfs
from afdm_blocks.parts.guard import guarded
from afdm_blocks.parts.origin import is_plain, name_of

#: The built-in ones by their `transform` tag. Their other tags are their fields.
_TRANSFORMS: dict[str, Any] = {"daft": Waveform, "otfs": Otfs}
_NAMES = {kind: name for name, kind in _TRANSFORMS.items()}
_OWN = "own"

#: Users' waveforms by their `waveform` tag, the latest last. There are more than can be under way.
_MOST_KEPT = 256
_kept: dict[str, AnyWaveform] = {}
_lock = threading.Lock()


def to_tags(waveform: AnyWaveform) -> dict[str, Any]:
    """The tags that tell a receiver how to demodulate."""
    if (name := _NAMES.get(type(waveform))) is not None:
        return {"transform": name, **_fields(waveform)}
    own: dict[str, Any] = {"name": type(waveform).__name__, "mark": _mark(waveform)}
    if dataclasses.is_dataclass(waveform):
        fields = _fields(waveform)
        is_whole = fields.keys() == inspect.signature(type(waveform)).parameters.keys()
        if is_whole and all(map(is_plain, fields.values())):
            own["fields"] = fields
    if (key := _key(own)) not in _kept:
        _check_unitary(waveform)
    _keep(key, waveform)
    return {"transform": _OWN, "n": waveform.n, "prefix": waveform.prefix, "waveform": own}


def from_tags(tag: Callable[[str], Any]) -> AnyWaveform:
    """The waveform whose tags `tag` gives by name."""
    name = choice("the transform tag", tag("transform"), (*_TRANSFORMS, _OWN))
    if name == _OWN:
        key = _key(own := tag("waveform"))
        return _kept[key] if key in _kept else _keep(key, _rebuilt(own))
    kind = _TRANSFORMS[name]
    made: AnyWaveform = kind(**{each.name: tag(each.name) for each in dataclasses.fields(kind)})
    return made


class Keyed:
    """A waveform as the key of a cache. A user's own may have no hash."""

    def __init__(self, waveform: AnyWaveform) -> None:
        self.waveform = waveform
        self._key = waveform if type(waveform) in _NAMES else tuple(_mark(waveform))

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Keyed) and self._key == other._key


def _fields(waveform: Any) -> dict[str, Any]:
    values = ((name, getattr(waveform, name)) for name in _field_names(waveform.__class__))
    return {name: v.item() if isinstance(v, np.generic) else v for name, v in values}


@lru_cache(maxsize=16)
def _field_names(kind: Any) -> list[str]:
    return [each.name for each in dataclasses.fields(kind) if each.init]


def _key(own: Any) -> str:
    return json.dumps(own, sort_keys=True, default=repr)


@lru_cache(maxsize=4)
def _trial_symbols(n: int) -> Array:
    """Rows of unit energy."""
    rows = np.exp(1j * np.arange(3 * n) ** 2 * 0.618034).reshape(3, n)
    return np.asarray(rows / n**0.5)


def _mark(waveform: AnyWaveform) -> list[float]:
    symbols = _trial_symbols(waveform.n)
    sums = (waveform.checked_to_samples(symbols[:1]) * symbols[1:]).sum(axis=1)
    return [waveform.n, waveform.prefix, float(waveform.c1), *sums.view(float).round(9).tolist()]


def _keep(key: str, waveform: AnyWaveform) -> AnyWaveform:
    with _lock:
        _kept.pop(key, None)
        _kept[key] = waveform
        if len(_kept) > _MOST_KEPT:
            del _kept[next(iter(_kept))]
    return waveform


def _check_unitary(waveform: AnyWaveform) -> None:
    symbols = _trial_symbols(waveform.n)
    samples = waveform.checked_to_samples(symbols)
    gram = samples @ samples.conj().T
    if np.linalg.norm(waveform.checked_to_symbols(samples) - symbols) > 1e-3:
        wrong = "to_symbols does not undo to_samples"
    elif not np.allclose(gram, symbols @ symbols.conj().T, atol=1e-3):
        wrong = f"it is not unitary, and scales power by {np.trace(gram).real / len(gram):.3g}"
    else:
        return
    warnings.warn(
        f"the waveform {name_of(waveform)} gives a BER that compares with no other: {wrong}",
        stacklevel=2,
    )


def _rebuilt(own: Any) -> AnyWaveform:
    if not isinstance(own, dict):
        raise ValueError(f"the waveform tag must be a map, got {own!r:.60}")
    fields = own.get("fields")
    # A notebook can hold several classes of one name.
    for kind in _subclasses(AnyWaveform) if isinstance(fields, dict) else ():
        if (
            kind.__name__ == own.get("name")
            and own["fields"].keys() == inspect.signature(kind).parameters.keys()
        ):
            with guarded("waveform", kind):
                made: AnyWaveform = kind(**own["fields"])
            if np.allclose(_mark(made), own.get("mark", np.nan), rtol=0, atol=1e-6):
                return made
    raise ValueError(
        f"the waveform {own.get('name')!s:.60} is not known in this process: make it a "
        "dataclass with plain fields, or give the object to the Modulator and the Demodulator"
    )


def _subclasses(kind: Any) -> Iterator[Any]:
    for each in kind.__subclasses__():
        yield each
        yield from _subclasses(each)
