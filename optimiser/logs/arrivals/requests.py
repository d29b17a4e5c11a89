"""What a log says of each request besides its arrival: its service, its wait, and whether it gave up."""

import re
from collections.abc import Iterator

import numpy as np

from optimiser.arrays import Floats, Mask
from optimiser.errors import InputError, quote
from optimiser.logs.reading import LogTable
from optimiser.logs.roles import FEW, NO, YES
from optimiser.tables import access_logs, instants, lengths, names, swf, time_columns
from optimiser.tables.clock import resolution
from optimiser.tables.grid import Format
from optimiser.tables.offers import Offer, ReadingError, offer_column

_GAVE_UP = re.compile(r"abandon|reneg|gave.?up")
_MAY_HAVE = re.compile(r"\b(?:h[au]ng(?:.?up)?|dropped|missed|no.?answer|unanswered|not.answered|lost|cancel+ed)\b")
_SERVED = {"answered", "handled", "served"}
_BEFORE_SERVICE = {"q", "queue", "wait", "ivr", "vru", "ring", "hold"}
_SLURM_STEPS = ("batch", "extern", "interactive")


def read_details(table: LogTable, times: Floats) -> tuple[Floats, Floats, Mask, Floats]:
    """Service time, wait, whether it gave up, and patience, for each row."""
    found = {role: np.full(len(times), np.nan) for role in ("wait", "patience", "service")}
    for role in found:
        if name := table.choose(role, lengths.KINDS):
            found[role] = optional_lengths(table, name, role)
    _read_format(table, found)
    moments = None
    if not {"service", "wait"} <= table.chosen.keys() and not table.is_given("service"):
        moments = _read_moments(table)
    timed = moments is not None and "end" in table.chosen and "service" not in table.chosen
    if moments is not None and timed:
        found["service"] = _service_between(table, moments, found["wait"])
    abandoned = _abandoned(table, ~(found["service"] > 0) & (timed or "service" in table.chosen))
    if moments is not None and "start" in table.chosen and "wait" not in table.chosen:
        arrived, started, ended = moments
        found["wait"] = np.where(abandoned, ended, started) - arrived
        found["wait"][found["wait"] < 0] = np.nan
    service = _without_false_zeros(table, np.where(abandoned, np.nan, found["service"]))
    if "service" in table.chosen:
        name = table.chosen["service"]
        if lacking := int(np.sum(np.isnan(service) & table.kept & ~abandoned)):
            table.note("reading.missing-service", f"{lacking:,} requests have no service time in {quote(name)}.")
        is_vague = names.words(name)[:1] == ["duration"] or table.format is Format.ACCESS_LOG
        if is_vague and "wait" not in table.chosen and not table.is_given("service"):
            table.note(
                "reading.service-guessed",
                f"{quote(name)} is taken as service time. If it includes queueing, that is too long.",
            )
    return service, found["wait"], abandoned, found["patience"]


def optional_lengths(table: LogTable, name: str, role: str) -> Floats:
    try:
        values = lengths.read_lengths(table, name)
    except ReadingError as error:
        error.add_ways_out(offer_column(role, "none", purpose="to do without that column"))
        raise
    return np.where(values >= 0, values, np.nan)


def _read_format(table: LogTable, found: dict[str, Floats]) -> None:
    """What an access log or a workload says in ways of its own."""
    name = access_logs.BARE_NUMBER
    if table.format is Format.ACCESS_LOG and name in table.names and not table.is_given("service"):
        if table.reading.log_unit is None:
            raise ReadingError(
                f"ends its lines in a number, such as {quote(table.sample(name)[0])}, that may be the request's time.",
                Offer("--log-unit", "us", "if it is Apache's %D"),
                Offer("--log-unit", purpose="if it is in another unit"),
                offer_column("service", "none", purpose="if it is no time"),
            )
        table.chosen["service"] = name
        found["service"] = optional_lengths(table, name, "service")
    if table.format is Format.SWF and (wide := table.numbers(swf.PROCESSORS)[table.kept] > 1).any():
        table.warn(
            "reading.wide-jobs",
            f"{wide.mean():.0%} of the jobs use more than one processor, but each counts as one job for one server.",
            Offer("--where", f"{swf.PROCESSORS}=1", "or the like, to fit those of one size"),
        )


def _read_moments(table: LogTable) -> list[Floats] | None:
    """When each request arrived, and when its service started and ended, if the log has one of the last two."""
    arrival = tuple(table.chosen[role] for role in ("time-date", "time") if role in table.chosen)
    before = dict(table.chosen)
    for name in table.names:
        if _BEFORE_SERVICE & set(names.words(name)):
            for role in ("start", "end"):
                table.object_to(role, name, "it is a moment of the wait")
    start, end = (time_columns.choose_moment(table, role) for role in ("start", "end"))
    if not (start or end):
        return None
    try:
        return instants.read_instants(table, [arrival, start or arrival, end or start])[0]
    except InputError as error:
        if table.given("start") or table.given("end"):
            raise
        table.chosen = before
        table.note(
            "reading.unread-time",
            f"{quote([each[-1] for each in (start, end) if each])} are not used: the log {error.message}",
        )
        return None


