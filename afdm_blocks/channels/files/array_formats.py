"""The formats that hold named arrays: NumPy's .npy and .npz, MATLAB's .mat, and HDF5."""

import io
import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from afdm_blocks.channels.files.text import read_bytes
from afdm_blocks.channels.replay.arrangement import MAX_VALUES
from afdm_blocks.checks import Array

MAX_BYTES = 150_000_000

_NPY, _ZIP, _HDF5 = b"\x93NUMPY", b"PK\x03\x04", b"\x89HDF\r\n\x1a\n"
_NUMERIC_CLASSES = ("double", "single", "int", "uint")
_MAT_HEADER, _MAT_COMPRESSED = 128, 15
#: The most cells in an array.
_MOST_CELLS = 20_000
#: The most levels of structs within structs, or of cells within cells.
_DEEPEST = 4


class Unreadable(ValueError):
    """An array that gives no numbers. The message follows its name."""


class Stored(NamedTuple):
    """An array in a file, which is loaded only if it is needed.

    Attributes:
        is_plain: Whether it is stored as numbers, and not as text, cells or objects.
    """

    shape: tuple[int, ...]
    load: Callable[[], Any]
    is_plain: bool

    def numbers(self) -> Array:
        """Its values. Text is parsed, and cells of unequal lengths are padded with NaN."""
        if math.prod(self.shape) > MAX_VALUES:
            raise Unreadable(f"has shape {self.shape}: give at most {MAX_VALUES} values")
        return _numbers(_undamaged(self.load), _DEEPEST)


def holds_arrays(path: Path) -> bool:
    """Whether the file's first bytes are those of one of these formats, whatever its name."""
    start = read_bytes(path, 1024)
    # A workbook is an archive too. The name of the first member follows its header.
    is_npz = start.startswith(_ZIP) and (b".npy" in start[30:] or path.suffix.lower() == ".npz")
    is_mat = start.startswith(b"MATLAB") and start[124:128].strip(b"\0\1\2") in (b"IM", b"MI")
    return start.startswith((_NPY, _HDF5)) or is_npz or is_mat or _is_mat4(start)


def _is_mat4(start: bytes) -> bool:
    """That format has no signature: it begins with the type, shape and name of a matrix."""
    for order, first in (("<", 0), (">", 1000)):
        kind, _, _, is_complex, length = struct.unpack(f"{order}5I", start[:20].ljust(20, b"\xff"))
        if 0 <= kind - first <= 52 and is_complex <= 1 and 2 <= length <= 256:
            return start[20 : 19 + length].decode("latin-1").isidentifier()
    return False


def arrays_in(raw: bytes) -> dict[str, Stored]:
    """Every array in a file's bytes, by name. The field of a struct is called `struct.field`."""
    if raw.startswith(_HDF5) or (raw.startswith(b"MATLAB") and raw.startswith(_HDF5, 512)):
        lister = _hdf5
    else:
        lister = _npy if raw.startswith(_NPY) else _npz if raw.startswith(_ZIP) else _mat
    return dict(_undamaged(lambda: list(lister(raw))))


def _undamaged(read: Callable[[], Any]) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            return read()
    except Unreadable:
        raise
    except Exception as error:  # The readers of these formats raise a dozen kinds.
        raise ValueError(
            f"it is damaged or cut short ({type(error).__name__}): save it again"
        ) from None


def _refused(cause: str) -> Stored:
    def load() -> None:
        raise Unreadable(cause)

    return Stored((), load, False)


_TOO_LARGE = f"is larger than {MAX_BYTES} bytes: keep a part of it"
_NO_NUMBERS = "is no array of numbers: save it as one"


def _numbers(value: Any, depth: int) -> Array:
    array = np.asarray(value)
    if array.dtype.kind in "iufc":
        return array
    if array.dtype.kind in "US":
        try:
            return array.astype(np.float64)
        except ValueError:
            raise Unreadable("is text that is no plain number: save it as numbers") from None
    parts = array.dtype.names
    if parts == ("real", "imag") and all(array.dtype[part].kind in "iuf" for part in parts):
        with np.errstate(all="ignore"):
            return np.asarray(array["real"] + 1j * array["imag"])
    if array.dtype.kind != "O" or not (depth and array.ndim and array.size):
        raise Unreadable(_NO_NUMBERS)
    cells = [np.squeeze(_numbers(each, depth - 1)) for each in array.ravel()]
    return cells[0] if len(cells) == 1 else _joined(cells, array.shape)


def _joined(cells: list[Array], shape: tuple[int, ...]) -> Array:
    """Cells as one array, whose first axis is the cell unless each is one number."""
    if all(each.shape == () for each in cells):
        return np.reshape(cells, shape)
    longest = max(each.size for each in cells)
    if longest * len(cells) > MAX_VALUES:
        raise Unreadable(f"has more than {MAX_VALUES} values: keep a part of it")
    if all(each.shape == cells[0].shape for each in cells):
        return np.stack(cells)
    if any(each.ndim > 1 and each.size for each in cells):
        raise Unreadable("has cells of different shapes: save it as one array")
    return np.stack([np.append(each, np.full(longest - each.size, np.nan)) for each in cells])


def _npy(raw: bytes) -> Iterator[tuple[str, Stored]]:
    yield "responses", _from_header(partial(io.BytesIO, raw))


def _npz(raw: bytes) -> Iterator[tuple[str, Stored]]:
    archive = zipfile.ZipFile(io.BytesIO(raw))
    for member in archive.namelist():
        if member.endswith(".npy"):
            yield member.removesuffix(".npy"), _from_header(partial(archive.open, member))


