"""Which files make up a recording, as told by its name."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

_RAW = {".cf32": "cf32_le", ".cs16": "ci16_le", ".cs8": "ci8", ".cu8": "cu8"}
_REAL = (".f32", ".rf32", ".f64", ".s16", ".rs16", ".s8", ".u8")
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
META, DATA = ".sigmf-meta", ".sigmf-data"


@dataclass(frozen=True)
class Files:
    """The parts of a recording.

    Attributes:
        data: The samples, or the archive.
        meta: The metadata, or None if it is inside the archive.
        raw_datatype: What the extension of a raw file stands for. None for SigMF.
    """

    data: Path
    meta: Path | None
    raw_datatype: str | None = None

    @classmethod
    def named(cls, path: Path) -> "Files":
        suffix = path.suffix.lower()
        if suffix in _RAW:
            return cls(path, path.with_name(path.name + META), _RAW[suffix])
        if suffix in (META, DATA):
            return cls(path.with_suffix(DATA), path.with_suffix(META))
        if path.name.lower().endswith(_ARCHIVES):
            return cls(path, None)
        cause = "names a real-valued format" if suffix in _REAL else "has no known extension"
        raise ValueError(
            f"{path} {cause}: use complex samples in .sigmf-meta, .sigmf, {', '.join(_RAW)}"
        )


def sigmf_library() -> Any:
    """The `sigmf` package, or ValueError that says how to get it."""
    try:
        import sigmf
    except ImportError:
        raise ValueError(
            'SigMF recordings need the sigmf library: run pip install ".[sigmf]" '
            "in the afdm-blocks folder, or use a raw file such as .cf32"
        ) from None
    return sigmf
