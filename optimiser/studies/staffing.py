"""The [schedule] and [[shifts]] tables of a study."""

import re
from collections.abc import Mapping
from itertools import pairwise, product
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from optimiser.documents import given
from optimiser.errors import InputError, quote
from optimiser.models import fields
from optimiser.models.fields import Role, described
from optimiser.models.table import Table, explained
from optimiser.units import Dimension

MOST_SHIFTS = 100
_MOST_BREAKS = 4
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_CLOCK = r"([01]?\d|2[0-3]):([0-5]\d)(?::00)?"
_START = re.compile(rf"(?:([a-z]{{3,9}})(?: ?[-–] ?([a-z]{{3,9}}))? )?{_CLOCK}(?: ?[-–] ?{_CLOCK})?")
_TIME = fields.positive(Dimension.TIME)
Target = Literal["each-interval", "whole-day"]


class Start(NamedTuple):
    """A time of day at which a shift may start, or a range of them, in seconds from midnight."""

    weekdays: tuple[int, ...]
    """Monday is 0. Empty for any day."""
    earliest: int
    latest: int

    @classmethod
    def read(cls, text: object) -> Self:
        wrong = InputError(f'is {quote(text)}. Write a time such as "08:00", "07:00-10:00" or "Mon-Fri 08:00".')
        if not (found := _START.fullmatch(" ".join(str(text).lower().split()))):
            raise wrong
        named = [[day for day, name in enumerate(_DAYS) if name.startswith(word)] for word in found.group(1, 2) if word]
        if not all(named):
            raise wrong
        steps = range((named[-1][0] - named[0][0]) % 7 + 1) if named else ()
        earliest = 3600 * int(found[3]) + 60 * int(found[4])
        latest = 3600 * int(found[5]) + 60 * int(found[6]) if found[5] else earliest
        return cls(tuple((named[0][0] + step) % 7 for step in steps), earliest, latest)


def _start(value: object, unit: str) -> str:
    Start.read(value)
    return str(value)


def _one_or_more(item: Role, most: int) -> Role:
    several = fields.list_of(item, most)

    def parse(value: object, unit: str) -> Any:
        if value in ([], ()):
            raise InputError("is empty. Give at least one, or leave it out.")
        return several.parse(value, unit) if isinstance(value, list | tuple) else (item.parse(value, unit),)

    return Role("other", parse, {"anyOf": [item.schema, several.schema]}, item=item)


class Break(Table):
    """Paid time in a shift during which nobody is served."""

    after: Annotated[tuple[float, ...], _one_or_more(_TIME, 12)] = described(
        "The time from the start of the shift; or a list of them to choose from.", example=["3 h", "4 h"]
    )
    length: Annotated[float, _TIME] = described("How long it lasts.", example="30 min")


class Shift(Table):
    """A kind of shift."""

    name: fields.Text = described("What the roster calls it.", example="full")
    length: Annotated[float, _TIME] = described("From its start to its end, with its breaks.", example="8 h")
    price: Annotated[float | None, fields.optional(fields.positive(Dimension.PRICE))] = described(
        "Of one person for one shift. By default, server_price for each of its hours.", example=200, default=None
    )
    starts: Annotated[tuple[str, ...], _one_or_more(Role("other", _start, {"type": "string"}), 700)] = described(
        "When it may start. By default, with any interval from which it ends within the profile.",
        example=["06:00", "Mon-Fri 08:00-10:00"],
        default=(),
    )
    breaks: Annotated[tuple[Break, ...], Field(max_length=_MOST_BREAKS)] = described(
        "Its breaks.", example=[{"after": "4 h", "length": "30 min"}], default=()
    )
    most: Annotated[int | None, fields.integer(0, unlimited=True)] = described(
        "The most people who may work it in a day. By default there is no limit.", example=6, default=None
    )

    @model_validator(mode="after")
    def _breaks_fit(self) -> Self:
        for place, each in enumerate(self.breaks, 1):
            if max(each.after) + each.length > self.length * (1 + 1e-9):
                raise InputError("ends after the shift does. Make it earlier or shorter.", f"breaks.{place}")
        if not self.break_plans():
            raise InputError("overlap each other. Move one of them.", "breaks")
        return self

    def break_plans(self) -> list[tuple[tuple[float, float], ...]]:
        """Each way to take the breaks, as their starts and ends in order, from the start of the shift."""
        choices = [[(after, after + each.length) for after in dict.fromkeys(each.after)] for each in self.breaks]
        plans = dict.fromkeys(tuple(sorted(plan)) for plan in product(*choices))
        return [plan for plan in plans if all(first[1] <= second[0] * (1 + 1e-9) for first, second in pairwise(plan))]


class ScheduleTable(Table):
    """How to plan for a load profile."""

    carry: fields.Flag = described("Whether to size with the backlog carried, as --carry does.", default=False)
    target: Annotated[Target, fields.choice("each-interval", "whole-day")] = described(
        "Whether the requirements must hold in each interval, or over the whole profile.", default="each-interval"
    )
    shift_end: Annotated[str, fields.choice("finish", "hand-over")] = described(
        "Whether a server that leaves finishes its jobs, or hands them back to the queue.", default="finish"
    )
    wrap: fields.Flag = described(
        "Whether the day or the week repeats, so that shifts and the backlog run from its end into its start.",
        default=False,
    )

    def overridden(self, settings: Mapping[str, Any]) -> "ScheduleTable":
        """Those that are None stay as they are."""
        with explained():
            return ScheduleTable.model_validate(self.model_dump(exclude_defaults=True) | given(settings))
