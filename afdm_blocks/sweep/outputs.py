"""The files that a sweep leaves for people and programs: JSON, CSV and the plot."""

import csv
import io
import itertools
import json
import math
import os
import warnings
from contextlib import suppress
from dataclasses import asdict, fields
from functools import partial
from pathlib import Path
from typing import Any

from afdm_blocks.parts.origin import shown
from afdm_blocks.sweep.axes import FIELDS, HOLD
from afdm_blocks.sweep.count_records import MANIFEST, RECORDS, Counts, from_line, joined
from afdm_blocks.sweep.intervals import Interval, Sampling, plain
from afdm_blocks.sweep.metrics import BUILT_IN, Units, declared
from afdm_blocks.sweep.point import Point, keep_units
from afdm_blocks.sweep.point_plan import digest, identity, key
from afdm_blocks.sweep.results import Results, as_rows

#: The version of every file in a sweep's folder.
FORMAT = 1
NAMES = ("results.json", "results.csv", "ber.png", "ber.pdf")


def as_json(results: Results) -> dict[str, Any]:
    """Plain values. Each point also has its Eb/N0 and its place on each axis at the top level."""
    whole = {"format": FORMAT, **asdict(results)}
    whole["points"] = [
        {**row, "settings": point.settings, "unused": point.unused, "metrics": _metrics(point)}
        for row, point in zip(as_rows(results), results.points, strict=True)
    ]
    return whole


def _metrics(point: Point) -> dict[str, dict[str, float | None]]:
    return {
        name: dict(zip(Interval._fields, plain(each), strict=True))
        for name, each in point.metrics.items()
    }


def _point(stored: dict[str, Any]) -> Point:
    metrics = {
        name: Interval(
            each["value"],
            -math.inf if each["low"] is None else each["low"],
            math.inf if each["high"] is None else each["high"],
        )
        for name, each in stored.get("metrics", {}).items()
    }
    return Point(**_known(Point, stored | {"unused": tuple(stored["unused"]), "metrics": metrics}))


def load(folder: str | os.PathLike[str]) -> Results:
    """The results of the last sweep into `folder`."""
    path = Path(folder, NAMES[0])
    stored = read_versioned(path)
    try:
        points = list(map(_point, stored["points"]))
        results = Results(**_known(Results, stored | {"points": points}))
    except (KeyError, TypeError, AttributeError):
        raise ValueError(f"{path} is damaged: run the sweep again to rewrite it") from None
    for point in points:
        keep_units(point, partial(_stored_units, path.parent.absolute(), results, point))
    return results


def _known(kind: Any, stored: dict[str, Any]) -> dict[str, Any]:
    """A field that the file lacks has a default, and one of a later version is passed over."""
    return {
        each.name: stored[each.name] for each in fields(kind) if each.init and each.name in stored
    }


def _stored_units(folder: Path, results: Results, point: Point) -> Units | None:
    """The counts of each realization, if the folder still has records that add up to `point`."""
    try:
        records = _records(folder, _place(folder, results, point), point.frames)
    except (OSError, ValueError, KeyError, TypeError):
        return None
    unit = point.settings["hold"] if point.draws else HOLD
    if not records or any(len(c.units["errors"]) != -(-c.frames // unit) for c in records):
        return None
    counts, frames = joined(records, unit, point.draws)
    totals = {"errors": point.bit_errors, "frame_errors": point.frame_errors}
    if any(n is not None and sum(counts.get(name, [-1])) != n for name, n in totals.items()):
        return None
    return Units(counts, frames, records[0].frame_bits, Sampling.DRAWS, results.semi_analytic)


def _place(folder: Path, results: Results, point: Point) -> int:
    """In the manifest. Of a point that is listed twice, the later place holds."""
    values = FIELDS | dict(point.settings)
    digests = {
        name: labels[values[name]]
        for name, labels in results.parts.items()
        if isinstance(values[name], str) and values[name] in labels
    }
    if values["channel"] in results.files:
        digests["channel"] = digest(results.files[values["channel"]])
    listed = json.loads((folder / MANIFEST).read_bytes())["points"]
    places = {key(FIELDS | each): place for place, each in enumerate(listed)}
    return places[key(identity(values, digests, frozenset(point.unused), point.weighted))]


def _records(folder: Path, place: int, frames: int) -> list[Counts]:
    """Those that make up the first `frames`. A lower cap may have left shorter ones beside them."""
    longest: dict[int, Counts] = {}
    with (folder / RECORDS).open("rb") as log:
        own = (from_line(line) for line in log if line.startswith(b'{"point":%d,' % place, 9))
        for _, counts in filter(None, own):
            if longest.get(counts.first, counts).frames <= counts.frames <= frames - counts.first:
                longest[counts.first] = counts
    records, first = [], 0
    while first < frames:
        records.append(longest[first])
        first += records[-1].frames
    return records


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


def pictures_of(results: Results) -> dict[str, tuple[str, str]]:
    """By file name, the metric and the format of each picture that these results get."""
    has_ber = any(point.bits for point in results.points) or not results.metrics
    found = {f"ber.{kind}": ("ber", kind) for kind in ("png", "pdf") if has_ber}
    for name in [*list(BUILT_IN)[1:], *results.metrics]:
        if any(p.metrics[name].value is not None for p in results.points if name in p.metrics):
            kinds = ["png"] if name in BUILT_IN else ["png", "pdf"]
            found |= {f"results-{name}.{kind}": (name, kind) for kind in kinds}
    return found


def write(results: Results, folder: Path) -> None:
    """Write the JSON, the CSV and the pictures. An earlier run's other pictures are removed."""
    stale = {*NAMES[2:], *(f"results-{name}.png" for name in BUILT_IN)} - {"results-ber.png"}
    with suppress(ValueError):
        before = load(folder)
        declared(before.metrics)  # Only names that are safe in a path.
        stale.update(pictures_of(before))
    _renew(folder / NAMES[0], json_bytes(as_json(results)))
    _renew(folder / NAMES[1], _csv(results).encode())
    from afdm_blocks.sweep.plot import pictures

    wanted = pictures_of(results)
    for metric, group in itertools.groupby(wanted, lambda name: wanted[name][0]):
        names = list(group)
        drawn = pictures(results, [wanted[name][1] for name in names], metric)
        for name, picture in zip(names, drawn, strict=True):
            _renew(folder / name, picture)
    for name in stale - wanted.keys():
        _renew(folder / name, None)


def _renew(path: Path, content: bytes | None) -> None:
    """Replace the file, or remove it. Windows refuses both while another program has it open."""
    try:
        if content is None:
            path.unlink(missing_ok=True)
        else:
            replace_file(path, content)
    except PermissionError as error:
        if not path.exists():
            raise
        warnings.warn(
            f"{path} is still an earlier run's, as it cannot be replaced ({error.strerror}): "
            "close it in other programs, and run the sweep again",
            stacklevel=1,
        )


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
    rows = as_rows(results)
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
