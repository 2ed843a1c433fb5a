"""Which files make up a recording, as told by its name."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
META, DATA = ".sigmf-meta", ".sigmf-data"


@dataclass(frozen=True)
class Files:
    """The parts of a recording.

    Attributes:
        data: The samples, or the archive.
        meta: The metadata, or None if it is inside the archive.
        sigmf: False for any other file, which need not have its metadata.
    """

    data: Path
    meta: Path | None
    sigmf: bool = True

    @classmethod
    def named(cls, path: Path) -> "Files":
        if path.suffix.lower() in (META, DATA):
            return cls(path.with_suffix(DATA), path.with_suffix(META))
        if path.name.lower().endswith(_ARCHIVES):
            return cls(path, None)
        return cls(path, Path(f"{path}{META}"), sigmf=False)


def sigmf_library() -> Any:
    """The `sigmf` package, or ValueError that says how to get it."""
    try:
        import sigmf
    except ImportError:
        raise ValueError(
            'writing SigMF needs the sigmf library: run pip install ".[sigmf]" '
            "in the afdm-blocks folder, or use a raw file such as .cf32"
        ) from None
    return sigmf
