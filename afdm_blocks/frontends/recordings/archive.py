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
from pathlib import Path
from typing import IO

from afdm_blocks.frontends.recordings.file_names import DATA, META

#: What reading a damaged archive raises.
DAMAGE = (tarfile.TarError, zipfile.BadZipFile, EOFError, zlib.error, lzma.LZMAError)


class Archive:
    """A tar or zip file, open for reading. Nothing is unpacked to disk.

    Attributes:
        sizes: The size in bytes of each file in it, by name.
    """

    def __init__(self, path: Path) -> None:
        self._file: zipfile.ZipFile | tarfile.TarFile
        if path.suffix.lower() == ".zip":
            self._file = zipfile.ZipFile(path)
            self.sizes = {entry.filename: entry.file_size for entry in self._file.infolist()}
            return
        self._file = tarfile.open(path)  # noqa: SIM115
        try:
            self.sizes = {entry.name: entry.size for entry in self._file if entry.isfile()}
        except BaseException:
            self._file.close()
            raise

    def open(self, name: str) -> IO[bytes]:
        if isinstance(self._file, zipfile.ZipFile):
            return self._file.open(name)
        member = self._file.extractfile(name)
        assert member is not None
        return member

    def close(self) -> None:
        self._file.close()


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
