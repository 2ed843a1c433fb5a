"""Finds and opens the data and the metadata of a recording, in any of the formats."""

import json
from contextlib import ExitStack, suppress
from pathlib import Path, PurePath, PurePosixPath
from typing import IO, Any, NamedTuple

from afdm_blocks.frontends.datatype import Datatype
from afdm_blocks.frontends.recordings.archive import DAMAGE, open_archive
from afdm_blocks.frontends.recordings.file_formats import FileHeader, detect_format, is_wav_trailer
from afdm_blocks.frontends.recordings.file_names import (
    DATA,
    META,
    RecordingFiles,
    check_extension,
    parse_name,
)
from afdm_blocks.frontends.recordings.sample_layout import SampleLayout

_MAX_METADATA_BYTES = 2**28
_WITH_HEADER = (".wav", ".sdriq")

Document = dict[str, Any]


class Recording(NamedTuple):
    """An open recording. `data` is at its first byte, and `gain` brings full scale to ±1."""

    layout: SampleLayout
    data: IO[bytes]
    files: list[Path]
    problems: list[str]
    gain: float
    sound: bool


def open_recording(path: Path, datatype: str | None, partial: bool, stack: ExitStack) -> Recording:
    """Open it, or raise ValueError. `stack` closes it. `datatype` overrides all but a header."""
    try:
        return _open(_files_of(path), datatype, partial, stack)
    except DAMAGE:
        raise ValueError(f"{path}: the archive is truncated or damaged: copy it again") from None
    except OSError as error:
        name, reason = error.filename or path, error.strerror or error
        raise ValueError(f"cannot read {name}: {reason}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _files_of(path: Path) -> RecordingFiles:
    if path.suffix.lower() == ".sigmf-collection":
        raise ValueError(f"it only lists recordings: name one of their {META} files")
    if not path.exists() and parse_name(path).datatype is None:
        # SigMF's tools take a recording's name without an extension.
        for whole in (Path(f"{path}{META}"), Path(f"{path}.sigmf")):
            if whole.exists():
                return RecordingFiles.named(whole)
    if path.suffix in (META.upper(), DATA.upper()) and path.exists():
        return RecordingFiles(path.with_suffix(DATA.upper()), path.with_suffix(META.upper()))
    return RecordingFiles.named(path)


def _open(
    files: RecordingFiles, datatype: str | None, partial: bool, stack: ExitStack
) -> Recording:
    problems: list[str] = []
    gain, sound = 1.0, False
    if files.meta is None:
        document, size, data = _open_archived(files.data, stack)
        read = [files.data]
    elif files.sigmf and (files.meta.exists() or datatype is None):
        document = _read(files.meta)
        read = [_dataset(files.meta, document, problems), files.meta]
        size, data = _open_samples(read[0], stack)
    else:
        size, data = _open_samples(files.data, stack)
        if sidecar := _sidecar(files.data, files.meta, datatype):
            document, read = sidecar[1], [files.data, sidecar[0]]
        else:
            header = _header(files.data, data, datatype, problems)
            document, read = _describe(header, data, size, partial, problems), [files.data]
            datatype, gain, sound = None, header.gain, header.sound
    if datatype not in (None, _stated_datatype(document)):
        # The stored sample count is for the other datatype.
        document["global"] |= {"core:datatype": datatype, "afdm:samples": 0}
    layout = SampleLayout(document, size, partial)
    return Recording(layout, data, read, problems + layout.problems, gain, sound)


def _open_samples(path: Path, stack: ExitStack) -> tuple[int, IO[bytes]]:
    if path.exists() and not path.is_file():
        raise ValueError("it is not a regular file" if path.name else "it has no known extension")
    return path.stat().st_size, stack.enter_context(path.open("rb"))


def _stated_datatype(document: Document) -> str | None:
    with suppress(ValueError):
        return Datatype(document["global"].get("core:datatype")).name
    return None


def _sidecar(data: Path, meta: Path, datatype: str | None) -> tuple[Path, Document] | None:
    """The SigMF metadata that lies beside a file of another name, if any."""
    if data.suffix.lower() in _WITH_HEADER:
        return None
    implied = parse_name(data).datatype
    if not meta.exists():
        if implied is None:
            with suppress(OSError, ValueError):
                document = _read(meta := data.with_suffix(META))
                if document["global"].get("core:dataset") == data.name:
                    return meta, document
        return None
    document = _read(meta)
    if datatype is None and implied not in (None, _stated_datatype(document)):
        raise ValueError(
            f"its extension means {implied}, but {meta.name} says "
            f"{document['global'].get('core:datatype')!r}: remove or correct that file"
        )
    return meta, document


def _header(path: Path, data: IO[bytes], datatype: str | None, problems: list[str]) -> FileHeader:
    start, header = b"", None
    while header is None:
        more = data.read(max(len(start), 2**16))
        start += more
        header = detect_format(path, start, not more, datatype, problems)
    if not (header.size or datatype or parse_name(path).datatype or path.suffix in _WITH_HEADER):
        check_extension(path)
    data.seek(0)
    return header


def _describe(
    header: FileHeader, data: IO[bytes], size: int, partial: bool, problems: list[str]
) -> Document:
    """SigMF metadata for a file of `size` bytes that begins with `header`."""
    held = size - header.size
    # Past 4 GiB, the length in a plain WAV header has wrapped around.
    length = held if header.length is None or held - header.length >= 2**32 else header.length
    if length > held:
        problems.append(f"it is truncated: it has {held:,} of {length:,} bytes of samples")
    data.seek(min(header.size + length, size))
    following = data.read(16)
    data.seek(0)
    # A recorder that was killed has not brought its header up to date.
    if not is_wav_trailer(following, held - length):
        if partial:
            length = held
        else:
            problems.append(
                f"its header states {length:,} bytes of samples, and {held - length:,} more "
                "follow unread: add ?partial=1 to its name to read them"
            )
    return {
        "global": {
            "core:datatype": header.datatype,
            "core:num_channels": header.channels,
            "core:sample_rate": header.sample_rate,
            "core:trailing_bytes": max(held - length, 0),
        },
        "captures": [{"core:header_bytes": header.size, "core:frequency": header.frequency}],
    }


def _dataset_names(document: Document, meta: PurePath) -> list[PurePosixPath]:
    """Candidate paths of the data file, relative to the metadata's folder and inside it."""
    names = [PurePosixPath(meta.stem + (DATA.upper() if meta.suffix.isupper() else DATA))]
    if isinstance(stated := document["global"].get("core:dataset"), str):
        path = PurePosixPath(stated.replace("\\", "/"))
        inside = not (path.is_absolute() or ".." in path.parts or ":" in stated)
        names = [*([path] if inside else []), PurePosixPath(path.name), *names]
    return names


def _dataset(meta: Path, document: Document, problems: list[str]) -> Path:
    names = _dataset_names(document, meta)
    for name in names:
        if (path := meta.parent / name).is_file():
            if name.name != names[0].name and names[0].name:
                problems.append(f"its core:dataset {names[0].name} is missing, so {name} is read")
            return path
    raise ValueError(f"its samples are missing: put {names[0].name} beside {meta.name}")


def _open_archived(path: Path, stack: ExitStack) -> tuple[Document, int, IO[bytes]]:
    sizes, open_member = open_archive(path, stack)
    # macOS adds a hidden "._" companion of each file that it packs.
    members = {PurePosixPath(name): name for name in sizes if "/._" not in f"/{name}"}
    metas = [name for name in members if name.suffix == META]
    if len(metas) != 1:
        raise ValueError(
            f"the archive holds {len(metas)} {META} files: it needs one, so if it is not "
            "truncated, unpack it and name the recording"
        )
    with open_member(members[metas[0]]) as file:
        document = _parse(file)
    names = [metas[0].parent / name for name in _dataset_names(document, metas[0])]
    for name in [*names, *(each for each in members if each.suffix == DATA)]:
        if member := members.get(name):
            return document, sizes[member], stack.enter_context(open_member(member))
    raise ValueError(f"the archive is truncated or incomplete: {names[0].name} is missing")


def _read(meta: Path) -> Document:
    with meta.open("rb") as file:
        return _parse(file)


def _parse(file: IO[bytes]) -> Document:
    data = bytearray()
    while chunk := file.read(2**20):
        data += chunk
        if len(data) > _MAX_METADATA_BYTES:
            raise ValueError(f"its metadata is larger than {_MAX_METADATA_BYTES >> 20} MiB")
    # A description in an old code page, or with a bare line break, is tolerated.
    text = data.decode(json.detect_encoding(data), "replace").rstrip("\0\x1a \r\n")
    try:
        document = json.loads(text, strict=False)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"its {META} file is truncated or not JSON: {error}") from None
    if not isinstance(document, dict) or not isinstance(document.get("global"), dict):
        raise ValueError(f"its {META} file is not SigMF: it has no 'global' object")
    return document
