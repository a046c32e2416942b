"""Samples over time, with the lines that they came from."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from simtrack_jax.errors import InputError
from simtrack_jax.notes import Notes, some
from simtrack_jax.preprocess.durations import Clock

Channel = tuple[str, ...]  # (node,) or (source, target)


class Origin(NamedTuple):
    """Where a table's readings stood, kept for messages once its text is gone.

    Attributes:
        prefix: what a message puts before a line's number.
        ends: each line's node or link, as places in `labels`. None where a line holds every node.
    """

    prefix: str
    lines: Int[np.ndarray, " rows"]
    times: Clock
    labels: Sequence[str] = ()
    ends: Int[np.ndarray, "rows width"] | None = None

    def lines_of(self, time: object, channel: Channel | None) -> Int[np.ndarray, " found"]:
        rows = np.flatnonzero(self.times == time)
        if channel is None:
            return self.lines[rows]
        if self.ends is None:
            return self.lines[rows if len(channel) == 1 else rows[:0]]
        return self.lines[[row for row in rows if {self.labels[end] for end in self.ends[row]} == {*channel}]]


@dataclasses.dataclass(frozen=True)
class Recording:
    """A column for each node or link, and a row for each distinct time, in ascending order.

    Attributes:
        timed: False if the table had no times, so that `times` only counts its rows.
        form: the layout and the name of the time column, if both were found in the table.
    """

    channels: list[Channel]
    times: Clock
    values: Float[np.ndarray, "samples channels"]
    timed: bool = True
    timezone: str | None = None
    form: tuple[str, ...] = ()
    origins: tuple[Origin, ...] = ()

    @property
    def nodes(self) -> Bool[np.ndarray, " channels"]:
        """Which channels are nodes, not links."""
        return np.array([len(channel) == 1 for channel in self.channels], bool)

    def place(self, row: int, channel: int | None = None) -> str:
        """The file and line of a sample, or of one reading in it."""
        for origin in self.origins:
            lines = origin.lines_of(self.times[row], None if channel is None else self.channels[channel])
            if len(lines):
                return f"{origin.prefix} {lines[0]}"
        return f"time {self.times[row]}"

    def keep(self, kept: Sequence[bool] | np.ndarray) -> Self:
        """Only the channels marked in `kept`."""
        if all(kept):
            return self
        channels = [channel for channel, keep in zip(self.channels, kept, strict=True) if keep]
        return dataclasses.replace(self, channels=channels, values=self.values[:, np.array(kept, bool)])

    def arranged(self, channels: Sequence[Channel], notes: Notes) -> Self:
        """With just these channels: NaN for those it lacks, and negated flows for links it has in reverse."""
        place = {channel[::-1]: (at, -1) for at, channel in enumerate(self.channels)}
        place |= {channel: (at, 1) for at, channel in enumerate(self.channels)}
        columns, signs = np.array([place.get(channel, (-1, np.nan)) for channel in channels]).T
        if (columns < 0).all():
            raise InputError(f"The new data has none of the earlier run's signals ({named(channels)}).")
        if (columns < 0).any():
            absent = [channels[at] for at in np.flatnonzero(columns < 0).tolist()]
            notes.warn(f"The new data lacks {named(absent)}, which count as missing.")
        if others := [self.channels[at] for at in np.setdiff1d(np.arange(len(self.channels)), columns)]:
            notes.warn(f"Left out {named(others)}, which the earlier run did not track.")
        return dataclasses.replace(
            self, channels=list(channels), values=self.values[:, columns.astype(int)] * signs
        )


def named(channels: Sequence[Channel]) -> str:
    return some(" → ".join(channel) for channel in channels)
