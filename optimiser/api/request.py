"""One call of `run`, from Python or the command line: reading its study and logs, and choosing what to do with them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from optimiser.api.sources import Sources
from optimiser.documents import given
from optimiser.errors import InputError
from optimiser.interpretations import keeps_interpretations, warns_of_interpretations
from optimiser.notices import Notice
from optimiser.reports.result import Result
from optimiser.studies.reading import Source, Study, StudyReader
from optimiser.studies.running import Options, solve

if TYPE_CHECKING:
    from optimiser.studies.replay.logs import Logs
    from optimiser.studies.schedule.load import Load


class RunRequest:
    """Making one reads everything, so that bad input is reported before any search.

    `require` adds requirements, and `schedule` overrides the study's [schedule] table.
    """

    @keeps_interpretations
    def __init__(
        self,
        source: Source | Mapping[str, Any] | Study,
        changes: Mapping[str, Any],
        search: Mapping[str, Any],
        sources: Sources,
        schedule: Mapping[str, Any],
        require: Sequence[str] = (),
    ) -> None:
        search, rules, profile = given(search), given(schedule), sources.profile
        self.logs: Logs | None = None
        if profile is None and rules:
            raise InputError("is for a varying load. Give --profile too.", f"--{next(iter(rules)).replace('_', '-')}")
        if profile is not None and sources.outages is not None:
            raise InputError("cannot be given together with --outages. Fit them, or remove one.", "--profile")
        if profile is None and (sources.outages is not None or sources.arrivals is not None):
            from optimiser.studies.replay.logs import fill_in, read_logs, read_style

            self.style = read_style(search.pop("method", "auto"))
            self.logs = read_logs(sources.outages, sources.arrivals, sources.reading)
        if isinstance(source, Study):
            self.study = source.overridden(changes, search)
            self.load = _read_load(sources, source.objective.model.time_unit)
        else:
            reader = StudyReader(source, changes, search)
            if require:
                reader.require(require)
            if self.logs:
                fill_in(reader, self.logs)
            self.load = _read_load(sources, reader.file.time_unit)
            if self.load:
                self.load.fill_in(reader)
            self.study = reader.study(profiled=profile is not None)
        if rules:
            self.study = replace(self.study, schedule=self.study.schedule.overridden(rules))

    @warns_of_interpretations
    def answer(self, options: Options) -> Result:
        if self.load:
            from optimiser.studies.schedule.planning import plan_schedule

            return Result.of(plan_schedule(self.study, self.load, options))
        if self.logs:
            from optimiser.studies.replay.hindsight import solve_on_logs

            found = solve_on_logs(self.study, self.logs, self.style, options)
        else:
            found = solve(self.study, options)
        if self.study.shifts:
            unused = Notice("schedule.shifts-unused", "The shifts are not used. Give --profile to get a roster.")
            found = replace(found, warnings=(*found.warnings, unused))
        return Result.of(found)


def _read_load(sources: Sources, unit: str) -> "Load | None":
    if sources.profile is None:
        return None
    from optimiser.studies.schedule.load import read_load

    return read_load(sources.profile, sources.arrivals, unit, sources.reading)
