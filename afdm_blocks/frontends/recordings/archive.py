"""Reads and writes SigMF archives as streams.

The `sigmf` library unpacks a compressed archive into memory and copies the samples to the
temporary folder to write one. Neither suits a recording of any size.
"""

import io
import lzma
import tarfile
import time
import zipfile
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from afdm_blocks.frontends.recordings.file_names import DATA, META

#: What reading a damaged archive raises.
DAMAGE = (tarfile.TarError, zipfile.BadZipFile, EOFError, zlib.error, lzma.LZMAError)


def open_archive(path: Path, stack: ExitStack) -> tuple[dict[str, int], Callable[[str], Any]]:
    """The size in bytes of each file in a tar or zip file, and a function that opens one by name.

    Nothing is unpacked to disk. `stack` closes the archive.
    """
    if path.suffix.lower() == ".zip":
        zipped = stack.enter_context(zipfile.ZipFile(path))
        return {entry.filename: entry.file_size for entry in zipped.infolist()}, zipped.open
    tar = stack.enter_context(tarfile.open(path))  # noqa: SIM115
    return {entry.name: entry.size for entry in tar if entry.isfile()}, tar.extractfile


def write_archive(target: Path, name: str, metadata: bytes, data: Path) -> None:
    """Pack one recording called `name`."""
    with tarfile.open(target, "x", format=tarfile.PAX_FORMAT) as tar, data.open("rb") as samples:
        for suffix, size, content in (
            (META, len(metadata), io.BytesIO(metadata)),
            (DATA, data.stat().st_size, samples),
        ):
            entry = tarfile.TarInfo(f"{name}/{name}{suffix}")
            entry.size, entry.mtime = size, int(time.time())
            tar.addfile(entry, content)
