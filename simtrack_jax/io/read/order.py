"""Whether the order of a table's rows agrees with its times, and what rows under one time are."""

import numpy as np
from jaxtyping import Float, Int

from simtrack_jax.data.axes import looks_like_unix_time
from simtrack_jax.errors import InputError
from simtrack_jax.io.read.table import Column
from simtrack_jax.notes import Notes
from simtrack_jax.preprocess.durations import Clock
from simtrack_jax.spelling import spelt

_CUTS_PER_MOVED_BLOCK = 3  # of the row order: one block out of place is cut at both ends and where it belongs


def sample_times(
    column: Column,
    times: Clock,
    values: Float[np.ndarray, "rows readings"],
    channels: Int[np.ndarray, " rows"] | None,
    notes: Notes,
    *,
    may_tie: bool = True,
) -> Clock:
    """Each row's time, such that sorting by it and merging rows that share it loses nothing.

    Args:
        channels: in long form, each row's node or link.
        may_tie: whether rows that follow each other under one time are successive samples.
    """
    wide = channels is None
    if channels is None and (times[1:] > times[:-1]).all():
        return times
    channels = np.zeros(len(times), np.int8) if channels is None else channels
    rows = np.argsort(channels, kind="stable")
    inside, clock = np.diff(channels[rows]) == 0, times[rows]
    on, back = inside & (clock[1:] > clock[:-1]), inside & (clock[1:] < clock[:-1])
    if on.sum() == inside.sum():
        return times
    if back.sum() > on.sum():  # newest first
        rows, clock, inside, on, back = (array[::-1] for array in (rows, clock, inside, back, on))
    order = np.lexsort((clock, np.append(0, ~inside).cumsum()))
    tied = inside & (clock[order][1:] == clock[order][:-1])
    starts = np.flatnonzero(np.append(True, ~tied))
    sizes, readings = np.diff(starts, append=len(rows)), values[rows[order]]
    differ = (np.fmin.reduceat(readings, starts) < np.fmax.reduceat(readings, starts)).any(axis=1)

    if back.any():
        # A shuffled table, or one with a block out of place, can be sorted. Two takes would be interleaved.
        cuts = np.count_nonzero(np.diff(np.argsort(order[starts])) != 1)
        firsts = np.flatnonzero(np.append(True, ~inside))
        elapsed = times.dtype.kind != "M" and not looks_like_unix_time(times)
        restarts = elapsed and (order[firsts] > firsts + 1).any()
        apart = (tied & (np.diff(order) != 1) & differ.repeat(sizes)[1:]).any()
        if apart or (4 * back.sum() < on.sum() and (restarts or cuts > _CUTS_PER_MOVED_BLOCK * back.sum())):
            raise _step_back(column, int(np.maximum(rows[:-1], rows[1:])[back].min()), times, wide=wide)
        notes.append("The rows were sorted by time.")
    if not differ.any():
        return times

    stamps, stamp = np.unique(clock[order][starts], return_inverse=True)
    fewest = np.full(len(stamps), len(rows))
    np.minimum.at(fewest, stamp, sizes)
    if (odd := differ & ((sizes > fewest[stamp]) | (not may_tie) | (len(stamps) == 1))).any():
        first, second = np.sort(rows[order][starts[odd][0] :][:2])
        raise InputError(
            f"{column.cell_at(second)} is also the time of another reading of the same signal, at "
            f"{column.lines[first]}. Keep one of them, or their sum or mean. If a column tells them apart, "
            "use st.track_many(table, by=...) or --by."
        )
    notes.warn(
        f"{column.cell_at(rows[order][1:][tied][0])} is also the time of the row before. Each such row, "
        f"{tied.sum():,} in all, counts as a sample of its own, spread evenly up to the next time."
    )
    gaps = np.diff(stamps)
    usual = np.sort(gaps)[3 * len(gaps) // 4]
    room = np.minimum(np.append(gaps, usual), usual)[stamp]
    exact = room.dtype.kind == "m" or (room.dtype.kind == "i" and room.min() > 1000 * sizes.max())
    shifts = (np.arange(len(rows)) - starts.repeat(sizes)) * room.repeat(sizes)
    shifts = shifts // sizes.repeat(sizes) if exact else shifts / sizes.repeat(sizes)
    return times + shifts[np.argsort(rows[order])]


def _step_back(column: Column, row: int, times: Clock, *, wide: bool) -> InputError:
    within_hour = times.dtype.kind == "M" and abs(times[row - 1] - times[row]) < np.timedelta64(1, "h")
    at_night = within_hour and str(times[row])[11:13] in ("01", "02", "03") and not column.timezone
    zone = f" If summer time ends there, name the zone with {spelt('timezone')}." * bool(at_night and wide)
    return InputError(
        f"{column.cell_at(row)} steps back in time, and sorting would mix the rows. If the clock restarts or "
        "a second table begins, split the file there; st.track_many takes the parts. If the times are right, "
        f"sort the rows, and keep one reading for each time.{zone}"
    )
