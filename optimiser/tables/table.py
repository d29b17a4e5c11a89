"""The one table reader: it finds the header, names the columns, filters rows, and accounts for every row left out."""

import operator
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import asdict, dataclass
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from optimiser.arrays import Floats, Integers, Mask
from optimiser.errors import InputError, quote, suggest
from optimiser.tables import decimals, names, records, stamps
from optimiser.tables.formats import Grid, Texts, read_grids
from optimiser.tables.options import TableOptions
from optimiser.units import NUMBER

Source = str | PathLike[str]
BLANKS = frozenset(("", "-", "--", "—", "n/a", "na", "nan", "nat", "null", "none", "nil", "#n/a", "\\n"))
_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,'’ ]*(?:e[-+]?\d+)?", re.IGNORECASE)
_QUANTITY = re.compile(r"[-+]?\d[\d.,: ]*(?:[a-zµ/]{1,8}[\d.,: ]*){0,4}|pt?\d[\d.dhmst]*", re.IGNORECASE)
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|average|mean)\b[^\d]{0,12}", re.IGNORECASE)
_CONDITION = re.compile(r"(.+?)\s*(!=|!~|<=|>=|==|=|~|<|>)\s*(.*)", re.DOTALL)
_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_HEADER_WITHIN = 60
_SAMPLE = 200
_EXAMPLES = 5
_MANY_FAULTS = 0.05


@dataclass(frozen=True)
class Dropped:
    reason: str
    count: int
    lines: tuple[int, ...]
    """The first few."""
    faulty: bool
    """False for rows that are sound but not wanted, such as those outside the window."""


@dataclass(frozen=True)
class Account:
    """How a file was read."""

    file: str
    sheet: str
    layout: str
    columns: dict[str, str]
    rows: int
    dropped: tuple[Dropped, ...]
    place: str
    """What the numbers in `dropped` count: "line", "row" or "record"."""
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, object]:
        return {name: value for name, value in asdict(self).items() if name != "warnings"}


def kind_of(text: str) -> str:
    """ "datetime", "date", "clock", "number", "quantity" or "text"."""
    if len(text) > 80:
        return "text"
    found = stamps.kind_of(text)
    return found or ("number" if _NUMERIC.fullmatch(text) else "quantity" if _QUANTITY.fullmatch(text) else "text")


