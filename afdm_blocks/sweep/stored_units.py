"""The counts of each realization, read back from a folder for results that were loaded from it."""

import json
from pathlib import Path

from afdm_blocks.sweep.axes import FIELDS, HOLD
from afdm_blocks.sweep.count_records import MANIFEST, RECORDS, Counts, from_line, joined
from afdm_blocks.sweep.intervals import Sampling
from afdm_blocks.sweep.metrics import Units
from afdm_blocks.sweep.point import Point
from afdm_blocks.sweep.point_plan import digest, identity, key
from afdm_blocks.sweep.results import Results


def stored_units(folder: Path, results: Results, point: Point) -> Units | None:
    """None unless the folder still has records that add up to the `point` of these `results`."""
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
