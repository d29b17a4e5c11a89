"""The answer to a study: the decision, the evidence for it, and the inputs. Its JSON holds all of it."""

import html
from dataclasses import asdict, dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from optimiser.documents import plain, read_document, revive, to_json
from optimiser.errors import located
from optimiser.models.evaluation import Evaluation, Quality
from optimiser.models.metrics import Interval
from optimiser.models.table import explained
from optimiser.objectives.outcome import Check, Choice, Outcome
from optimiser.studies.findings import Analysis
from optimiser.studies.timetable import Schedule
from optimiser.units import Dimension
from optimiser.version import FORMAT, __version__

if TYPE_CHECKING:
    import pandas as pd

MAX_BYTES = 2**28
Status = Literal["optimal", "best_found", "infeasible"]


@dataclass(frozen=True)
class Aim:
    """One goal of the objective."""

    expression: str
    sense: Literal["minimise", "maximise"]
    dimension: Dimension


@dataclass(frozen=True)
class Verification:
    """The recommendation, simulated."""

    verdict: Literal["confirmed", "refuted", "inconclusive"]
    summary: str
    metrics: dict[str, float] = field(default_factory=dict)
    intervals: dict[str, Interval] = field(default_factory=dict)
    predicted: dict[str, float] = field(default_factory=dict)
    """What the analytic method said of the same configuration."""
    checks: tuple[Check, ...] = ()
    converged: bool = False
    replaced: Choice | None = None
    """What the approximation chose, if simulation overruled or refined it."""


@dataclass(frozen=True, repr=False)
class Result:
    status: Status
    choice: Choice
    """Empty when nothing is feasible. With several goals, the knee of the front."""
    objective: float | tuple[float, ...] | None
    method: str
    quality: Quality
    time_unit: str
    metrics: dict[str, float]
    intervals: dict[str, Interval] = field(default_factory=dict)
    headline: str = ""
    """The decision in a sentence or two."""
    title: str = ""
    kind: str = ""
    goals: tuple[Aim, ...] = ()
    requirements: tuple[Check, ...] = ()
    binding: Check | None = None
    """The requirement, and its scenario, that stands in the way of a better answer."""
    current: Outcome | None = None
    """The model as it was given."""
    current_label: str = "now"
    """"now", or "by default" when the model leaves the varied fields to their defaults."""
    next_cheaper: Outcome | None = None
    """One step cheaper, such as one server fewer."""
    closest: Outcome | None = None
    """When nothing is feasible: the candidate that misses by least."""
    reason: str = ""
    """When nothing is feasible: why."""
    attainable: dict[str, float] = field(default_factory=dict)
    """When nothing is feasible: for each requirement that fails, the best value that is known to be possible."""
    engine: str = ""
    proof: str = ""
    evaluations: int = 0
    interrupted: bool = False
    front: tuple[Outcome, ...] = ()
    knee: int | None = None
    """The position in `front` of the recommended point."""
    candidates: tuple[Outcome, ...] = ()
    evaluation: Evaluation | None = None
    """The recommendation in full."""
    verification: Verification | None = None
    analysis: Analysis | None = None
    schedule: Schedule | None = None
    dimensions: dict[str, Dimension] = field(default_factory=dict)
    """Of every metric and varied field."""
    assumptions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    study: dict[str, Any] = field(default_factory=dict)
    """The inputs, as a study file that runs on its own."""
    seed: int = 0
    version: str = __version__

    def to_dict(self) -> dict[str, Any]:
        """What `optimiser run --json` prints."""
        data = {"format": FORMAT, **plain(asdict(self))}
        for place, point in enumerate(data["front"]):
            point["knee"] = place == self.knee
        return data

    def to_json(self) -> str:
        return to_json(self.to_dict())

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Result":
        """A result that was saved as JSON."""
        data = read_document(Path(path), MAX_BYTES)
        with located(file=str(path)), explained():
            return revive(cls, data)

    def rows(self) -> list[dict[str, Any]]:
        """One row for each candidate: the varied fields, the verdict on it, the goals and the metrics."""
        front = [outcome.choice for outcome in self.front]
        goals = (
            ["objective"] if len(self.goals) == 1 else [f"objective_{place}" for place in range(1, len(self.goals) + 1)]
        )
        return [
            {
                **outcome.choice,
                "chosen": self.status != "infeasible" and outcome.choice == self.choice,
                "feasible": outcome.feasible,
                "stable": outcome.stable,
                **({"on_front": outcome.choice in front} if front else {}),
                **dict(zip(goals, outcome.values, strict=True)),
                **{name: value for name, value in outcome.metrics.items() if name not in outcome.choice},
                "method": outcome.method,
                "quality": outcome.quality,
                "time_unit": self.time_unit,
            }
            for outcome in self.candidates
        ]

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.rows())

    def __repr__(self) -> str:
        grounds = f"{self.status.replace('_', ' ').capitalize()}, by the {self.method} method ({self.quality})."
        return "\n".join([self.headline, grounds, *(f"Warning: {warning}" for warning in self.warnings)])

    def _repr_html_(self) -> str:
        headline, *rest = (html.escape(line) for line in repr(self).splitlines())
        table = self.to_frame().to_html(max_rows=20, index=False)
        body = f"<p><b>{headline}</b></p><p>{'<br>'.join(rest)}</p>{table}"
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
