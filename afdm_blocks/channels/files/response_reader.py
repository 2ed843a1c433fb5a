"""Files of impulse responses: NumPy's .npy and .npz, and MATLAB's .mat."""

import io
import math
import zipfile
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from afdm_blocks.channels.files.text import read_bytes
from afdm_blocks.channels.replay.recording import MAX_VALUES, Replay
from afdm_blocks.checks import Array

MAX_BYTES = 150_000_000

#: The names that each argument of `Replay` may have in a file, in any letter case.
_NAMES = {
    "responses": ("responses", "h", "h_time", "a", "cir", "pathGains"),
    "delays_s": ("delays_s", "tau", "pathDelays"),
    "response_rate": ("response_rate", "sampling_frequency", "sampleRate"),
    "bandwidth": ("bandwidth",),
    "stretch_s": ("stretch_s",),
}
_NPY, _ZIP = b"\x93NUMPY", b"PK\x03\x04"
_NUMERIC_CLASSES = ("double", "single", "int", "uint")

#: By name: the shape of each array of numbers, and a function that reads it.
_Contents = dict[str, tuple[tuple[int, ...], Callable[[], Array]]]


def holds_arrays(path: Path) -> bool:
    """Whether the file's first bytes are those of .npy, .npz or .mat, whatever its name."""
    start = read_bytes(path, 1024)
    # A workbook is an archive too. The name of the first member follows its header.
    is_npz = start.startswith(_ZIP) and (b".npy" in start[30:] or path.suffix.lower() == ".npz")
    is_mat = start.startswith(b"MATLAB") and start[124:128].strip(b"\0\1\2") in (b"IM", b"MI")
    return start.startswith(_NPY) or is_npz or is_mat


def read_arrays(path: Path) -> bytes:
    """The bytes of a file that `holds_arrays`."""
    if len(raw := read_bytes(path, MAX_BYTES + 1)) > MAX_BYTES:
        raise ValueError(f"it is larger than {MAX_BYTES} bytes: keep a part of the responses")
    return raw


@lru_cache(maxsize=2)
def replay_in(raw: bytes) -> Replay:
    """The replay in a file's bytes. It is cached, or each curve of a sweep would fit it again."""
    if raw.startswith(b"MATLAB 7.3"):
        raise ValueError("it is in MATLAB's format 7.3: save it again with -v7")
    lister = _npy if raw.startswith(_NPY) else _npz if raw.startswith(_ZIP) else _mat
    contents: _Contents = _undamaged(partial(lister, raw))
    chosen = _chosen(contents)
    given: dict[str, Any] = {}
    for argument, name in chosen.items():
        shape, read = contents[name]
        most = MAX_VALUES if argument in ("responses", "delays_s") else 1
        if math.prod(shape) > most:
            raise ValueError(f"{name} has shape {shape}: give at most {most} value(s)")
        array = _undamaged(read)
        given[argument] = array.reshape(()) if most == 1 and array.size else array
    if chosen["responses"].lower() in ("a", "pathgains") and "delays_s" not in chosen:
        raise ValueError(f"{chosen['responses']} needs its delays in seconds: save them as tau")
    return Replay(**given)


def _chosen(contents: _Contents) -> dict[str, str]:
    """The name of the array for each argument that is there."""
    chosen = {}
    for argument, names in _NAMES.items():
        found = [name for name in contents if name.lower() in map(str.lower, names)]
        if len(found) > 1:
            raise ValueError(f"{found[0]} and {found[1]} are both the {argument}: keep one")
        if found:
            chosen[argument] = found[0]
    others = [name for name in contents if name not in chosen.values()]
    if "responses" not in chosen and len(others) == 1:
        chosen["responses"] = others.pop()
    listed = ", ".join(map(repr, others[:8]))
    if "responses" not in chosen:
        raise ValueError(
            f"no array of numbers is called {' or '.join(_NAMES['responses'])}: "
            f"save the responses as one of those{f', not {listed}' if others else ''}"
        )
    # Beside the responses, an unknown name is probably the delays or a rate.
    if others and not chosen.keys() & {"delays_s", "bandwidth"}:
        raise ValueError(
            f"it has no delays_s or bandwidth, but has {listed}: save the delays in seconds as "
            "delays_s, or the taps a second as bandwidth, and the responses a second as "
            "response_rate"
        )
    return chosen


def _undamaged(read: Callable[[], Any]) -> Any:
    try:
        return read()
    except Exception as error:  # The readers of these formats raise a dozen kinds.
        raise ValueError(
            f"it is damaged or cut short ({type(error).__name__}): save it again"
        ) from None


def _npy(raw: bytes) -> _Contents:
    return _listed("responses", partial(io.BytesIO, raw))


def _npz(raw: bytes) -> _Contents:
    archive = zipfile.ZipFile(io.BytesIO(raw))
    contents: _Contents = {}
    for member in archive.namelist():
        if member.endswith(".npy"):
            contents |= _listed(member.removesuffix(".npy"), partial(archive.open, member))
    return contents


def _listed(name: str, opened: Callable[[], IO[bytes]]) -> _Contents:
    """An .npy array's entry, from its header alone. Objects, which need pickle, are left out."""
    stream, npy = opened(), np.lib.format
    is_first = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(stream)
    if dtype.kind not in "iufc":
        return {}
    return {name: (shape, lambda: npy.read_array(opened(), allow_pickle=False))}


def _mat(raw: bytes) -> _Contents:
    # Importing it is slow, and few runs need it.
    from scipy.io import loadmat, whosmat

    stream: Any = io.BytesIO(raw)

    def read(name: str) -> Array:
        array: Array = loadmat(stream, variable_names=[name])[name]
        return array

    return {
        name: (shape, partial(read, name))
        for name, shape, kind in whosmat(stream)
        if kind.startswith(_NUMERIC_CLASSES)
    }
