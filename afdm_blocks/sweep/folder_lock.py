"""One sweep at a time in a folder. The system lifts the lock when its process ends, however."""

import errno
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import BinaryIO

#: What a network file system without locks answers.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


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