def _service_between(table: LogTable, moments: list[Floats], waits: Floats) -> Floats:
    _, started, ended = moments
    service = ended - started - (0.0 if "start" in table.chosen else np.nan_to_num(waits))
    if not {"start", "wait"} & table.chosen.keys():
        table.note(
            "reading.service-guessed",
            f"Service is taken to last until {quote(table.chosen['end'])}. If that includes queueing, it is too long.",
        )
    return np.where(service >= 0, service, np.nan)


def _without_false_zeros(table: LogTable, service: Floats) -> Floats:
    """A time rounded down to 0 has neighbours of one tick and of two. A heap of zeros alone is of jobs never served."""
    zeros = table.kept & (service == 0)
    if not zeros.any() or not (positive := service[table.kept & (service > 0)]).size:
        return service
    tick = resolution(positive, None)
    is_heap = zeros.sum() > 2 * np.sum(positive < 2.5 * tick) + (len(positive) > 200)
    told = table.is_given("abandoned") and not table.given("abandoned")
    # A server that answers from a cache does take no time, on a clock of milliseconds.
    if not is_heap or told or (np.median(positive) < 5 and "wait" not in table.chosen) or table.format is Format.SWF:
        return service
    table.warn(
        "reading.zero-service",
        f"{zeros.sum():,} requests have a service time of 0, far more than rounding explains. They are taken to have "
        "left unserved, so they count as arrivals but not in service_time.",
        offer_column("abandoned", "none", purpose="if they were served"),
    )
    return np.where(zeros, np.nan, service)


def _abandoned(table: LogTable, unserved: Mask) -> Mask:
    """A word such as "hangup" or "missed" means giving up only if those requests were `unserved`."""

    def few(name: str) -> bool:
        return len(set(table.sample(name))) <= FEW

    def surely(text: str) -> bool:
        return bool(_GAVE_UP.search(text)) and not text.startswith("not")

    def perhaps(text: str) -> bool:
        return bool(_MAY_HAVE.search(text.replace("_", " ")))

    def flagged(name: str) -> Mask:
        if set(names.words(name)) - {"is", "was", "call"} in ({word} for word in _SERVED):
            return table.matching(name, NO.__contains__)
        return table.matching(name, lambda text: text in YES or surely(text) or perhaps(text))

    def options() -> Iterator[tuple[str, Mask]]:
        """The surest first. Each reads whole columns, so the rest are not looked at."""
        given = table.is_given("abandoned")
        yield from ((name, flagged(name)) for name in table.candidates("abandoned"))
        spare = [] if given or table.format is not Format.TABLE else [name for name in table.unused() if few(name)]
        texts = [name for name in spare if table.kind(name) == "text"]
        yield from ((name, rows) for name in texts if (rows := table.matching(name, surely)).any())
        yield from (
            (name, rows) for name in spare if _SERVED & set(names.words(name)) and (rows := flagged(name)).any()
        )
        for name in texts:
            if (rows := table.matching(name, perhaps)).any() and unserved[rows].mean() > 0.8:
                yield name, rows

    for name, rows in options():
        table.chosen["abandoned"] = name
        return rows
    return np.zeros(len(table.kept), dtype=bool)


def drop_duplicates(table: LogTable) -> None:
    """Two requests may look the same. Only a row that repeats an identifier is known to be a duplicate."""
    for name in table.candidates("id"):
        found = set(names.words(name))
        if not found <= {"id", "uuid", "idraw", "request", "call", "job"} or table.format is Format.SWF:
            continue
        _drop_steps(table, name)
        codes, values = table.categories(name)
        if len(values) > 0.5 * len(codes):
            table.drop(table.repeats(np.bincount(codes)[codes] > 1), "is a duplicate", faulty=False)
        rows, distinct = int(table.kept.sum()), len(np.unique(codes[table.kept]))
        if found & {"request", "call", "job"} and rows / 20 < distinct < rows / 1.2:
            table.warn(
                "reading.repeated-ids",
                f"The {rows:,} rows hold only {distinct:,} values of {quote(name)}, and each row counts as an arrival.",
                Offer("--where", purpose="to keep one kind of row, if a request has one for each of its events"),
            )


def _drop_steps(table: LogTable, name: str) -> None:
    """A scheduler such as Slurm writes a row for job 700, and more for its steps 700.batch and 700.0."""
    if not any("." in text for text in table.sample(name)):
        return
    codes, values = table.categories(name)
    jobs = set(values)
    parts = [value.rpartition(".") for value in values]
    steps = np.array([bool(job) and (job in jobs or step in _SLURM_STEPS) for job, _, step in parts])
    dotted = np.array([bool(job) for job, _, _ in parts])
    if 2 * steps.sum() > dotted.sum() and not np.all(dotted[codes][table.kept]):
        table.drop(dotted[codes], "is a step of a job that has its own row", faulty=False)
