"""Finding the table in the lines of a channel file: its header, its separator and its rows."""

import csv
import re
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NamedTuple

from afdm_blocks.channels.files.headings import PATHS, PROFILE, Form, is_of_a_path
from afdm_blocks.channels.files.table_cells import Cell, is_number, listed, quoted
from afdm_blocks.dsp.propagation.paths import MAX_PATHS

MAX_LINE = 4000
#: The header is among this many first lines that are not blank.
HEADER_WITHIN = 500

_SEPARATORS = (",", ";", "\t", "|", " ")
#: Also the rule under the header of a Markdown table, or around a table that a program printed.
_BLANK = re.compile(r'[\s,;|"]*|(?=.*(--|==|\|\s*:?-:?\s*\|))[\s,;|":+=-]*')
_MARKDOWN = re.compile(r"\*\*|[`$]|\\(?=[][_#()*])")
_COMMENT = re.compile(r'\s*+"?\s*+(#+|%+|//|```)')
_END_COMMENT = re.compile(r"\s(#|//)")
#: #N/A, #DIV/0! or ####, then a number: a row of data that a spreadsheet failed to work out.
_FAILED_FORMULA = re.compile(r'\s*"?(#+|#[^\s\d,;|"a-z+.\u2212-][^\s,;|"a-z]*)"? *[,;|\t].*\d')


class Table(NamedTuple):
    """The headings, and rows that each have a cell for every heading."""

    headings: list[Cell]
    rows: list[list[Cell]]
    separator: str


class _Header(NamedTuple):
    known: int
    row: int
    commented: bool
    separator: str
    names: list[str]


def holds_profile(lines: list[str]) -> bool:
    """Whether the header has delays and powers, and nothing that only fixed paths have."""
    filled = {row: line for row, line in _filled(lines).items() if len(line) <= MAX_LINE}
    readings = _headers(filled, PROFILE)
    headers = [each for each in readings if each.known >= PROFILE.header_threshold]
    # Cut at its spaces, "Relative delay (ns), Power (dB), Doppler spectrum" names a path's columns.
    whole = {each.row for each in headers if each.separator != " " and not _is_of_paths(each)}
    for header in _headers(filled, PATHS):
        if header.known >= PATHS.header_threshold and header.row not in whole:
            return False
    # With one known heading, the reader of profiles can name the other.
    headers = headers or [each for each in readings if each.known and not each.commented]
    return bool(headers) and not _is_of_paths(headers[-1])


def _is_of_paths(header: _Header) -> bool:
    return any(map(is_of_a_path, header.names))


def find_table(lines: list[str], form: Form) -> Table:
    """The table under the header, without blank rows, comments and whatever title is above it."""
    if not (filled := _filled(lines)):
        raise ValueError(f"it is empty: give one row for each path, under {form.examples}")
    for row, line in filled.items():
        if len(line) > MAX_LINE:
            raise ValueError(
                f"row {row} is longer than {MAX_LINE} characters: give one path per row"
            )

    header = _find_header(filled, form)
    rows: list[list[Cell]] = []
    for row, line in filled.items():
        if row == header.row or _is_comment(line):
            continue
        if row < header.row:
            texts = [text for text in _split(line, header.separator) or [] if text]
            fits = len(texts) <= len(header.names)
            if sum(map(is_number, texts)) >= (form.required if fits else PATHS.required):
                raise ValueError(
                    f"row {row} has numbers above the header in row {header.row}: "
                    "move it below, or begin it with #"
                )
        elif len(rows) == MAX_PATHS:
            raise ValueError(f"row {row}: more than {MAX_PATHS} paths: keep the strongest")
        else:
            rows.append(_cells(row, line, header, form))
    if not rows:
        raise ValueError(f"there are no paths below the header in row {header.row}: add a row each")
    headings = [Cell(name, header.row, place, name) for place, name in enumerate(header.names, 1)]
    return Table(headings, rows, header.separator)


def _filled(lines: list[str]) -> dict[int, str]:
    return {row: line for row, line in enumerate(lines, 1) if not _BLANK.fullmatch(line)}


def _is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line)) and not _FAILED_FORMULA.match(line)


