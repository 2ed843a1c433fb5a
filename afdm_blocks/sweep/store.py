"""A sweep's folder: what it is for, and each job's counts from the moment they arrive."""

import errno
import json
import logging
import os
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from afdm_blocks import __version__
from afdm_blocks.parts.origin import shown
from afdm_blocks.radar.settings import is_radar
from afdm_blocks.sweep import outputs
from afdm_blocks.sweep.axes import FIELDS, RADAR_FIELDS, Axes
from afdm_blocks.sweep.count_records import MANIFEST, RECORDS, Counts, as_line, from_line
from afdm_blocks.sweep.parameter_grid import Grid
from afdm_blocks.sweep.point_plan import digest, key

#: Seconds of work that a power cut may lose. A kill loses none.
_SYNC_PERIOD = 5.0

#: What a network file system without locks answers.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


def identity(axes: Axes, files: Mapping[str, str]) -> dict[str, list[Any]]:
    """The axes as they are stored: a channel file stands for its contents, not its name."""
    channels = [digest(files[name]) if name in files else name for name in axes["channel"]]
    plain: dict[str, list[Any]] = json.loads(json.dumps({**axes, "channel": channels}))
    return plain


class Store:
    """The folder, locked until `close`. Any reason not to use it raises ValueError.

    `MANIFEST` lists the points. `RECORDS` has a line per job: a CRC-32, then a JSON object with
    the point's place in that list and its `Counts`. A point has a user's part as its digest.
    Where a point is listed twice, the later place holds, and the earlier one's counts are outdated.

    Attributes:
        stored: For each case of the grid, the counts that were there already.
    """

    def __init__(self, folder: Path, axes: Axes, grid: Grid) -> None:
        self.folder, self._synced = folder, time.monotonic()
        try:
            with ExitStack() as stack:
                self._log = stack.enter_context(self._open())
                stack.enter_context(locked(folder, self._log))
                self._keys = self._register(axes, grid)
                found = self._read()
                self._held = stack.pop_all()
        except BlockingIOError:
            raise ValueError(
                f"another sweep is running in {folder}: wait for it, or use another folder"
            ) from None
        except OSError as error:
            raise ValueError(f"cannot use {folder} ({error.strerror}): choose another") from None
        self.stored = [found.get(key, []) for key in self._keys]

    def append(self, case: int, counts: Counts) -> None:
        """Keep a job of the grid's case with that number."""
        self._log.write(as_line(self._keys[case], counts))
        self._log.flush()
        if time.monotonic() - self._synced > _SYNC_PERIOD:
            os.fsync(self._log.fileno())
            self._synced = time.monotonic()

    def start_afresh(self, cases: Sequence[int]) -> None:
        """Give those cases of the grid new places, without counts. Their old lines stay."""
        points = self._manifest["points"]
        for case in cases:
            points.append(points[self._keys[case]])
            self._keys[case], self.stored[case] = len(points) - 1, []
        self._write_manifest()

    def _write_manifest(self) -> None:
        outputs.replace_file(self.folder / MANIFEST, outputs.json_bytes(self._manifest))

    def close(self) -> None:
        self._held.close()

    def _open(self) -> BinaryIO:
        self.folder.mkdir(parents=True, exist_ok=True)
        if not (self.folder / MANIFEST).exists():
            for path in (self.folder / name for name in (*outputs.NAMES, RECORDS)):
                if path.exists() and path.stat().st_size:
                    raise ValueError(f"{path} is there without a {MANIFEST}: use another folder")
        return (self.folder / RECORDS).open("a+b")

    def _register(self, axes: Axes, grid: Grid) -> list[int]:
        """Add the grid's points to the manifest, and give their places in it."""
        path, asked = self.folder / MANIFEST, identity(axes, grid.files)
        old: dict[str, Any] = {"settings": asked, "files": {}, "points": []}
        if path.exists():
            old = outputs.read_versioned(path)
        # A setting that is newer than the folder had its default there.
        try:
            held = {name: [value] for name, value in FIELDS.items()} | old["settings"]
            points = [FIELDS | point for point in old["points"]]
            files = old["files"] | {digest(text): text for text in grid.files.values()}
            self._check(held, asked)
            parts = {name: dict(each) for name, each in old.get("parts", {}).items()}
        except (KeyError, TypeError, IndexError, AttributeError):
            raise ValueError(f"{path} is damaged: use another folder") from None

        places = {key(point): place for place, point in enumerate(points)}
        keys = []
        for case in grid.cases:
            point = case.identity
            keys.append(places.setdefault(key(point), len(points)))
            if keys[-1] == len(points):
                points.append(point)
        for name, values in asked.items():
            before = held.get(name, [])
            held[name] = before + [value for value in values if value not in before]
        for name, digests in grid.parts.items():
            for label, each in digests.items():
                if parts.setdefault(name, {}).setdefault(label, each) != each:
                    warnings.warn(
                        f"the {name} {label} has changed since the last sweep in {self.folder}: "
                        "it gets counts of its own",
                        stacklevel=4,
                    )
            parts[name] |= digests
        self._manifest: dict[str, Any] = {
            "format": outputs.FORMAT,
            "version": __version__,
            "settings": held,
            "files": files,
            "points": points,
            "parts": parts,
        }
        self._write_manifest()
        return keys

    def _check(self, held: Mapping[str, list[Any]], asked: Mapping[str, list[Any]]) -> None:
        """An axis may take new values, and a fixed setting may become an axis that keeps it."""
        if is_radar(held) != is_radar(asked):
            kind = "radar" if is_radar(held) else "link"
            raise ValueError(f"{self.folder} holds a sweep of a {kind}: use another folder")
        for name, values in asked.items():
            if (
                name not in ("ebn0", "esn0", "target_snr")
                and name in RADAR_FIELDS
                and len(held[name]) < 2
                and held[name][0] not in values
            ):
                was, now = (_brief(each) for each in (held[name][0], values[0]))
                raise ValueError(
                    f"{self.folder} holds a sweep with {name} {was}, not {now}: "
                    "use another folder, or the same settings"
                )

    def _read(self) -> dict[int, list[Counts]]:
        found: dict[int, list[Counts]] = {}
        self._log.seek(0)
        end = damaged = 0
        for line in self._log:
            if not line.endswith(b"\n"):
                self._log.truncate(end)
                break
            end += len(line)
            if record := from_line(line):
                found.setdefault(record[0], []).append(record[1])
            else:
                damaged += 1
        if damaged:
            logging.getLogger("afdm_blocks").warning(
                "Ignoring %d damaged line(s) of %s.", damaged, self.folder / RECORDS
            )
        return found


def _brief(value: Any) -> str:
    text = shown(value)
    return f"from a file with SHA-256 {text[7:15]}…" if text.startswith("sha256:") else text


@contextmanager
def locked(folder: Path, file: BinaryIO) -> Iterator[None]:
    """Hold the folder, by an open `file` in it. Raises BlockingIOError if another does."""
    try:
        import fcntl
    except ImportError:
        pass
    else:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            warnings.warn(
                f"{folder} cannot be locked ({error.strerror}): run one sweep at a time in it",
                stacklevel=1,
            )
        yield
        return
    with _locked_by_sqlite(folder / "sweep.lock"):
        yield


@contextmanager
def _locked_by_sqlite(path: Path) -> Iterator[None]:
    """It knows the locks of every system. The file stays empty."""
    import sqlite3

    path.touch()
    with closing(sqlite3.connect(path, timeout=0, isolation_level=None)) as holder:
        try:
            holder.execute("PRAGMA journal_mode = OFF")
            holder.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            code = errno.EAGAIN if error.sqlite_errorcode == sqlite3.SQLITE_BUSY else errno.EIO
            raise OSError(code, str(error)) from None
        yield
