"""A pandas DataFrame as a table."""

from typing import TYPE_CHECKING, Any

import numpy as np

from optimiser.tables import grid
from optimiser.tables.cells import Cells
from optimiser.tables.dates import Dates
from optimiser.tables.grid import Grid

if TYPE_CHECKING:
    from pandas import DataFrame


def read(frame: "DataFrame") -> Grid:
    """An index counts as columns, unless it only numbers the rows."""
    grid.check_cells(*frame.shape)
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    named = [
        (level.name if level.name is not None else "time" if level.dtype.kind in "Mm" else "index", level.to_series())
        for level in levels
        if level.name is not None or level.dtype.kind not in "iu"
    ]
    numbered = list(frame.columns) == list(range(frame.shape[1]))
    named += [("" if numbered else name, column) for name, column in frame.items()]
    names = tuple(" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name, _ in named)
    zones = {getattr(getattr(column.dtype, "tz", None), "key", None) for _, column in named} - {None}
    return Grid(
        [_cells(column) for _, column in named],
        np.arange(1, len(frame) + 1),
        place="row",
        names=names,
        typed=[name for name, (_, column) in zip(names, named, strict=True) if column.dtype.kind in "iuf"],
        zone=zones.pop() if len(zones) == 1 else None,
    )


def _cells(column: Any) -> Cells:
    import pandas as pd

    missing = column.isna().to_numpy()
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        walls = column.dt.tz_localize(None)
        ahead = (walls - column.dt.tz_convert(None)).dt.total_seconds().fillna(0).to_numpy()
        return Dates.from_array(walls.to_numpy(), missing, ahead)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "M":
        return Dates.from_array(column.to_numpy(), missing, np.nan)
    try:
        codes, values = pd.factorize(column)
    except TypeError:  # lists and the like
        codes, values = pd.factorize(column.astype(str))
    texts = [
        f"{value.total_seconds()} s" if hasattr(value, "total_seconds") else str(value) for value in values.tolist()
    ]
    if column.dtype.kind == "f":  # one missing value turns a column of whole numbers into floats
        texts = [text.removesuffix(".0") for text in texts]
    grid.check_bytes(int(np.array([*map(len, texts), 0])[codes].sum()))
    return Cells.of([*texts, ""])[codes].blanked(missing)