def _split(line: str, separator: str) -> list[str] | None:
    """The line's cells without their padding, or None if its quotes do not pair up."""
    if separator == "|":
        line = _MARKDOWN.sub("", line)
    if separator == " ":
        # "delay (ns)" is one heading.
        line = re.sub(r" (?=[(\[])", "", " ".join(line.split()))
    else:
        line = re.sub(rf'"[^\S\t]+(?={re.escape(separator)}|$)', '"', line)
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return None
    return [cell.strip() for cell in cells]


def _readings(row: int, line: str, form: Form) -> Iterator[_Header]:
    """The line as a header, by each separator. NumPy writes its header as a comment."""
    comment = _COMMENT.match(line)
    if comment:
        line = line[: comment.start(1)] + line[comment.end(1) :]
    # The mark begins a comment, unless it ends a heading, as in "Tap # | Delay".
    line = re.split(r"\s(?:#|//) (?!\s*[,;|]|\t)", line)[0]
    for separator in _SEPARATORS:
        names = _split(line, separator) or []
        while names and not names[-1]:
            names.pop()
        known = 0 if separator == " " and form.is_title(names) else sum(map(form.is_known, names))
        yield _Header(known, row, bool(comment), separator, names)


def _headers(filled: dict[int, str], form: Form) -> list[_Header]:
    """The best reading of each line that may be the header."""
    return [
        max(_readings(row, line, form), key=lambda header: header.known)
        for row, line in islice(filled.items(), HEADER_WITHIN)
        if re.search("delay|doppler|gain|power|phase", line, re.IGNORECASE)
    ]


def _find_header(filled: dict[int, str], form: Form) -> _Header:
    readings = _headers(filled, form)
    plain = [header for header in readings if not header.commented]
    for group, least in (
        (plain, form.header_threshold),
        (readings, form.header_threshold),
        (plain, 1),
    ):
        most = max((header.known for header in group), default=0)
        if most >= least:
            best = [header for header in group if header.known == most]
            if best[0].commented and best[0].names != best[-1].names:
                raise ValueError(
                    f"rows {best[0].row} and {best[-1].row} could each be the header: delete one"
                )
            return best[0]
    raise ValueError(
        f"{_unknown_header(filled)}no row names the columns: add a header such as {form.examples}"
    )


def _unknown_header(filled: dict[int, str]) -> str:
    """In words: the headings above the first row of numbers, or else the first row."""
    rows = [item for item in islice(filled.items(), HEADER_WITHIN) if not _is_comment(item[1])]
    for (row, above), (_, line) in pairwise(rows):
        for separator in _SEPARATORS:
            if sum(map(is_number, _split(line, separator) or [])) >= 2:
                names = [name for name in _split(above, separator) or [] if name]
                if len(names) >= 2 and not any(map(is_number, names)):
                    return f"row {row} has the unknown headings {listed(names)}, so "
    return f"row {rows[0][0]} is {quoted(rows[0][1])}, and " if rows else ""


def _cells(row: int, line: str, header: _Header, form: Form) -> list[Cell]:
    names = header.names
    texts = _split(_END_COMMENT.split(line)[0], header.separator)
    if texts is None or len(texts) < len(names):
        # The mark was no comment: it is part of a cell, as in "ray #2".
        texts = _split(line, header.separator)
    if texts is None:
        raise ValueError(f"row {row}: a quotation mark is out of place: close it on the same line")
    if sum(map(form.is_known, texts)) >= form.header_threshold:
        raise ValueError(f"row {row} is a second header: keep one channel in a file")
    if len(texts) < len(names):
        raise Cell("", row, len(texts) + 1, names[len(texts)]).error(
            f"the row ends before this cell: give {len(names)} cells separated by "
            f"{header.separator!r}, or begin a comment with #"
        )
    for place, text in enumerate(texts):
        # pandas leaves its first column, of row numbers, without a heading.
        if text and place > 0 and not (place < len(names) and names[place]):
            hint = ", or separate with ; if the numbers have decimal commas"
            raise Cell(text, row, place + 1, "").error(
                f"{quoted(text)} is under no heading: remove it"
                + (hint if header.separator == "," else "")
            )
    return [Cell(texts[place], row, place + 1, name) for place, name in enumerate(names)]
