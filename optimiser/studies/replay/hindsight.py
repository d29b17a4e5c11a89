"""`run` on logs: the ordinary search, with the history itself as its method."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from optimiser.errors import UNSOLVABLE, InputError
from optimiser.logs.history import make_history
from optimiser.models.cluster.transient.replay.history import History
from optimiser.models.cluster.transient.replay.method import Replay, Style
from optimiser.notices import NoticeList
from optimiser.objectives.outcome import Choice
from optimiser.search.session import attempt
from optimiser.studies.findings import Advice, Hindsight, Need
from optimiser.studies.reading import Study
from optimiser.studies.replay.logs import Logs, replayable, with_logged_service
from optimiser.studies.result import ResultData
from optimiser.studies.running import Options, solve
from optimiser.units import Dimension, conversion, format_quantity

_PARTS = 4


def solve_on_logs(study: Study, logs: Logs, style: Style, options: Options) -> ResultData:
    """The best choice over the whole history, beside what each quarter of it needed and what the model advises."""
    model = replayable(study.objective.model, str(study.files[0]) if study.files else "")
    logs = logs.overridden(study.changed)
    history = make_history(logs.outages, logs.arrivals, study.objective.request.seed)
    replayed, notes = _on_history(study, logs, history, style)
    method = replayed.objective.method_for(replayed.objective.model)
    assert isinstance(method, Replay)
    result = solve(replayed, replace(options, verify=False), f"optimiser-{method.fingerprint()}")
    inputs = {
        **result.study,
        "search": {key: value for key, value in result.study["search"].items() if key not in ("method", "verify")},
    }
    result = replace(result, study=inputs, warnings=(*logs.warnings, *result.warnings))
    if result.interrupted:
        return result
    quick = replace(options, analyse=False, verify=False, progress=None, jobs=1, scheduler=None)
    scale, edges = conversion("s", model.time_unit), np.linspace(0, history.length, _PARTS + 1).tolist()
    quarters = tuple(
        Need(
            begin * scale,
            finish * scale,
            *_need(replayed, replace(method, history=history.between(begin, finish)), quick, result.choice),
        )
        for begin, finish in (pairwise(edges) if study.objective.space.domains else ())
    )
    advice = _advice(study, replayed, replace(quick, storage=None), notes)
    files = tuple(account.file for account in logs.accounts)
    return replace(result, history=Hindsight(files, history.length * scale, quarters, advice, (*history.notes, *notes)))


def _on_history(study: Study, logs: Logs, history: History, style: Style) -> tuple[Study, NoticeList]:
    """The study, with the logs in the place of the model's load and failures."""
    objective, notes = study.objective, NoticeList()
    asked = {f"vary.{path}": path for path in objective.space.domains}
    asked |= {f"scenarios.{name}.{path}": path for name, changes in objective.scenarios.items() for path in changes}
    for place, path in asked.items():
        if path.partition(".")[0] in history.replaces or (
            history.outages and path.startswith(("zones.uptime", "zones.repair"))
        ):
            raise InputError(
                "has no effect, because the logs take its place. Remove it, or run without that log.", place
            )
    given, unit = replayable(objective.model, ""), objective.model.time_unit
    logged = history.demand.rate * conversion(unit, "s") if history.demand else given.rate
    if history.demand and "arrival_rate" not in study.changed:
        study = study.at_load(logged)
    elif history.demand:
        rates = (format_quantity(rate, Dimension.RATE, unit) for rate in (logged, given.rate))
        notes.add("replay.scaled-load", "The log's load is scaled from {} to {}, and keeps its pattern.".format(*rates))
    model, service_notes = with_logged_service(replayable(study.objective.model, ""), logs)
    method = replace(Replay.of(model, history, style), rate=logged * conversion("s", unit))
    fitted = {kind: record for kind, record in study.fitted.items() if getattr(logs, kind, None) is None}
    notes += service_notes
    return replace(study, objective=study.objective.variant(model, method=method), fitted=fitted), notes


def _need(study: Study, method: Replay, options: Options, near: Choice) -> tuple[Choice | None, str]:
    if (demand := method.history.demand) and not demand.counts.any():
        return None, "nothing arrived"
    part = replace(study, objective=study.objective.variant(method=method), unset=tuple(study.objective.space.domains))
    try:
        result = solve(part, options, f"optimiser-{method.fingerprint()}", near or None)
    except UNSOLVABLE as error:
        return None, str(error)
    if result.interrupted:
        raise KeyboardInterrupt
    return (None, "nothing would have met the requirements") if result.status == "infeasible" else (result.choice, "")


def _advice(study: Study, replayed: Study, options: Options, notes: NoticeList) -> Advice | None:
    """What the model alone would choose. It is left out, with a note, where that would take long."""
    objective, model = study.objective, study.objective.model
    is_slow = len(objective.space.domains) > 1 or model.simulation_obstacle(objective.request.max_events)
    if is_slow and objective.simulates(model):
        notes.add(
            "replay.no-advice",
            "The model's own advice needs long simulations, so it is left out. Run without the logs to get it.",
        )
        return None
    try:
        result = solve(replace(study, unset=tuple(objective.space.domains)), options)
    except UNSOLVABLE as error:
        notes.add("replay.no-advice", f"The model's own advice is left out: {error}")
        return None
    if result.status == "infeasible":
        return Advice(model.premise(), None, None)
    return Advice(model.premise(), result.chosen, attempt(replayed.objective, result.choice))
