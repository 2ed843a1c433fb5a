"""A waveform as plain values, and back. The values say which code is meant, and hold none.

A user's dataclass with plain fields is made again from them, wherever its class is loaded. Any
other waveform is found by its fingerprint, among those that were stamped in this process or in
the one that it was forked from.
"""

import dataclasses
import json
import threading
import warnings
import weakref
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from afdm_blocks.checks import choice
from afdm_blocks.dsp.waveform.base import AnyWaveform
from afdm_blocks.dsp.waveform.daft import Waveform
from afdm_blocks.dsp.waveform.otfs import Otfs
from afdm_blocks.parts.fingerprint import fingerprint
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
_digests: dict[int, str] = {}


def to_tags(waveform: AnyWaveform) -> dict[str, Any]:
    """The tags that tell a receiver how to demodulate."""
    if (name := _NAMES.get(type(waveform))) is not None:
        return {"transform": name, **_fields(waveform)}
    own: dict[str, Any] = {"name": type(waveform).__name__}
    if dataclasses.is_dataclass(waveform) and all(map(is_plain, _fields(waveform).values())):
        own |= {"digest": _digest(type(waveform)), "fields": _fields(waveform)}
    else:
        own["digest"] = _digest(waveform)
    _keep(_key(own), waveform)
    return {"transform": _OWN, "n": waveform.n, "prefix": waveform.prefix, "waveform": own}


def from_tags(tag: Callable[[str], Any]) -> AnyWaveform:
    """The waveform whose tags `tag` gives by name."""
    name = choice("the transform tag", tag("transform"), (*_TRANSFORMS, _OWN))
    if name == _OWN:
        key = _key(tag("waveform"))
        return _kept[key] if key in _kept else _rebuilt(key)
    kind = _TRANSFORMS[name]
    made: AnyWaveform = kind(**{each.name: tag(each.name) for each in dataclasses.fields(kind)})
    return made


class Keyed:
    """A waveform as the key of a cache. A user's own may have no hash."""

    def __init__(self, waveform: AnyWaveform) -> None:
        self.waveform = waveform
        self._key = waveform if type(waveform) in _NAMES else _key(to_tags(waveform))

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Keyed) and self._key == other._key


def _fields(waveform: Any) -> dict[str, Any]:
    values = {f.name: getattr(waveform, f.name) for f in dataclasses.fields(waveform) if f.init}
    return {name: v.item() if isinstance(v, np.generic) else v for name, v in values.items()}


def _key(tags: Any) -> str:
    return json.dumps(tags, sort_keys=True, default=repr)


def _digest(value: Any) -> str:
    """As it was when first seen, whatever it has cached since."""
    if id(value) not in _digests:
        _digests[id(value)] = fingerprint(value).digest
        weakref.finalize(value, _digests.pop, id(value), None)
    return _digests[id(value)]


def _keep(key: str, waveform: AnyWaveform) -> None:
    if key not in _kept:
        _check_unitary(waveform)
    with _lock:
        _kept[key] = waveform
        if len(_kept) > _MOST_KEPT:
            del _kept[next(iter(_kept))]


def _check_unitary(waveform: AnyWaveform) -> None:
    symbols = np.random.default_rng(0).standard_normal((3, 2 * waveform.n)).view(np.complex128)
    samples = waveform._forward(symbols)
    gram, sent = samples @ samples.conj().T, symbols @ symbols.conj().T
    if not np.allclose(waveform._back(samples), symbols, atol=1e-3):
        wrong = "to_symbols does not undo to_samples"
    elif not np.allclose(gram, sent, atol=1e-3 * waveform.n):
        gain = np.trace(gram).real / np.trace(sent).real
        wrong = f"it is not unitary, and scales power by {gain:.3g}"
    else:
        return
    warnings.warn(
        f"the waveform {name_of(waveform)} gives a BER that compares with no other: {wrong}",
        stacklevel=2,
    )


@lru_cache(maxsize=16)
def _rebuilt(key: str) -> AnyWaveform:
    own = json.loads(key)
    if not isinstance(own, dict):
        raise ValueError(f"the waveform tag must be a map, got {own!r:.60}")
    named = [kind for kind in set(_subclasses(AnyWaveform)) if kind.__name__ == own.get("name")]
    if len(named) > 1:  # As after a notebook's cell has run twice.
        named = [kind for kind in named if _digest(kind) == own.get("digest")]
    if not named or not isinstance(own.get("fields"), dict):
        raise ValueError(
            f"the waveform {own.get('name')!s:.60} is not known in this process: make it a "
            "dataclass with plain fields, or give the object to the Modulator and the Demodulator"
        )
    with guarded("waveform", named[0]):
        made: AnyWaveform = named[0](**own["fields"])
    return made


def _subclasses(kind: Any) -> Iterator[type]:
    for each in kind.__subclasses__():
        yield each
        yield from _subclasses(each)