def _from_header(opened: Callable[[], IO[bytes]]) -> Stored:
    stream, npy = opened(), np.lib.format
    is_first = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(stream)
    if dtype.hasobject:
        return _refused(
            "is an array of Python objects, which are pickled and so never loaded: save it as "
            "numbers, with NaN to fill the shorter rows"
        )
    if dtype.kind not in "iufc" and dtype.itemsize * math.prod(shape) > MAX_BYTES:
        return _refused(_TOO_LARGE)
    return Stored(shape, lambda: npy.read_array(opened(), allow_pickle=False), dtype.kind in "iufc")


def _mat(raw: bytes) -> Iterator[tuple[str, Stored]]:
    # Importing it is slow, and few runs need it.
    from scipy.io import loadmat, whosmat

    def load(stream: Any, name: str) -> Any:
        return loadmat(stream, variable_names=[name])[name]

    pieces = _mat_variables(raw) if raw.startswith(b"MATLAB") else [(raw, len(raw))]
    for number, (piece, size) in enumerate(pieces, 1):
        stream: Any = io.BytesIO(piece)
        try:
            listed = whosmat(stream)
        except TypeError:  # MATLAB's objects, strings and tables have no shape that it can read.
            yield f"the MATLAB object in place {number}", _refused(_NO_NUMBERS)
            continue
        for name, shape, kind in listed:
            stored = Stored(shape, partial(load, stream, name), kind.startswith(_NUMERIC_CLASSES))
            if name == "__function_workspace__":
                continue
            if stored.is_plain:
                yield name, stored
            elif size > MAX_BYTES or math.prod(shape) > _MOST_CELLS:
                yield name, _refused("is too large to unpack: save it as a plain array")
            elif kind == "struct":
                yield from _fields(name, stored.load, _DEEPEST)
            else:
                yield name, stored if kind in ("cell", "char") else _refused(_NO_NUMBERS)


def _mat_variables(raw: bytes) -> Iterator[tuple[bytes, int]]:
    """Each variable of a version 5 file as a file of its own, and its size once it is inflated."""
    tag = struct.Struct("<II" if raw[126:128] == b"IM" else ">II")
    start = _MAT_HEADER
    while start < len(raw):
        kind, size = tag.unpack_from(raw, start)
        if not size or (end := start + tag.size + size) > len(raw):
            raise EOFError
        if kind == _MAT_COMPRESSED:
            packed = memoryview(raw)[start + tag.size : end]
            _, size = tag.unpack(zlib.decompressobj().decompress(packed, tag.size))
        yield raw[:_MAT_HEADER] + raw[start:end], size
        start = end


def _fields(name: str, load: Callable[[], Any], depth: int) -> Iterator[tuple[str, Stored]]:
    """The fields of a struct. In an array of structs, a field is a cell for each."""
    try:
        value = np.asarray(_undamaged(load))
    except ValueError:
        value = np.array(None)
    if not value.dtype.names or not depth:
        is_plain = value.dtype.kind in "iufc"
        yield name, Stored(value.shape, lambda: value, is_plain)
        return
    for field in value.dtype.names:
        inner = value[field].item if value.size == 1 else value[field].view
        yield from _fields(f"{name}.{field}", inner, depth - 1)


def _hdf5(raw: bytes) -> Iterator[tuple[str, Stored]]:
    try:
        import h5py
    except ImportError:
        raise Unreadable(
            "HDF5, which is MATLAB's format 7.3, needs h5py: in the folder of afdm-blocks, run "
            'pip install ".[hdf5]", or save the file with -v7'
        ) from None

    file, is_matlab = h5py.File(io.BytesIO(raw)), raw.startswith(b"MATLAB")
    unread = MAX_BYTES

    def load(node: Any, depth: int = _DEEPEST) -> Any:
        nonlocal unread
        # Data that is kept in other files is not followed.
        if not isinstance(node, h5py.Dataset) or node.external or node.is_virtual or not depth:
            raise Unreadable(_NO_NUMBERS)
        if node.attrs.get("MATLAB_empty"):
            return np.empty(0)
        if (unread := unread - max(node.nbytes, MAX_BYTES // _MOST_CELLS // 4)) < 0:
            raise Unreadable(_TOO_LARGE)
        # MATLAB stores the axes in the reverse order.
        value = np.asarray(node[()]).T if is_matlab else np.asarray(node[()])
        if node.attrs.get("MATLAB_class") == b"char":
            return "".join(map(chr, value.ravel()))
        if h5py.check_ref_dtype(node.dtype):
            for place in np.ndindex(value.shape):
                value[place] = load(file[value[place]], depth - 1)
        return value

    def stored(node: Any) -> Stored:
        is_text = node.attrs.get("MATLAB_class", b"double") in (b"char", b"logical")
        if "MATLAB_object_decode" in node.attrs or node.shape is None:
            return _refused(_NO_NUMBERS)
        is_plain = node.dtype.kind in "iufc" or node.dtype.names == ("real", "imag")
        shape = node.shape[::-1] if is_matlab else node.shape
        return Stored(shape, partial(load, node), is_plain and not is_text)

    names: list[str] = []
    file.visit(names.append)
    for name in [each for each in names if not each.startswith("#")]:
        if isinstance(node := file[name], h5py.Dataset):
            yield name.replace("/", "."), stored(node)
    # Outside MATLAB, a rate is often an attribute of the file.
    for name, value in file.attrs.items():
        yield name, Stored(np.shape(value), partial(np.asarray, value), False)
