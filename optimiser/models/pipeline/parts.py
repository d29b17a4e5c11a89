"""The nodes and stages of a line, as a file describes them."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from optimiser.durations import NEVER, Duration
from optimiser.errors import InputError
from optimiser.models import fields
from optimiser.models.fields import described
from optimiser.models.pipeline.layout import Group, Layout, Vector, by_capacity, normalised
from optimiser.models.pipeline.routing import Routing, is_table
from optimiser.models.table import Table

MOST_COPIES = 1000


class Node(Table):
    """`count` identical machines, each with its own queue."""

    name: fields.Text = described("What reports call this node.", example="old press", default="")
    count: Annotated[int, fields.integer(0, MOST_COPIES)] = described(
        "The number of identical machines.", example=2, default=1
    )
    service_time: fields.Period = described("The time that one job needs on a machine.", example="50 s")
    uptime: fields.PeriodOrNever = described(
        "How long a machine works between failures (MTBF). By default it never fails.", example="8 h", default=NEVER
    )
    repair_time: fields.PeriodOrNever = described("How long a repair takes (MTTR).", example="20 min", default=NEVER)
    server_price: fields.Price = described("The price of one machine.", example=9000, default=1.0)

    @model_validator(mode="after")
    def _failures_are_repaired(self) -> Self:
        if self.repair_time.never and not self.uptime.never:
            raise InputError("is needed, because uptime says that this node fails. Write a time.", "repair_time")
        return self

    @property
    def group(self) -> Group:
        repair = 1.0 if self.uptime.never else self.repair_time.rate
        return Group(self.count, self.service_time.rate, self.uptime.rate, repair)

    @property
    def durations(self) -> dict[str, Duration]:
        """Those that have any effect."""
        names = ("service_time",) if self.uptime.never else ("service_time", "uptime", "repair_time")
        return {name: getattr(self, name) for name in names if self.count}

    @property
    def least_response(self) -> float:
        """The mean time of a job that starts at once. With other uptimes, it might always start just after a repair."""
        return self.service_time.mean / (self.group.up if self.uptime.is_exponential else 1.0)


class Stage(Table):
    """One step of the line. Each job is sent to one of its nodes."""

    name: fields.Text = described("What reports call this stage.", example="paint", default="")
    nodes: Annotated[tuple[Node, ...], Field(min_length=1)] = described(
        "The unlike groups of machines that can do this stage.", example=[{"service_time": "50 s"}]
    )
    routing: Routing = described(
        "The share of the jobs that each node gets, as weights or as a table by state. By default, shares follow "
        "capacity.",
        example=[0.6, 0.4],
        default=None,
    )

    def layout(self, strategy: str) -> Layout:
        """Either form of routing has a meaning under every strategy, so that the strategy can be changed alone."""
        groups = tuple(node.group for node in self.nodes)
        written: list[Any] = self.routing or []
        table = written if is_table(written) else []
        rows = tuple(
            (tuple(row["working"].count(number) for number in range(1, len(groups) + 1)), shares)
            for row in table
            if (shares := self._usable(row["shares"]))
        )
        if table:
            written = next((list(shares) for counts, shares in rows if self._all_work(counts)), [])
        weights = self._usable(written) or by_capacity(groups)
        if strategy == "fixed" or not any(group.failure and group.size for group in groups):
            return Layout(groups, "fixed", weights)
        if strategy == "per-state" and rows:
            return Layout(groups, "per-state", weights, rows)
        return Layout(groups, "selective", weights)

    def _all_work(self, counts: Sequence[int]) -> bool:
        return all(count or not node.count for count, node in zip(counts, self.nodes, strict=True))

    def _usable(self, shares: Sequence[float]) -> Vector:
        """The shares of the nodes that have machines; empty if those have none."""
        kept = [share if node.count else 0.0 for share, node in zip(shares, self.nodes, strict=False)]
        return normalised(kept) if any(kept) else ()


def label(noun: str, place: int, part: Node | Stage) -> str:
    """Such as `stage 2 (Paint)`, for a place counted from 0."""
    return f"{noun} {place + 1}" + (f" ({part.name})" if part.name else "")
