"""What became of one pool over a history."""

from dataclasses import dataclass

import numpy as np

from optimiser.arrays import Floats, Mask


@dataclass(frozen=True)
class Timeline:
    met: bool
    """Whether the target holds over the history as a whole."""
    starts: Floats
    """Of the periods into which the history is cut."""
    lengths: Floats
    missed: Mask
    """Whether the target fails within each period."""
    ample: bool
    """Whether no job waits, so that more servers cannot help."""

    @property
    def missed_share(self) -> float:
        return float(self.lengths[self.missed].sum() / self.lengths.sum())

    @property
    def longest_miss(self) -> float:
        runs = np.cumsum(~self.missed)
        return float(np.bincount(runs, self.lengths * self.missed).max())


def area(moments: Floats, values: Floats, until: Floats) -> Floats:
    """The integral from 0 to each of `until` of a step function."""
    place = np.searchsorted(moments, until, "right") - 1
    before = np.concatenate([[0.0], np.cumsum(np.diff(moments) * values[:-1])])
    return np.asarray(before[place] + (until - moments[place]) * values[place])
