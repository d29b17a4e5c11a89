"""What to show of a schedule that the user gave."""

from typing import TYPE_CHECKING

from optimiser.models.exhibits import Page
from optimiser.reports.schedule import schedule_sections, show_judgement
from optimiser.studies.schedule.evaluation import ScheduleEvaluationData

if TYPE_CHECKING:
    import pandas as pd


class ScheduleEvaluation(ScheduleEvaluationData):
    """A given schedule with its backlog carried. `metrics` are of the whole, and `schedule` has each interval's."""

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.schedule.rows())

    def page(self) -> Page:
        assert self.schedule.judgement is not None
        headline = show_judgement(self.schedule.judgement, "the schedule")
        return Page(self.title, self.time_unit, schedule_sections(self.schedule), headline, self.warnings)

    def __repr__(self) -> str:
        page = self.page()
        return "\n".join([page.headline, *page.sections[0].paragraphs, *(f"Warning: {each}" for each in self.warnings)])
