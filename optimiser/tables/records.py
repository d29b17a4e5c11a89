"""From parsed JSON of any usual shape to flat rows of text, with a word on every list that is left out."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any

from optimiser.errors import quote
from optimiser.notices import Notice
from optimiser.tables import names
from optimiser.tables.grid import Grid, stack_rows
from optimiser.units import format_count

LISTED = ("list", "listed under")
"""The column for the name of each record's list, where two lists or more than two are read together."""
_MAIN = {"outages", "incidents", "faults", "failures", "events", "requests", "arrivals", "calls", "jobs"}
_MAIN |= {"data", "items", "records", "results", "rows"}


@dataclass
class _Omissions:
    """The number of records under each key."""

    unread: Counter[str] = field(default_factory=Counter)
    inner: Counter[str] = field(default_factory=Counter)
    """Lists inside a record that is itself a row."""
    merged: set[str] = field(default_factory=set)

    def warnings(self) -> Iterator[Notice]:
        if self.unread:
            yield Notice(
                "reading.unread-lists",
                f"These lists are not read: {_counted(self.unread)}. To read one, save it as a file of its own.",
            )
        if self.merged:
            yield Notice(
                "reading.merged-lists",
                f"The lists {quote(sorted(self.merged), 100)} are read together. Check that they belong together.",
            )

    def notes(self) -> Iterator[Notice]:
        if self.inner:
            yield Notice(
                "reading.inner-lists",
                f"Each record is one row, so these lists inside them are not read: {_counted(self.inner)}.",
            )


def _counted(lists: Counter[str]) -> str:
    shown = ", ".join(f"{quote(key)} ({format_count(count, 'record')})" for key, count in lists.most_common(5))
    return f"{shown} and {len(lists) - 5:,} more" if len(lists) > 5 else shown


def of_document(document: Any) -> Grid:
    omissions = _Omissions()
    rows = (row for record in _records(document, omissions) for row in _unpacked(record, omissions))
    return _grid(enumerate(rows, 1), "record", omissions)


def of_lines(values: Iterable[tuple[int, Any]]) -> Grid:
    omissions = _Omissions()
    return _grid(((line, row) for line, value in values for row in _unpacked(value, omissions)), "line", omissions)


def _grid(numbered: Iterable[tuple[int, Any]], place: str, omissions: _Omissions) -> Grid:
    columns: dict[str, int] = {}

    def flatten(record: Any, prefix: str, row: list[str]) -> list[str]:
        for key, value in record.items():
            if isinstance(value, dict):
                flatten(value, f"{prefix}{key}.", row)
            elif not isinstance(value, list):
                place = columns.setdefault(prefix + key, len(columns))
                row += [""] * (place + 1 - len(row))
                row[place] = "" if value is None else str(value)
            elif _are_rows(value):
                omissions.inner[prefix + key] += len(value)
        return row

    def rows() -> Iterator[tuple[int, list[str]]]:
        for line, record in numbered:
            if not isinstance(record, dict):
                cells = record if isinstance(record, list) else [record]
                yield line, ["" if cell is None else str(cell) for cell in cells]
            elif [*record] == [*columns] and {*map(type, record.values())} == {str}:
                yield line, [*record.values()]
            else:
                yield line, flatten(record, "", [])

    cells, lines = stack_rows(rows())
    return Grid(
        cells,
        lines,
        place=place,
        names=tuple(columns)[: len(cells)] or None,
        notes=tuple(omissions.notes()),
        warnings=tuple(omissions.warnings()),
    )


def _records(document: Any, omissions: _Omissions) -> list[Any]:
    """The rows of one document: itself, its columns turned round, or the longest list inside it and those like it."""
    if not isinstance(document, dict):
        return document if isinstance(document, list) else [document]
    parts = list(document.values())
    columns = {key: part for key, part in document.items() if isinstance(part, list | dict)}
    plain = all(
        isinstance(part, list) and not any(isinstance(cell, dict | list) for cell in part[:1])
        for part in columns.values()
    )
    whole = len(columns) == len(parts) or any(map(names.is_temporal, columns))
    if plain and whole and len({len(part) for part in columns.values()}) == 1:
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if len(parts) > 1 and all(_is_flat(part) and _alike(part, parts[0]) for part in parts):
        if _has_time(parts[0]):
            return [{"key": key, **part} for key, part in document.items()]
        return [{name: part.get(row) for name, part in document.items()} for row in dict.fromkeys(chain(*parts))]
    lists = {key: _records(part, omissions) for key, part in columns.items() if key != "index"}

    def keep(*keys: str) -> None:
        for key, rows in lists.items():
            is_unread = bool(rows) and rows[0] is not document[key] and key not in keys
            if is_unread and (isinstance(rows[0], list) or _are_rows(_unpacked(rows[0], _Omissions()))):
                omissions.unread[key] += len(rows)

    if isinstance(header := document.get("columns"), list):
        for key, rows in lists.items():
            if rows and isinstance(rows[0], list):
                keep(key)
                return [header, *rows]
    longest = max(lists, key=lambda key: len(lists[key]), default="")
    inner = lists.get(longest, [])
    if len(kin := {key: rows for key, rows in lists.items() if rows and _alike(rows[0], inner[0])}) > 1:
        if len(main := [key for key in kin if key.casefold() in _MAIN]) == 1:
            keep(main[0])
            return kin[main[0]]
        keep(*kin)
        label = LISTED[len(kin) > 2]
        return [{label: key, **row} if isinstance(row, dict) else row for key, rows in kin.items() for row in rows]
    if len(inner) > 1 or any(part is inner for part in parts):
        keep(longest)
        return inner
    return [document]


def _is_flat(part: Any) -> bool:
    return isinstance(part, dict) and not any(isinstance(value, list) and _are_rows(value) for value in part.values())


def _are_rows(values: list[Any]) -> bool:
    return any(isinstance(value, dict) and _has_time(value) for value in values[:5])


def _alike(one: Any, other: Any) -> bool:
    if not (isinstance(one, dict) and isinstance(other, dict)):
        return False
    return 2 * len(one.keys() & other.keys()) >= max(len(one), len(other), 1)


def _has_time(record: dict[str, Any]) -> bool:
    return any(
        _has_time(value) if isinstance(value, dict) else names.is_temporal(key)
        for key, value in islice(record.items(), 100)
        if not isinstance(value, list)
    )


def _unpacked(record: Any, omissions: _Omissions) -> list[Any]:
    """A record with no time of its own, such as a host or a page of results, stands for those listed in it."""
    if not (isinstance(record, dict) and list in map(type, record.values())) or _has_time(record):
        return [record]
    listed = {key: value for key, value in record.items() if isinstance(value, list) and _are_rows(value)}
    if not listed:
        return [record]
    main = [key for key in listed if key.casefold() in _MAIN]
    first = listed[main[0]] if main else next(iter(listed.values()))
    read = (
        main if len(main) == 1 else [key for key, rows in listed.items() if rows is first or _alike(rows[0], first[0])]
    )
    omissions.unread.update({key: len(rows) for key, rows in listed.items() if key not in read})
    omissions.merged.update(read if len(read) > 1 else ())
    shared = {key: value for key, value in record.items() if key not in listed}
    # What is no record still makes a row, which is then counted as unreadable.
    return [shared | (row if isinstance(row, dict) else {"": str(row)}) for key in read for row in listed[key]]