class TypedTable:
    """Columns of text. Rows are never removed, only marked in `kept`, so that all columns stay in step."""

    def __init__(self, source: Source, reading: TableOptions, roles: Collection[str]) -> None:
        """`roles` are those that the caller may ask for."""
        self.file, self.reading = str(source), reading
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.chosen: dict[str, str] = {}
        self._dropped: list[Dropped] = []
        self._texts: dict[str, Texts] = {}
        self._kinds: dict[str, str] = {}
        self._categories: dict[str, tuple[Integers, list[str]]] = {}
        grid, headings, first = self._pick(read_grids(Path(source), reading.sheet), roles)
        self.place, self.delimiter, self.sheet = grid.place, grid.delimiter, grid.sheet
        self._cells, self.lines = grid.cells[first:], grid.lines[first:]
        self._places = _distinct(headings)
        self.names = list(self._places)
        self.kept: Mask = np.ones(len(self.lines), dtype=bool)
        self._drop_strays(len(headings))
        self._given = {role: self._named(role, name, roles) for role, name in reading.columns.items()}
        for condition in reading.where:
            self.drop(~self._meets(condition), f"does not meet --where {quote(condition)}", faulty=False)
        self.require_rows()
        if grid.names and (name := self.names[0]) in records.LISTED and len(set(self.sample(name))) > 1:
            self.warnings.append(
                f"The lists {quote(self.categories(name)[1], 100)} are read together, with their names in the column "
                f"{quote(name)}. Check that they belong together, or keep one with --where."
            )

    def _pick(self, grids: Sequence[Grid], roles: Collection[str]) -> tuple[Grid, list[str], int]:
        tables = [(grid, *_header(grid)) for grid in grids if len(grid.lines)]
        tables = [(grid, headings, first) for grid, headings, first in tables if first < len(grid.lines)]
        if not tables:
            raise InputError("has no rows of data. Check the export.")

        def suited(headings: list[str]) -> int:
            return sum(any(names.rank(name, role) for name in headings) for role in roles)

        tables.sort(key=lambda table: (-suited(table[1]), -len(table[0].lines)))
        rivals = [grid.sheet for grid, headings, _ in tables if suited(headings) == suited(tables[0][1])]
        if len(rivals) > 1:
            way_out = self.reading.way_out("--sheet with one of them", "save that sheet on its own")
            raise InputError(f"has several sheets that could be the table: {quote(rivals)}. {way_out}")
        if others := [grid.sheet for grid, headings, _ in tables[1:] if suited(headings) > 1]:
            self.warnings.append(f"Only the sheet {quote(tables[0][0].sheet)} is read, and not {quote(others)}.")
        return tables[0]

    def _drop_strays(self, width: int) -> None:
        beyond = (self._cells[:, width:] != "").any(axis=1)
        self.drop(beyond, "has more cells than the header, as when a separator is not quoted")
        last = range(max(1, len(self.lines) - 3), len(self.lines))
        labels = {
            row: next(
                (cell.strip() for cell in self._cells[row] if kind_of(cell.strip()) == "text" and cell.strip()), ""
            )
            for row in last
        }
        totals = [
            row
            for row, label in labels.items()
            if _TOTAL.fullmatch(label) and label not in self._cells[: last[0]][:_SAMPLE]
        ]
        self.drop(np.array(totals, dtype=np.int64), "is a totals row", faulty=False)

    def _named(self, role: str, name: str, roles: Collection[str]) -> str | None:
        if role not in roles:
            raise InputError(f"names the role {quote(role)}. {suggest(role, roles)}", "--column")
        return None if names.fold(str(name)) in ("", "none") else self._column(str(name), "--column")

    def _column(self, name: str, flag: str) -> str:
        found = [each for each in self.names if names.fold(each) == names.fold(name)]
        found = found or [each for place, each in enumerate(self.names, 1) if str(place) == name.strip()]
        found = found or [each for each in self.names if names.fold(each).endswith(f".{names.fold(name)}")]
        if not found:
            raise InputError(f"names {quote(name)}, which is not a column. {suggest(name, self.names)}", flag)
        return found[0]

    def _meets(self, condition: str) -> Mask:
        if not (parts := _CONDITION.fullmatch(condition.strip()[:1000])):
            raise InputError(f'is {quote(condition)}. Write a condition such as "impact != maintenance".', "--where")
        name, relation, value = self._column(parts[1], "--where"), parts[2], names.fold(parts[3]).strip("\"'")
        if relation in _ORDERINGS:
            if not re.fullmatch(rf"[-+]?{NUMBER}", value):
                raise InputError(
                    f"is {quote(condition)}, but {relation} needs a number. For dates, use --since.",
                    "--where",
                )
            return np.asarray(_ORDERINGS[relation](self.numbers(name), float(value)))
        options = {value, *(option.strip() for option in value.split(","))}
        found = self.matching(name, (lambda text: value in text) if "~" in relation else options.__contains__)
        if relation[0] == "!" and not found.any():
            self.warnings.append(f"--where {quote(condition)} leaves out no row. Check its spelling.")
        return ~found if relation[0] == "!" else found

    def texts(self, name: str) -> Texts:
        if name not in self._texts:
            cells = self._cells[:, self._places[name]]
            tidy = str.strip if "".join(cells).isascii() else _tidy
            self._texts[name] = np.array(list(map(tidy, cells)), dtype=object)
        return self._texts[name]

    def numbers(self, name: str, *, whole: bool = False) -> Floats:
        """NaN where a cell is not a finite number. In a column of `whole` numbers, 1,234 can only mean thousands."""
        return decimals.read(self.texts(name), self.decimal_mark(name, whole))

    def decimal_mark(self, name: str, whole: bool = False) -> str:
        if self.reading.decimal:
            return "," if self.reading.decimal == "comma" else "."
        texts = self.texts(name)[self.kept]
        if (self.delimiter == "," if whole else self.delimiter != ";") and "," not in "".join(texts):
            return "."
        others = (text for other in self.names if self.kind(other) == "number" for text in self.sample(other))
        if (
            mark := decimals.shown(texts)
            or decimals.shown(list(others))
            or decimals.implied(texts, self.delimiter, whole)
        ):
            return mark
        row = next(int(row) for row in np.flatnonzero(self.kept) if decimals.EITHER.fullmatch(self.texts(name)[row]))
        way_out = self.reading.way_out("--decimal point or --decimal comma", "leave out thousands separators")
        raise InputError(f"has {self.at(name, row)}, whose mark may be decimal or for thousands. {way_out}")

    def categories(self, name: str) -> tuple[Integers, list[str]]:
        """A code for each row and the value of each code, whatever the letter case."""
        if name not in self._categories:
            codes, values = pd.factorize(self.texts(name))
            merged, folded = pd.factorize(np.array([names.fold(value) for value in values], dtype=object), sort=True)
            self._categories[name] = merged[codes], list(folded)
        return self._categories[name]

    def matching(self, name: str, test: Callable[[str], bool]) -> Mask:
        codes, values = self.categories(name)
        return np.array([test(value) for value in values], dtype=bool)[codes]

    def sample(self, name: str) -> list[str]:
        """Values that are not blank, from all over the column."""
        cells = self._cells[self.kept, self._places[name]]
        cells = cells[cells != ""]
        if len(cells) > _SAMPLE:  # an even stride could fall in step with rows that take turns
            cells = cells[np.unique(np.random.default_rng(0).integers(len(cells), size=_SAMPLE))]
        return [text for text in map(_tidy, cells) if text.casefold() not in BLANKS]

    def kind(self, name: str) -> str:
        """What the column holds, as `kind_of` names it, or "empty"."""
        if name not in self._kinds:
            kinds = [kind_of(text) for text in self.sample(name)]
            data = [kind for kind in kinds if kind != "text"]
            common = max(sorted(set(data)), key=data.count) if 3 * len(data) > len(kinds) else "text"
            self._kinds[name] = "datetime" if common == "date" and "datetime" in data else common if kinds else "empty"
        return self._kinds[name]

    def is_given(self, role: str) -> bool:
        return role in self._given

    def candidates(self, role: str, kinds: Collection[str] = ()) -> list[str]:
        """The unused columns whose names suit `role` and which hold one of `kinds`, best first."""
        if role in self._given:
            return [name for name in [self._given[role]] if name]
        ranked = {name: rank for name in self.unused() if (rank := names.rank(name, role))}
        suited = [name for name in ranked if not kinds or self.kind(name) in kinds]
        return sorted(suited, key=lambda name: (ranked[name], names.fold(name)))

    def unused(self) -> list[str]:
        return [name for name in self.names if name not in (*self.chosen.values(), *self._given.values())]

    def choose(self, role: str, kinds: Collection[str] = ()) -> str | None:
        for name in self.candidates(role, kinds):
            self.chosen[role] = name
            return name
        return None

    def repeats(self, among: Mask) -> Mask:
        """Those of the rows in `among` that are the same in every cell as an earlier one."""
        found = np.zeros(len(among), dtype=bool)
        found[among] = pd.DataFrame(self._cells[among], dtype=object).duplicated().to_numpy()
        return found

    def drop(self, rows: Mask | Integers, reason: str, *, faulty: bool = True) -> None:
        """Leave out rows, given as a mask or as positions. Each row counts under its first reason only."""
        marked = np.zeros(len(self.kept), dtype=bool)
        marked[rows] = True
        lines = self.lines[marked & self.kept]
        if len(lines):
            self._dropped.append(Dropped(reason, len(lines), tuple(lines[:_EXAMPLES].tolist()), faulty))
            self.kept = self.kept & ~marked

    def require_rows(self) -> None:
        if not self.kept.any():
            raise InputError(f"has no row that can be used: {self._listed(self._dropped)}.")

    def refuse_faults(self) -> None:
        """For a table in which every row matters."""
        if faults := [each for each in self._dropped if each.faulty]:
            raise InputError(f"has rows that cannot be used: {self._listed(faults)}. Correct them.")

    def at(self, name: str, row: int) -> str:
        """Such as `"01/02/2024" in column "start" on line 7`."""
        return f"{quote(self.texts(name)[row])} in column {quote(name)} on {self.place} {self.lines[row]}"

    def missing(self, what: str, example: str) -> InputError:
        way_out = self.reading.way_out(f"--column {example}=NAME", "rename the columns")
        if empty := [name for name in self.names if self.kind(name) == "empty"]:
            way_out = f"There are no values in {quote(empty)}. {way_out}"
        return InputError(f"has no {what} among its columns {quote(self.names, 300)}. {way_out}")

    def _listed(self, dropped: Sequence[Dropped]) -> str:
        return "; ".join(
            f"{each.count:,} where the row {each.reason} ({self.place} {', '.join(map(str, each.lines))})"
            for each in dropped
        )

    def account(self, layout: str) -> Account:
        faults = [each for each in self._dropped if each.faulty]
        count, rows, warnings = sum(each.count for each in faults), len(self.lines), list(self.warnings)
        if count:
            doubt = " That is enough to bias the result." if count > _MANY_FAULTS * rows else ""
            warnings.append(f"Dropped {count:,} of {rows:,} rows of {self.file}: {self._listed(faults)}.{doubt}")
        notes, dropped = tuple(dict.fromkeys(self.notes)), tuple(self._dropped)
        return Account(self.file, self.sheet, layout, self.chosen, rows, dropped, self.place, notes, tuple(warnings))


