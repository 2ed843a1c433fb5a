"""From a file on disk to lines of text, however it was saved."""

import codecs
import re
import stat
from pathlib import Path

MAX_BYTES = 1_000_000

# The UTF-32 marks come first, since one of them begins like a UTF-16 mark.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_INVISIBLE = re.compile("[\ufeff\u200b-\u200f\u2060]")


def read_lines(path: Path) -> list[str]:
    """The lines of a text file of at most `MAX_BYTES`, blank ones included."""
    if len(raw := read_bytes(path, MAX_BYTES + 1)) > MAX_BYTES:
        raise ValueError(f"it is larger than {MAX_BYTES} bytes: keep only one channel's paths")
    if raw.startswith(_WORKBOOKS):
        raise ValueError("it is a workbook or an archive: save the table as CSV")
    text = _decode(raw)
    if "\0" in text:
        raise ValueError("it is not text: save it as CSV")
    # DOS ends a file with Ctrl-Z.
    return re.split(r"\r{0,2}\n|[\r\x85\u2028\u2029]", _INVISIBLE.sub("", text).rstrip("\x1a"))


def read_bytes(path: Path, most: int) -> bytes:
    """The first bytes of a regular file."""
    try:
        # Opening a pipe or a device could wait for ever.
        if not stat.S_ISREG((found := path.stat()).st_mode):
            raise ValueError("it is a folder, a pipe or a device: give a CSV file")
        with path.open("rb") as stream:
            # A read sets aside as much memory as it is asked for.
            return stream.read(min(most, max(found.st_size, MAX_BYTES) + 1))
    except OSError as error:
        raise ValueError(f"cannot read it ({error.strerror}): check the path") from None


def _decode(raw: bytes) -> str:
    """Decode by a guessed encoding. A wrong guess can spoil a cell, but never changes a number."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, "replace")
    even, odd = raw[::2].count(0), raw[1::2].count(0)
    if max(even, odd) > len(raw) / 4:
        return raw.decode("utf-16-be" if even > odd else "utf-16-le", "replace")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        # Code pages agree on digits and separators; they differ in titles and comments.
        return raw.decode("cp1252", "replace")
