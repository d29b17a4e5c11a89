"""Parquet files, which need pyarrow."""

from contextlib import suppress
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from optimiser.arrays import Mask
from optimiser.errors import InputError, quote
from optimiser.notices import Notice
from optimiser.tables import grid
from optimiser.tables.cells import Cells
from optimiser.tables.dates import Dates
from optimiser.tables.grid import Grid

_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def read(content: bytes) -> Grid:
    try:
        import pyarrow as pa
        from pyarrow import parquet
    except ImportError:
        raise InputError(
            "is a Parquet file, which needs an extra: pip install 'queue-optimiser[parquet]'. Or save it as CSV."
        ) from None
    try:
        about = parquet.read_metadata(pa.BufferReader(content))
        groups = [about.row_group(place) for place in range(about.num_row_groups)]
        grid.check_cells(sum(group.num_rows for group in groups), about.num_columns)
        grid.check_bytes(sum(group.total_byte_size for group in groups))
        leaves = [about.schema.column(place) for place in range(about.num_columns)]
        flat = [leaf.path for leaf in leaves if not leaf.max_repetition_level]
        # As dictionaries, texts take no more room than in the file however often they recur.
        table = parquet.ParquetFile(pa.BufferReader(content), read_dictionary=flat).read(flat, use_threads=False)
        while any(pa.types.is_struct(column.type) for column in table.columns):
            table = table.flatten()
        columns = {name: table[place] for place, name in enumerate(table.column_names)}
        if "__index_level_0__" in columns and pa.types.is_integer(columns["__index_level_0__"].type):
            del columns["__index_level_0__"]  # pandas' row numbers
        cells = list(map(_column, columns.values()))
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError):
        raise InputError("is a damaged or encrypted Parquet file. Export it again.") from None
    grid.check_bytes(sum(int(np.sum(column.ends - column.starts)) for column in cells))
    lists = sorted({leaf.path.partition(".list.")[0] for leaf in leaves if leaf.max_repetition_level})
    return Grid(
        cells,
        np.arange(1, table.num_rows + 1),
        place="row",
        names=tuple("time" if name == "__index_level_0__" else name for name in columns),
        typed=[name for name, column in columns.items() if not pa.types.is_dictionary(column.type)],
        zone=_zone({getattr(column.type, "tz", None) for column in columns.values()} - {None}),
        notes=(Notice("reading.inner-lists", f"The columns {quote(lists, 200)} hold lists, and are not read."),)
        if lists
        else (),
    )


def _zone(zones: set[Any]) -> str | None:
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(zones.pop()).key if len(zones) == 1 else None
    return None


def _column(column: Any) -> Cells:
    import pyarrow as pa

    if not (pa.types.is_timestamp(column.type) and len(column)):
        return Cells.joined([Cells.of([]), *map(_cells, column.chunks)])
    values = pa.concat_arrays(column.chunks)
    moments = _as_numpy(values, f"datetime64[{column.type.unit}]")
    return Dates.from_array(moments, _missing(values), 0.0 if column.type.tz else np.nan)


def _cells(values: Any) -> Cells:
    import pyarrow as pa

    missing = _missing(values)
    if missing.all():
        return Cells.repeated("", len(values))
    if pa.types.is_dictionary(values.type):
        return _cells(values.dictionary)[
            np.where(missing, 0, _as_numpy(values.indices, str(values.type.index_type)))
        ].blanked(missing)
    if pa.types.is_duration(values.type):
        ticks = _as_numpy(values, np.int64)
        seconds, codes = np.unique(ticks / _PER_SECOND[values.type.unit], return_inverse=True)
        return Cells.of([f"{each} s" for each in seconds.tolist()])[codes].blanked(missing)
    if pa.types.is_time(values.type):
        with suppress(pa.ArrowInvalid):
            values = values.cast(pa.time32("s"))
    try:
        texts = values if pa.types.is_string(values.type) else values.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):  # bytes that are not text, such as a UUID
        texts = pa.array([repr(value) for value in values.to_pylist()], pa.string())
    _, offsets, content = texts.buffers()
    edges = np.frombuffer(offsets, np.int32)[texts.offset : texts.offset + len(texts) + 1]
    return Cells(content.to_pybytes(), edges[:-1], edges[1:]).blanked(missing)


def _as_numpy(values: Any, dtype: Any) -> Any:
    """pyarrow's own conversion imports pandas. Missing values hold anything."""
    return np.frombuffer(values.buffers()[1], dtype, values.offset + len(values))[values.offset :]


def _missing(values: Any) -> Mask:
    if values.null_count in (0, len(values)):
        return np.full(len(values), bool(values.null_count))
    present = np.unpackbits(np.frombuffer(values.buffers()[0], np.uint8), bitorder="little")
    return np.asarray(present[values.offset : values.offset + len(values)] == 0)
