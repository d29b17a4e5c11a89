"""A column that its source holds as dates, and that is written out as text only where something looks at it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from optimiser.arrays import Floats, Integers, Mask
from optimiser.tables.cells import Cells, Letters

_FIRST, _LAST = np.array(["1971", "2201"], dtype="datetime64[s]").astype(float)


@dataclass(frozen=True)
class Dates(Cells):
    """`starts` are places in the two arrays, and `ends` are one more unless the cell is empty."""

    walls: Floats
    """Seconds since 1970 on the source's own clock."""
    ahead: Floats
    """Its seconds ahead of UTC, or NaN."""

    @classmethod
    def from_array(cls, walls: NDArray[np.datetime64], missing: Mask, ahead: Floats | float) -> "Dates":
        micros = walls.astype("datetime64[us]", copy=False).view(np.int64)
        places = np.arange(len(walls), dtype=np.int32)
        return cls(b"", places, places + ~missing, walls=micros / 1e6, ahead=np.broadcast_to(ahead, len(walls)))

    def seconds(self) -> Floats:
        """NaN for an empty cell, and for a date that stands for "none"."""
        walls = self.walls[self.starts]
        walls[~self.filled | (walls < _FIRST) | (walls >= _LAST)] = np.nan
        return walls

    def offsets(self) -> Floats:
        return self.ahead[self.starts]

    def as_text(self) -> Cells:
        moments = np.round(np.nan_to_num(self.seconds()) * 1e6).astype("datetime64[us]").tolist()
        offsets = {minutes: _offset(minutes) for minutes in np.unique(self.offsets() // 60).tolist()}
        pairs = zip(moments, (self.offsets() // 60).tolist(), strict=True)
        return Cells.of([f"{moment}{offsets.get(minutes, '')}" for moment, minutes in pairs]).blanked(~self.filled)

    def text(self, row: int) -> str:
        return self[row : row + 1].texts()[0]

    def texts(self) -> list[str]:
        return self.as_text().texts()

    def distinct(self) -> tuple[Integers, Cells]:
        moments = self.seconds() - np.nan_to_num(self.offsets())
        _, firsts, codes = np.unique(moments, return_index=True, return_inverse=True)
        return codes, self[firsts]

    def shapes(self) -> Iterator[tuple[str, Integers, Letters]]:
        return self.as_text().shapes()


def _offset(minutes: float) -> str:
    if np.isnan(minutes):
        return ""
    return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02.0f}:{abs(minutes) % 60:02.0f}"
