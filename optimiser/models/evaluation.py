"""What is asked of an evaluator, and the one type in which every evaluator answers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from optimiser.documents import to_document
from optimiser.errors import suggest
from optimiser.models.exhibits import Listing
from optimiser.models.metrics import Interval, Metric
from optimiser.notices import HasNotices
from optimiser.units import Dimension, format_quantity

Quality = Literal["exact", "approximate", "bound", "simulated"]
DEFAULT_PRECISION = 0.01
DEFAULT_EVENTS = 300_000_000
UNASKED_EVENTS = 40_000_000
"""A few seconds' worth: the budget of a simulation that nobody asked for, where a quicker method could answer."""


@dataclass(frozen=True)
class Request:
    """An evaluator gives at least `metrics`, and any others that cost it nothing more."""

    metrics: tuple[Metric, ...] = ()
    details: bool = True
    """False in a search, which wants the numbers only: skip `listings` and `details`."""
    tolerance: float = 0.0
    """A relative numerical error that is good enough, for an evaluator that would otherwise refine its answer."""
    share_of_limits: float = 1.0
    """How much of its limits on work an evaluator should use. It is less where another method can take over."""
    seed: int = 0
    precision: float = DEFAULT_PRECISION
    """A simulation stops when each 95% interval is within this share of its estimate..."""
    max_events: int = DEFAULT_EVENTS
    """...or when it has run this many events."""
    has_budget: bool = True
    """False if the user set no `max_events`. A run then gives up early on a precision that it could never reach."""
    progress: Callable[[int, int, float], None] | None = None
    """Told a simulation's events so far, its budget, and its widest relative half-width."""
    hopeless: Callable[[Mapping[str, Interval]], bool] | None = None
    """Lets a search end a long evaluation of a candidate whose intervals already rule it out."""
    sufficient: Callable[[Mapping[str, Interval]], bool] | None = None
    """Lets a simulation end short of its precision, once its intervals show every requirement to be met."""


@dataclass(frozen=True)
class Evaluation(HasNotices):
    """The metrics of one configuration, and how far to trust them. Index it by metric name."""

    method: str
    quality: Quality
    metrics: dict[str, float]
    intervals: dict[str, Interval] = field(default_factory=dict)
    """Bounds, or 95% confidence intervals. Under bounds, `metrics` holds the pessimistic side."""
    error: float | None = None
    """Estimated relative numerical or sampling error. It excludes the error of an approximation itself."""
    converged: bool = True
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    """Findings in whole sentences: the bottleneck, an operating rule, why the system is unstable."""
    listings: tuple[Listing, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)
    """What else the method knows, such as eigenvalues and distributions, as plain lists and numbers."""
    # `evaluate` fills in the rest, so evaluators leave it alone.
    stable: bool = True
    load: float = 0.0
    time_unit: str = "s"
    dimensions: dict[str, Dimension] = field(default_factory=dict)
    known_errors: dict[str, float] = field(default_factory=dict)
    """For an approximation: the largest relative error that was measured on like models, of each metric with one."""

    @property
    def is_trusted(self) -> bool:
        """False for a simulation that was too short for its intervals to mean anything."""
        return bool(self.details.get("trusted", True))

    @property
    def ranges(self) -> dict[str, Interval]:
        """Where the true value of each metric lies. A metric of which nothing is sure is left out."""
        if self.quality == "exact":
            return {name: (value, value) for name, value in self.metrics.items()}
        if self.quality == "approximate":
            return {
                name: (self[name] / (1 + error), self[name] / (1 - error)) for name, error in self.known_errors.items()
            }
        return self.intervals if self.is_trusted else {}

    def __getitem__(self, name: str) -> float:
        if name not in self.metrics:
            raise KeyError(f"{name} was not evaluated: ask for it in `metrics`. {suggest(name, self.metrics)}")
        return self.metrics[name]

    def show(self, name: str, value: float | None = None) -> str:
        """A metric's value, or another value of its dimension, for people."""
        return format_quantity(self[name] if value is None else value, self.dimensions[name], self.time_unit)

    def to_dict(self) -> dict[str, Any]:
        """What `optimiser evaluate --json` prints."""
        return to_document(self)

    def __str__(self) -> str:
        width = max(map(len, self.metrics), default=0)
        rows = [f"{name:<{width}}  {self.show(name)}" for name in self.metrics]
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        return "\n".join([f"Method {self.method} ({self.quality})", *self.notes, *rows, *warnings])
