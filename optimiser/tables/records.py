"""From JSON or JSON Lines of any usual shape to flat rows of text."""

import json
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from optimiser.tables import names

LISTED = ("list", "listed under")
"""The column for the name of each record's list, where two lists or more than two are read together."""
_MAIN = {"outages", "incidents", "faults", "failures", "events", "requests", "arrivals", "calls", "jobs"}
_MAIN |= {"data", "items", "records", "results", "rows"}


def is_json(text: str) -> bool:
    opening = r'\{|\[\s*(?:[\[{"\]]|[-+.\deE]+\s*(?:,|\](?![ \t]*\w)))'
    return bool(re.match(rf"\s*(?://[^\n\r]*[\n\r]\s*)*(?:{opening})", text[:5000]))


def read(text: str, columns: dict[str, int]) -> tuple[str, Iterator[tuple[int, list[str]]]]:
    """What the rows' numbers count, and the rows. As they are read, `columns` gains the place of each name."""

    def flatten(record: Any, prefix: str, row: list[str]) -> list[str]:
        for key, value in record.items():
            if isinstance(value, dict):
                flatten(value, f"{prefix}{key}.", row)
            elif not isinstance(value, list):
                place = columns.setdefault(prefix + key, len(columns))
                row += [""] * (place + 1 - len(row))
                row[place] = "" if value is None else str(value)
        return row

    def cells(record: Any) -> list[str]:
        if isinstance(record, dict):
            return flatten(record, "", [])
        return ["" if cell is None else str(cell) for cell in (record if isinstance(record, list) else [record])]

    values = _values(text)
    first = list(islice(values, 2))
    if len(first) == 1:
        return "record", enumerate(map(cells, chain.from_iterable(map(_unpacked, _records(first.pop()[1])))), 1)
    return "line", ((line, cells(record)) for line, value in chain(first, values) for record in _unpacked(value))


def _values(text: str) -> Iterator[tuple[int, Any]]:
    """Each top-level value and its line: one for JSON, many for JSON Lines. Numbers stay as they were written."""
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
    gap = re.compile(r"(?:[\s,]+|//[^\n\r]*)*+")
    newline = "\n" if "\n" in text else "\r"
    counted, end, line = 0, 0, 1
    while (between := gap.match(text, end)) and (start := between.end()) < len(text):
        line, counted = line + text.count(newline, counted, start), start
        value, end = decoder.raw_decode(text, start)
        yield line, value


def _records(document: Any) -> list[Any]:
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
    lists = {key: _records(part) for key, part in columns.items() if key != "index"}
    inner = max(lists.values(), key=len, default=[])
    if isinstance(header := document.get("columns"), list):
        for rows in lists.values():
            if rows and isinstance(rows[0], list):
                return [header, *rows]
    if len(kin := {key: rows for key, rows in lists.items() if rows and _alike(rows[0], inner[0])}) > 1:
        if len(main := [key for key in kin if key.casefold() in _MAIN]) == 1:
            return kin[main[0]]
        label = LISTED[len(kin) > 2]
        return [{label: key, **row} if isinstance(row, dict) else row for key, rows in kin.items() for row in rows]
    return inner if len(inner) > 1 or any(part is inner for part in parts) else [document]


def _is_flat(part: Any) -> bool:
    return isinstance(part, dict) and not any(isinstance(value, list) and _are_rows(value) for value in part.values())


def _are_rows(values: list[Any]) -> bool:
    return bool(values) and isinstance(values[0], dict) and _has_time(values[0])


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


def _unpacked(record: Any) -> list[Any]:
    """A record with no time of its own, such as a host or a page of results, stands for those listed in it."""
    if not (isinstance(record, dict) and list in map(type, record.values())) or _has_time(record):
        return [record]
    listed = [value for value in record.values() if isinstance(value, list) and _are_rows(value)]
    if not listed:
        return [record]
    return [record | row for rows in listed for row in rows if isinstance(row, dict) and _alike(row, listed[0][0])]
