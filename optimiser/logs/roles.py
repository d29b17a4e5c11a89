"""Whether a column's values bear out the role that its name suggests. A name only proposes; every role is tested here.

A column that the user names with --column is not tested.
"""

from collections.abc import Callable

import numpy as np

from optimiser.arrays import Floats
from optimiser.tables import names, time_columns
from optimiser.tables.table import TypedTable

YES = ("1", "1.0", "true", "yes", "y", "t", "x", "ja", "oui", "si", "sí", "wahr", "vrai")
NO = ("0", "0.0", "false", "no", "n", "f", "nein", "non", "falsch", "faux")
FEW = 12
"""The most values that a column of outcomes or of codes has."""
_OF_TIME = {"time", "times", "duration", "dauer", "aht", "runtime", "zeit", "wartezeit", "delay", "patience"}
_ENOUGH = 20
_FIRST_ROWS = 2000


def objection(table: TypedTable, name: str, role: str) -> str:
    """Why the values cannot have that role, as in "it only says yes or no". Empty if they can."""
    return next(filter(None, (test(table, name, role) for test in _TESTS.get(role, ()))), "")


def says_time(table: TypedTable, name: str) -> bool:
    """Whether the name or the values show that they are lengths of time, and not counts of something."""
    return bool(table.kind(name) != "number" or names.unit(name) or _OF_TIME & set(names.words(name)))


def only_rises(values: Floats, least: int = _ENOUGH) -> bool:
    """As a running total does, but for a few restarts."""
    steps = np.diff(values)
    falls = int(np.sum(steps < 0))
    return bool(len(steps) >= least and falls <= max(0.03 * len(steps), 1) and np.sum(steps > 0) > max(5 * falls, 1))


def _yes_or_no(table: TypedTable, name: str, role: str) -> str:
    values = [names.fold(text) for text in table.sample(name)]
    if table.kind(name) == "number":  # machines may be numbered 0 and 1, and a wait may be 0 or 1 s
        if names.is_plain(name, role) if role == "machine" else says_time(table, name):
            return ""
    elif all(len(value) == 1 for value in values) and not set(values) <= {"y", "n"}:
        return ""  # machines called X and Y
    flags = sum(value in YES or value in NO for value in values)
    return "it only says yes or no" if len(values) > 2 and flags >= 0.9 * len(values) else ""


def _measurement(table: TypedTable, name: str, role: str) -> str:
    if table.kind(name) != "number" or names.is_plain(name, role):
        return ""
    return "it holds measurements, not names" if np.sum(table.sampled_numbers(name) % 1 > 0) > 2 else ""


def _no_clock(table: TypedTable, name: str, role: str) -> str:
    """Bare numbers out of order are a clock only if the name is clear and the table has nothing better."""
    if table.kind(name) not in ("number", "quantity") or time_columns.is_part_of_moment(table, name):
        return ""
    if time_columns.is_in_order(table.first_numbers(name, _FIRST_ROWS)):
        return ""
    if role == "time" and not names.is_plain(name, role) and not names.rank(name, "arrival"):
        return "its numbers go up and down, as lengths of time do"
    written = (other for other in table.names if table.kind(other) == "datetime")
    return "it holds bare numbers in no order, beside written times" if role == "time" and any(written) else ""


def _moments(table: TypedTable, name: str, role: str) -> str:
    return "it holds moments, not lengths of time" if time_columns.is_epoch(table, name) else ""


def _moments_and_no_total(table: TypedTable, name: str, role: str) -> str:
    """A running total may pass through the range of epoch times."""
    is_epoch = time_columns.is_epoch(table, name) and not only_rises(table.first_numbers(name, _FIRST_ROWS), 2)
    return "it holds moments, not counts" if is_epoch else ""


def _running_total(table: TypedTable, name: str, role: str) -> str:
    rises = table.kind(name) == "number" and only_rises(values := table.first_numbers(name, _FIRST_ROWS))
    return "it only rises, as a running total does" if rises and np.mean(np.diff(values) > 0) > 0.5 else ""


def _gauge(table: TypedTable, name: str, role: str) -> str:
    """A number of things, such as busy agents or callers waiting, under a name that could also be a time's."""
    if says_time(table, name):
        return ""
    values = table.first_numbers(name, _FIRST_ROWS)
    if len(values) < _ENOUGH or np.any(values % 1) or not np.ptp(values):
        return ""
    steps = np.diff(values)
    # One job's service says nothing of the next one's. Waits do follow each other, but not in steps of one.
    drifts = np.mean(steps**2) < 0.8 * np.var(values) if role == "service" else steps.max() <= 1
    if drifts:
        return "it drifts from row to row in whole numbers, as a count of things in progress does"
    return "it holds a few small whole numbers, as codes and head counts do" if values.max() <= FEW else ""


def _many_values(table: TypedTable, name: str, role: str) -> str:
    return "it has too many values to be an outcome" if len(set(table.sample(name))) > FEW else ""


_TESTS: dict[str, tuple[Callable[[TypedTable, str, str], str], ...]] = {
    "machine": (_yes_or_no, _measurement),
    "time": (_no_clock,),
    "start": (_yes_or_no,),
    "end": (_yes_or_no,),
    "duration": (_yes_or_no,),
    "between": (_yes_or_no, _moments),
    "length": (_moments,),
    "count": (_moments_and_no_total,),
    "rate": (_moments,),
    "service": (_yes_or_no, _moments, _running_total, _gauge),
    "wait": (_yes_or_no, _moments, _gauge),
    "patience": (_yes_or_no, _moments),
    "abandoned": (_many_values,),
}
