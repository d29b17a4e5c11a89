"""What arrives: batches, and classes of job."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any

from optimiser.durations import Duration
from optimiser.errors import InputError, located, quote
from optimiser.models import fields
from optimiser.models.fields import described
from optimiser.models.table import Table
from optimiser.units import Dimension

MOST_CLASSES = 20
MOST_FIXED_BATCH = 100_000
_SHARE = fields.real(Dimension.SHARE, lambda share: 0 < share <= 1, 'a share above 0 and up to 100%, such as "20%"')


class JobClass(Table):
    """Jobs that have their own priority, and perhaps their own service time and patience."""

    share: Annotated[float, _SHARE] = described("The share of all jobs that are of this class.", example="20%")
    priority: fields.Count = described("1 goes first. Equal priorities are served in order of arrival.", default=1)
    service_time: Annotated[Duration | None, fields.optional(fields.PERIOD)] = described(
        "The time that one job needs. By default, the model's.", example="5 min", default=None
    )
    patience: Annotated[Duration | None, fields.optional(fields.PERIOD_OR_NEVER)] = described(
        "How long a job waits before it gives up. By default, the model's.", example="2 min", default=None
    )


@dataclass(frozen=True)
class FixedBatch:
    fixed: int

    def to_data(self, scale: float = 1.0) -> dict[str, int]:
        return {"fixed": self.fixed}

    def as_part(self) -> tuple[Any, fields.Role]:
        return self, replace(BATCH, kind="other")

    def parts(self) -> dict[str, tuple[Any, fields.Role]]:
        return {"fixed": (self.fixed, _FIXED_SIZE)}


def _parse_batch(value: Any, unit: str) -> float | FixedBatch:
    if not isinstance(value, Mapping):
        return value if isinstance(value, FixedBatch) else float(fields.MEAN_BATCH.parse(value, unit))
    if set(value) != {"fixed"}:
        raise InputError(f"is {quote(value)}. Write a mean, such as 4, or an exact size, such as {{ fixed = 20 }}.")
    with located("fixed"):
        return FixedBatch(_FIXED_SIZE.parse(value["fixed"], unit))


_FIXED_SIZE = fields.integer(1, MOST_FIXED_BATCH)
_FIXED_SCHEMA = {"type": "object", "properties": {"fixed": _FIXED_SIZE.schema}, "additionalProperties": False}
BATCH = replace(fields.MEAN_BATCH, parse=_parse_batch, schema={"anyOf": [fields.MEAN_BATCH.schema, _FIXED_SCHEMA]})
