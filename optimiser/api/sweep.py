"""`sweep`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from optimiser.interpretations import warns_of_interpretations
from optimiser.models.base import Model
from optimiser.reports.result import Sweep
from optimiser.studies.reading import Source, StudyReader
from optimiser.studies.sweep import evaluate_grid


@warns_of_interpretations
def sweep(
    source: Model | Source | Mapping[str, Any],
    over: Mapping[str, Any],
    metrics: Sequence[str] | str = (),
    methods: Sequence[str] | str = (),
    *,
    changes: Mapping[str, Any] | None = None,
    progress: Callable[[int, int], None] | None = None,
    **search: Any,
) -> Sweep:
    """Evaluate a model at every combination of the values in `over`.

    Args:
        source: A model, or a model or study file.
        over: For one or two paths, a list of values or a range: `{"min": ..., "max": ...}` with an optional "step".
        metrics: Those to give. By default, the ones that the study names.
        methods: Those to compare side by side. By default, the model's own choice.
        changes: Values for other dotted paths of the model.
        progress: Called with the number of points done, and their total.
        search: `seed`, `precision` and `max_events`, as for `run`.
    """
    return Sweep(**vars(evaluate_grid(StudyReader(source, changes, search), over, metrics, methods, progress)))
