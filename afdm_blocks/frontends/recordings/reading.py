"""Opening the files of a recording."""

import json
from contextlib import ExitStack, closing
from pathlib import Path, PurePosixPath
from typing import IO, Any

from afdm_blocks.frontends.recordings.archive import DAMAGE, Archive
from afdm_blocks.frontends.recordings.contents import Contents
from afdm_blocks.frontends.recordings.files import DATA, META, Files, sigmf_library

_MAX_METADATA_BYTES = 2**28


def open_recording(path: Path, partial: bool, stack: ExitStack) -> tuple[Contents, IO[bytes]]:
    """The contents and the open data file, which `stack` closes. Any fault raises ValueError."""
    files = Files.named(path)
    try:
        if files.meta is None:
            document, size, data = _open_archive(files.data, stack)
        else:
            if files.raw_datatype is None:
                document, data_path = _read_pair(files.meta)
            else:
                document, data_path = _read_sidecar(files.meta, files.raw_datatype), files.data
            if data_path.exists() and not data_path.is_file():
                raise ValueError("it is not a regular file")
            size, data = data_path.stat().st_size, stack.enter_context(data_path.open("rb"))
        return Contents(document, size, partial), data
    except DAMAGE:
        raise ValueError(f"{path}: the archive is truncated or damaged: copy it again") from None
    except OSError as error:
        name, reason = error.filename or path, error.strerror or error
        raise ValueError(f"cannot read {name}: {reason}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _read_sidecar(meta: Path, datatype: str) -> dict[str, Any]:
    if not meta.exists():
        return {"global": {"core:datatype": datatype}}
    with meta.open("rb") as file:
        document = _parse(file)
    if (stated := document["global"].get("core:datatype")) != datatype:
        raise ValueError(
            f"its extension means {datatype}, but {meta.name} says {stated!r}: "
            "remove or correct that file"
        )
    return document


def _read_pair(meta: Path) -> tuple[dict[str, Any], Path]:
    sigmf = sigmf_library()
    with meta.open("rb") as file:
        document = _parse(file)
    try:
        data = sigmf.sigmffile.get_dataset_filename_from_metadata(meta, document)
    except sigmf.error.SigMFError as error:
        raise ValueError(str(error)) from None
    if data is None:
        raise ValueError(f"its samples are missing: put {meta.stem}{DATA} beside {meta.name}")
    return document, data


def _open_archive(path: Path, stack: ExitStack) -> tuple[dict[str, Any], int, IO[bytes]]:
    sigmf_library()
    archive = stack.enter_context(closing(Archive(path)))
    # macOS adds a hidden "._" twin of each file that it packs.
    names = [PurePosixPath(name) for name in archive.sizes if "/._" not in f"/{name}"]
    metas = [name for name in names if name.suffix == META]
    if len(metas) != 1:
        raise ValueError(
            f"the archive holds {len(metas)} {META} files: it needs one, so if it is not "
            "truncated, unpack it and name the recording"
        )
    members = {PurePosixPath(name): name for name in archive.sizes}
    with archive.open(members[metas[0]]) as file:
        document = _parse(file)
    data = metas[0].with_name(document["global"].get("core:dataset") or metas[0].stem + DATA)
    if data not in members:
        raise ValueError(f"the archive is truncated or incomplete: {data.name} is missing")
    return document, archive.sizes[members[data]], stack.enter_context(archive.open(members[data]))


def _parse(file: IO[bytes]) -> dict[str, Any]:
    text = bytearray()
    while chunk := file.read(2**20):
        text += chunk
        if len(text) > _MAX_METADATA_BYTES:
            raise ValueError(f"its metadata is larger than {_MAX_METADATA_BYTES >> 20} MiB")
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"its {META} file is truncated or not JSON: {error}") from None
    if not isinstance(document, dict) or not isinstance(document.get("global"), dict):
        raise ValueError(f"its {META} file is not SigMF: it has no 'global' object")
    dataset = document["global"].get("core:dataset", "")
    if not isinstance(dataset, str) or Path(dataset).name != dataset:
        raise ValueError(f"core:dataset must be a file name without a folder, got {dataset!r}")
    return document
