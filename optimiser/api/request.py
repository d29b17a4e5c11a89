"""One call of `run`, from Python or the command line: reading its study and logs, and choosing what to do with them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from optimiser.errors import InputError
from optimiser.interpretations import keeps_interpretations, warns_of_interpretations
from optimiser.notices import Notice
from optimiser.reports.result import Result
from optimiser.studies.reading import Source, Study, StudyReader
from optimiser.studies.running import Options, solve

if TYPE_CHECKING:
    from optimiser.studies.replay.logs import Logs
    from optimiser.studies.schedule.load import Load
    from optimiser.tables.table import Source as LogSource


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
        *,
        require: Sequence[str] = (),
        profile: "LogSource | None" = None,
        outages: "LogSource | None" = None,
        arrivals: "LogSource | None" = None,
        reading: Mapping[str, Any] | None = None,
        schedule: Mapping[str, Any] | None = None,
    ) -> None:
        search, reading = dict(search), reading or {}
        rules = {name: value for name, value in (schedule or {}).items() if value is not None}
        self.logs: Logs | None = None
        self.load: Load | None = None
        if profile is None and rules:
            raise InputError("is for a varying load. Give --profile too.", f"--{next(iter(rules)).replace('_', '-')}")
        if profile is not None and outages is not None:
            raise InputError("cannot be given together with --outages. Fit them, or remove one.", "--profile")
        if profile is None and (outages is not None or arrivals is not None):
            self._read_logs(outages, arrivals, reading, search.pop("method", "auto"))
        if isinstance(source, Study):
            self.study = source.overridden(changes, search)
            if profile is not None:
                self._read_load(profile, arrivals, reading, source.objective.model.time_unit)
        else:
            reader = StudyReader(source, changes, search)
            if require:
                reader.require(require)
            if self.logs:
                from optimiser.studies.replay.logs import fill_in

                fill_in(reader, self.logs)
            if profile is not None:
                self._read_load(profile, arrivals, reading, reader.file.time_unit).fill_in(reader)
            self.study = reader.study(profiled=profile is not None)
        if rules:
            self.study = replace(self.study, schedule=self.study.schedule.overridden(**rules))

    def _read_logs(
        self, outages: "LogSource | None", arrivals: "LogSource | None", reading: Mapping[str, Any], method: str
    ) -> None:
        from optimiser.logs.reading import Reading
        from optimiser.studies.replay.logs import read_logs, read_style

        self.style = read_style(method)
        self.logs = read_logs(outages, arrivals, Reading(**reading))

    def _read_load(
        self, profile: "LogSource", arrivals: "LogSource | None", reading: Mapping[str, Any], unit: str
    ) -> "Load":
        from optimiser.logs.reading import Reading
        from optimiser.studies.schedule.load import read_load

        self.load = read_load(profile, arrivals, unit, Reading(**reading))
        return self.load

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
            found = replace(
                found,
                warnings=(
                    *found.warnings,
                    Notice("schedule.shifts-unused", "The shifts are not used. Give --profile to get a roster."),
                ),
            )
        return Result.of(found)
