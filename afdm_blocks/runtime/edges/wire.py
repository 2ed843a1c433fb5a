"""Messages as bytes: a msgpack header, then raw arrays. See docs/reference/wire-format.md."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray

from afdm_blocks.runtime.errors import WireError
from afdm_blocks.runtime.frames import Frames

VERSION = 1
MAX_HEADER_BYTES = 1 << 20
#: All the arrays of one message together.
MAX_ARRAY_BYTES = 64 << 20
MAX_COLUMNS = 64
MAX_DIMENSIONS = 8
MAX_TAG_DEPTH = 16

DTYPES: Mapping[str, np.dtype[Any]] = {
    name: np.dtype(name).newbyteorder("<") if not np.little_endian else np.dtype(name)
    for name in (
        *("bool", "int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64"),
        *("float16", "float32", "float64", "complex64", "complex128"),
    )
}
_NAMES = {each: name for name, dtype in DTYPES.items() for each in (dtype, dtype.newbyteorder())}
_SCALARS = frozenset({type(None), bool, int, float, str, bytes})

Header = dict[str, Any]


def encode_header(kind: str, /, **fields: Any) -> bytes:
    """The first part of a message of this type."""
    try:
        packed: bytes = msgpack.packb({"v": VERSION, "type": kind, **fields}, default=_plain)
    except (TypeError, ValueError, OverflowError) as error:
        raise WireError(f"tags must be plain values: {error}") from None
    if len(packed) > MAX_HEADER_BYTES:
        raise WireError(f"a header of {len(packed)} bytes is over the limit of {MAX_HEADER_BYTES}")
    return packed


def encode_frames(frames: Frames, seq: int) -> list[Any]:
    """The parts of message number `seq` of an edge. They may share memory with `frames`."""
    if len(frames.columns) > MAX_COLUMNS:
        raise WireError(f"{len(frames.columns)} columns are over the limit of {MAX_COLUMNS}")
    layouts, parts = [], []
    for array in (frames.data, *frames.columns.values()):
        name = _NAMES.get(array.dtype)
        if name is None:
            raise WireError(f"an array of {array.dtype} cannot be sent: use {', '.join(DTYPES)}")
        layouts.append({"dtype": name, "shape": array.shape})
        parts.append(np.ascontiguousarray(array, DTYPES[name]) if array.size else b"")
    header = encode_header(
        "frames",
        seq=seq,
        index=frames.index,
        tags=frames.tags,
        data=layouts[0],
        columns=dict(zip(frames.columns, layouts[1:], strict=True)),
    )
    return [header, *parts]


def decode_header(part: Any) -> Header:
    """Read the first part of a message, and check its version."""
    size = memoryview(part).nbytes
    if size > MAX_HEADER_BYTES:
        raise WireError(f"a header of {size} bytes is over the limit of {MAX_HEADER_BYTES}")
    try:
        # Skipping builds nothing, so lengths that the bytes cannot back are never allocated.
        unpacker = msgpack.Unpacker(max_buffer_size=size or 1, read_size=size or 1)
        unpacker.feed(part)
        unpacker.skip()
        header = msgpack.unpackb(part)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise WireError(f"the header is not valid msgpack: {error!r:.100}") from None
    if not isinstance(header, dict):
        raise WireError(f"the header must be a map, got {type(header).__name__}")
    version = header.get("v")
    if type(version) is not int or version != VERSION:
        raise WireError(f"the peer speaks wire version {_brief(version)}, this end {VERSION}")
    if not isinstance(header.get("type"), str):
        raise WireError("the header has no 'type'")
    return header


def decode_frames(header: Header, parts: Sequence[Any]) -> Frames:
    """The batch in a "frames" message, given the parts after its header.

    The arrays are aligned and writable. They use the memory of `parts` where that allows.
    """
    index = whole_number(header, "index")
    tags, columns = header.get("tags", {}), header.get("columns", {})
    if not isinstance(tags, dict) or not isinstance(columns, dict):
        raise WireError("'tags' and 'columns' must be maps")
    _check_plain(tags, MAX_TAG_DEPTH)
    if len(columns) > MAX_COLUMNS or not all(isinstance(name, str) for name in columns):
        raise WireError(f"'columns' takes at most {MAX_COLUMNS} entries, named by strings")
    if len(parts) != 1 + len(columns):
        raise WireError(f"the header describes {1 + len(columns)} arrays, but {len(parts)} follow")
    views = [memoryview(part) for part in parts]
    size = sum(view.nbytes for view in views)
    if size > MAX_ARRAY_BYTES:
        raise WireError(f"arrays of {size} bytes are over the limit of {MAX_ARRAY_BYTES}")
    data = _array("data", header.get("data"), views[0])
    arrays = {
        name: _array(name, layout, view)
        for (name, layout), view in zip(columns.items(), views[1:], strict=True)
    }
    if len(data) == 0:
        raise WireError("a message must hold at least one frame")
    try:
        return Frames(index, data, tags, arrays)
    except ValueError as error:
        raise WireError(str(error)) from None


def whole_number(header: Header, key: str) -> int:
    """A field that must be an integer from 0 to 2**62."""
    value = header.get(key)
    if type(value) is not int or not 0 <= value <= 1 << 62:
        raise WireError(f"{key!r} must be an integer from 0 to 2**62, got {_brief(value)}")
    return value


def _array(name: str, layout: Any, view: memoryview) -> NDArray[Any]:
    if not isinstance(layout, dict):
        raise WireError(f"{name!r:.40} must be a map of 'dtype' and 'shape'")
    dtype_name, shape = layout.get("dtype"), layout.get("shape")
    if not isinstance(dtype_name, str) or dtype_name not in DTYPES:
        raise WireError(f"{name!r:.40} has dtype {_brief(dtype_name)}: use {', '.join(DTYPES)}")
    dtype = DTYPES[dtype_name]
    if not (
        isinstance(shape, list)
        and 1 <= len(shape) <= MAX_DIMENSIONS
        and all(type(length) is int and length >= 0 for length in shape)
        and math.prod(length or 1 for length in shape) <= MAX_ARRAY_BYTES
    ):
        raise WireError(f"{name!r:.40} has a shape that is malformed or over the limit")
    needed = math.prod(shape) * dtype.itemsize
    if needed != view.nbytes:
        raise WireError(f"{name!r:.40} of shape {shape} needs {needed} bytes, got {view.nbytes}")
    if needed == 0:
        return np.empty(shape, dtype_name)
    array = np.frombuffer(view, dtype).reshape(shape)
    if dtype_name == "bool":
        return np.not_equal(array.view(np.uint8), 0)
    if view.readonly or not array.flags.aligned or not dtype.isnative:
        return array.astype(dtype_name)
    return array


def _check_plain(value: Any, depth: int) -> None:
    if depth == 0:
        raise WireError(f"tags nest deeper than {MAX_TAG_DEPTH}")
    if isinstance(value, dict):
        if not all(isinstance(key, str) for key in value):
            raise WireError("the keys in tags must be strings")
        value = value.values()
    elif not isinstance(value, list):
        raise WireError(f"tags must be plain values, got {type(value).__name__}")
    if not _SCALARS.issuperset(map(type, value)):
        for item in value:
            if type(item) not in _SCALARS:
                _check_plain(item, depth - 1)


def _plain(value: Any) -> Any:
    if isinstance(value, np.bool_ | np.integer | np.floating):
        return value.item()
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"got {type(value).__name__} (an array belongs in a column)")


def _brief(value: Any) -> str:
    """A short description of a value from outside."""
    return f"{value!r:.40}" if type(value) in _SCALARS else f"a {type(value).__name__}"
