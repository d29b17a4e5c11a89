"""One call of `run`, from Python or the command line: reading its study and logs, and choosing what to do with them."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from optimiser.errors import InputError
from optimiser.interpretations import keeps_interpretations, warns_of_interpretations
from optimiser.reports.result import Result
from optimiser.studies.reading import Source, Study, StudyReader
from optimiser.studies.running import Options, solve

if TYPE_CHECKING:
    from optimiser.studies.replay.logs import Logs
    from optimiser.tables.table import Source as LogSource


class RunRequest:
    """Making one reads everything, so that bad input is reported before any search. `require` adds requirements."""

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
    ) -> None:
        self.profile, self.reading, search = profile, reading or {}, dict(search)
        self.logs: Logs | None = None
        if outages is not None or arrivals is not None:
            self._read_logs(outages, arrivals, reading or {}, search.pop("method", "auto"))
        if isinstance(source, Study):
            self.study = source.overridden(changes, search)
        else:
            reader = StudyReader(source, changes, search)
            if require:
                reader.require(require)
            if self.logs:
                from optimiser.studies.replay.logs import fill_in

                fill_in(reader, self.logs)
            self.study = reader.study(profiled=profile is not None)

    def _read_logs(
        self, outages: "LogSource | None", arrivals: "LogSource | None", reading: Mapping[str, Any], method: str
    ) -> None:
        from optimiser.logs.reading import Reading
        from optimiser.studies.replay.logs import read_logs, read_style

        if self.profile is not None:
            raise InputError("cannot be given together with logs. Remove one.", "--profile")
        self.style = read_style(method)
        self.logs = read_logs(outages, arrivals, Reading(**reading))

    @warns_of_interpretations
    def answer(self, options: Options) -> Result:
        if self.logs:
            from optimiser.studies.replay.hindsight import solve_on_logs

            return Result.of(solve_on_logs(self.study, self.logs, self.style, options))
        if self.profile is not None:
            from optimiser.logs.reading import Reading
            from optimiser.studies.schedule.steady_state import plan_schedule

            return Result.of(plan_schedule(self.study, self.profile, Reading(**self.reading), options))
        return Result.of(solve(self.study, options))
