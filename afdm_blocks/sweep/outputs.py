"""The files that a sweep leaves for people and programs: JSON, CSV and the plot."""

import csv
import io
import json
import os
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from afdm_blocks.parts.origin import shown
from afdm_blocks.sweep import tables
from afdm_blocks.sweep.metrics import METRICS
from afdm_blocks.sweep.point import Point
from afdm_blocks.sweep.results import Results

#: The version of every file in a sweep's folder.
FORMAT = 1
NAMES = ("results.json", "results.csv", "ber.png", "ber.pdf")


def as_json(results: Results) -> dict[str, Any]:
    """Plain values. Each point also has its Eb/N0 and its place on each axis at the top level."""
    whole = {"format": FORMAT, **asdict(results)}
    whole["points"] = [
        {**row, "settings": point.settings, "unused": point.unused}
        for row, point in zip(tables.rows(results), results.points, strict=True)
    ]
    return whole


def load(folder: str | os.PathLike[str]) -> Results:
    """The results of the last sweep into `folder`."""
    path = Path(folder, NAMES[0])
    stored = read_versioned(path)
    try:
        points = [
            Point(**_known(Point, each | {"unused": tuple(each["unused"])}))
            for each in stored["points"]
        ]
        return Results(**_known(Results, stored | {"points": points}))
    except (KeyError, TypeError):
        raise ValueError(f"{path} is damaged: run the sweep again to rewrite it") from None


def _known(kind: Any, stored: dict[str, Any]) -> dict[str, Any]:
    """A field that the file lacks has a default, and one of a later version is passed over."""
    return {
        each.name: stored[each.name] for each in fields(kind) if each.init and each.name in stored
    }


def read_versioned(path: Path) -> dict[str, Any]:
    """One of a sweep's JSON files, if this package knows its format."""
    try:
        stored: dict[str, Any] = json.loads(path.read_bytes())
        version = stored["format"]
    except OSError as error:
        raise ValueError(f"cannot read {path} ({error.strerror}): check the folder") from None
    except (ValueError, KeyError, TypeError):
        raise ValueError(f"{path} is damaged, or not a sweep's: use another folder") from None
    if version != FORMAT:
        raise ValueError(
            f"{path} has format {version!r:.20}, and this is format {FORMAT}: "
            "upgrade afdm-blocks, or use another folder"
        )
    return stored


def write(results: Results, folder: Path) -> None:
    """Write each of `NAMES`, and a picture of each other figure that was measured."""
    replace_file(folder / NAMES[0], json_bytes(as_json(results)))
    replace_file(folder / NAMES[1], _csv(results).encode())
    from afdm_blocks.sweep.plot import pictures

    for name, picture in zip(NAMES[2:], pictures(results, ("png", "pdf")), strict=True):
        replace_file(folder / name, picture)
    for metric in list(METRICS)[1:]:
        path = folder / f"results-{metric}.png"
        if any(getattr(point, metric) for point in results.points):
            replace_file(path, next(iter(pictures(results, ["png"], metric))))
        else:
            path.unlink(missing_ok=True)


def json_bytes(value: Any) -> bytes:
    return (json.dumps(value, indent=1, allow_nan=False) + "\n").encode()


def replace_file(path: Path, content: bytes) -> None:
    """A kill leaves the old file or the new one, never a part."""
    draft = path.with_name(f".{path.name}.part")
    with draft.open("wb") as stream:
        stream.write(content)
        stream.flush()
        os.fsync(stream.fileno())
    draft.replace(path)


def _csv(results: Results) -> str:
    rows = tables.rows(results)
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(rows[0])
    writer.writerows(map(_cell, row.values()) for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula, unless a quote comes first."""
    if not isinstance(value, str | list):
        return value
    text = shown(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
