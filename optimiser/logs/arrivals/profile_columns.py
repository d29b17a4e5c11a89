"""The optional columns of a load profile: a service time and a number of servers for each interval."""

import numpy as np

from optimiser.arrays import Floats, Integers
from optimiser.errors import quote
from optimiser.logs.arrivals import tallies
from optimiser.logs.arrivals.counts import Intervals
from optimiser.logs.arrivals.log import Rows
from optimiser.logs.reading import LogTable
from optimiser.tables import lengths, names
from optimiser.tables.table import BLANKS
from optimiser.units import format_count

_MOST_SERVERS = 1_000_000
_SERVERS = {"servers", "agents", "staff", "staffed", "staffing", "workers", "replicas"}
_FILLERS = {"number", "of", "no", "num", "on", "duty", "scheduled", "planned"}


def choose_servers(table: LogTable) -> None:
    """Before the other columns, so that it is not taken for the arrivals."""
    words = {name: set(names.words(name)) for name in table.unused()}
    suited = [name for name, own in words.items() if own & _SERVERS and own <= _SERVERS | _FILLERS]
    suited.sort(key=lambda name: "servers" not in words[name])
    if found := table.given("servers") if table.is_given("servers") else suited:
        table.chosen["servers"] = found[0]


def _places(table: LogTable, rows: Rows, intervals: Intervals) -> Integers:
    """The interval of each row that is kept."""
    return np.searchsorted(intervals.start, rows.times[table.kept], "right") - 1


def read_servers(table: LogTable, rows: Rows, intervals: Intervals) -> Integers | None:
    """Rows that share a start are added up, as their arrivals are."""
    if (name := table.chosen.get("servers")) is None:
        return None
    counts = table.numbers(name, whole=True)
    whole = (counts >= 0) & (counts <= _MOST_SERVERS) & (counts == np.round(counts))
    if not whole[table.kept].all():
        if table.is_given("servers") or names.fold(name) == "servers":
            table.drop(~whole, f"has no whole number of 0 or more in {quote(name)}")
            table.refuse_faults()
        # An export's "agents" may be a mean, and need not be meant as a schedule.
        row = int(np.flatnonzero(table.kept & ~whole)[0])
        table.warn(
            "reading.unread-servers",
            f"{quote(name)} is not read as the servers: {table.at(name, row)} is not a whole number of 0 or more.",
        )
        return None
    return np.bincount(_places(table, rows, intervals), counts[table.kept], len(intervals.start)).astype(np.int64)


def read_services(table: LogTable, rows: Rows, intervals: Intervals) -> Floats | None:
    """In seconds. An interval that gives none, or 0, has the mean of the others' arrivals."""
    if rows.amounts is None or not table.candidates("service", lengths.KINDS):
        return None
    each = tallies.mean_services(table, rows.amounts)
    if (name := table.chosen.get("service")) is None or not np.any(each[table.kept] > 0):
        return None
    unreadable = np.isnan(each) & ~table.matching(name, BLANKS.__contains__)
    table.drop(unreadable, f"has no readable time in {quote(name)}")
    places, times = _places(table, rows, intervals), each[table.kept]
    weights = np.where(times > 0, np.maximum(rows.amounts[table.kept], 1e-12), 0.0)
    work, weight = (
        np.bincount(places, part, len(intervals.start)) for part in (np.nan_to_num(times) * weights, weights)
    )
    if lacking := int(np.count_nonzero((weight == 0) & (intervals.count > 0))):
        table.warn(
            "reading.missing-service",
            f"{quote(name)} gives no time for {format_count(lacking, 'interval')}, so the mean of the rest is used.",
        )
    return np.where(weight > 0, work / np.where(weight > 0, weight, 1.0), work.sum() / weight.sum())