def _tidy(cell: str) -> str:
    return cell.strip() if cell.isascii() else names.normal(cell)


def _distinct(headings: Sequence[str]) -> dict[str, int]:
    places: dict[str, int] = {}
    for place, heading in enumerate(headings):
        name = " ".join(heading.split()) or f"column {place + 1}"
        places[f"{name} {place + 1}" if name in places else name] = place
    return places


def _joined(upper: Sequence[str], lower: Sequence[str]) -> Iterator[str]:
    """A header of two rows, in which a merged cell stands over several names."""
    group = ""
    for above, name in zip(upper, lower, strict=True):
        group = above or group
        yield f"{group} {name}".strip() if name else above


def _header(grid: Grid) -> tuple[list[str], int]:
    """The column names and the position of the first row of data, below any titles, header and row of units."""
    if grid.names is not None:
        return [_tidy(name) for name in grid.names], 0
    rows = [[_tidy(cell) for cell in row] for row in grid.cells[: 2 * _HEADER_WITHIN]]
    filled = [[cell for cell in row if cell] for row in rows]
    is_data = [any(kind_of(cell) != "text" for cell in cells) for cells in filled]
    is_units = [
        sum(names.is_unit(cell) for cell in cells) * 2 >= len(cells) and not data and place > 0
        for place, (cells, data) in enumerate(zip(filled, is_data, strict=True))
    ]
    usual = np.median([len(cells) for cells, data in zip(filled, is_data, strict=True) if data] or [0])

    def merit(place: int) -> tuple[int, bool, int, int]:
        leads = any(is_data[place + 1 : place + 2] + is_units[place + 1 : place + 2])
        return len(filled[place]), leads, sum(map(names.is_known, filled[place])), -place

    tops = [place for place in range(min(len(rows), _HEADER_WITHIN)) if not is_data[place]]
    tops = [place for place in tops if 2 * len(filled[place]) >= usual]
    if not tops:
        return [""] * grid.cells.shape[1], is_data.index(True)
    top = max(tops, key=merit)
    if is_units[top] and top - 1 in tops and len(filled[top - 1]) >= len(filled[top]):
        top -= 1
    headings = rows[top]
    if top and not is_data[top - 1] and len(filled[top - 1]) > 1 and len(set(filled[top])) < len(filled[top]):
        headings = list(_joined(rows[top - 1], headings))
    if top + 1 < len(rows) and is_units[top + 1]:
        top += 1
        headings = [
            f"{name} ({unit.strip('()[]')})" if unit else name for name, unit in zip(headings, rows[top], strict=True)
        ]
    width = max((place for place, name in enumerate(headings, 1) if name), default=1)
    unnamed = (grid.cells[top + 1 :, width:] != "").mean(axis=0) > 0.5 if top + 1 < len(rows) else []
    return headings[: width + (int(np.sum(unnamed)) if width > 1 else 0)], top + 1
