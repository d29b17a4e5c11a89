"""The times of day and the weekdays of a profile, for saying when shifts start."""

from datetime import date, timedelta

import numpy as np

from optimiser.errors import InputError
from optimiser.logs.arrivals.profiles import Profile
from optimiser.logs.window import FIRST_MONDAY
from optimiser.studies.staffing import Start
from optimiser.tables.stamps import DAY, WEEKDAYS


class WallClock:
    """An offset is in seconds from the start of the profile. A wall time is what a clock shows, as `Profile.walls`."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._walls = profile.starts if profile.walls is None else profile.walls
        self.span = float(profile.starts[-1] + profile.lengths[-1])
        self.has_weekdays = profile.dated or profile.labels[0][:3].lower() in [name[:3] for name in WEEKDAYS]

    def wall(self, offset: float) -> float:
        place = max(0, int(np.searchsorted(self._profile.starts, offset, "right")) - 1)
        return round(float(self._walls[place] + offset - self._profile.starts[place]), 3)

    def offset(self, wall: float) -> float:
        place = max(0, int(np.searchsorted(np.maximum.accumulate(self._walls), wall, "right")) - 1)
        return float(self._profile.starts[place] + wall - self._walls[place])

    def weekday(self, wall: float) -> int:
        return int((wall - (FIRST_MONDAY if self._profile.dated else 0)) // DAY % 7)

    def show(self, offset: float, *, with_day: bool = True) -> str:
        wall = self.wall(offset)
        day, minutes = divmod(round(wall / 60), 24 * 60)
        time = f"{minutes // 60:02}:{minutes % 60:02}"
        if with_day and self._profile.dated:
            return f"{date(1970, 1, 1) + timedelta(days=day)} {time}"
        if with_day and self.has_weekdays:
            return f"{WEEKDAYS[day % 7][:3].title()} {time}"
        return f"day {day + 1} {time}" if with_day and self.span > DAY else time

    def offsets_of(self, start: Start) -> list[float]:
        """A time gives that time on each day, from the day before the profile. A range gives the intervals in it."""
        if start.weekdays and not self.has_weekdays:
            raise InputError("names weekdays, but the profile has none. Write times alone.")
        if start.earliest == start.latest:
            days = range(int(self.wall(0) // DAY) - 1, int(self.wall(self.span) // DAY) + 2)
            walls = [day * DAY + start.earliest for day in days]
        else:
            width = (start.latest - start.earliest) % DAY
            walls = [wall for wall in self._walls.tolist() if round(wall - start.earliest) % DAY <= width]
        return [self.offset(wall) for wall in walls if not start.weekdays or self.weekday(wall) in start.weekdays]
