"""Samples over time, from a table in wide form, in long form, or of flows."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from simtrack_jax.errors import InputError, unknown_name
from simtrack_jax.io.read.times import Clock
from simtrack_jax.memory import require_memory
from simtrack_jax.notes import Notes, quoted, some
from simtrack_jax.options import TWO_WAY

Channel = tuple[str, ...]  # (node,) or (source, target)

_SURELY_QUOTES = 0.02  # a link's mismatch; independent flows of either sign have 0.7
_TYPICAL_OF_QUOTES = (
    0.2  # the table's median, so that a small flow with a wide spread is read as the others are
)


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


def from_wide(
    labels: list[str], times: Clock, values: Float[np.ndarray, "rows N"], notes: Notes
) -> Recording:
    """A row for each time and a column for each node."""
    if len(set(labels)) < len(labels):
        twice = next(label for at, label in enumerate(labels) if label in labels[:at])
        raise InputError(f"Two columns are named {quoted(twice)}. Give each node its own name.")
    channels: list[Channel] = [(label,) for label in labels]
    if (times[1:] > times[:-1]).all():
        return Recording(channels, times, values)
    columns = np.tile(np.arange(len(labels)), len(times))
    return from_long(channels, times.repeat(len(labels)), columns, values.ravel(), notes)


def from_long(
    channels: list[Channel],
    times: Clock,
    columns: Int[np.ndarray, " rows"],
    values: Float[np.ndarray, " rows"],
    notes: Notes,
) -> Recording:
    """A row for each reading. Readings of one channel at one time are averaged."""
    stamps = np.unique(times)
    size = len(stamps) * len(channels)
    advice = "If each sensor has its own clock, round the times to a common grid."
    require_memory(40 * size, f"A table of {len(stamps):,} times by {len(channels):,} signals", advice)
    present = ~np.isnan(values)
    cells = (np.searchsorted(stamps, times) * len(channels) + columns)[present]
    counts = np.bincount(cells, minlength=size)
    if (repeated := np.flatnonzero(counts > 1)).size:
        row, column = divmod(repeated[0], len(channels))
        notes.warn(
            f"{len(repeated):,} reading(s) are given more than once, and their mean is used. "
            f"The first is {named([channels[column]])} at {stamps[row]}."
        )
    if 5 * len(values) < size:
        notes.warn(f"Only {len(values) / size:.1%} of the signals are read at a typical time. {advice}")
    means = np.bincount(cells, values[present], size) / np.where(counts, counts, np.nan)
    return Recording(channels, stamps, means.reshape(len(stamps), -1))


def from_flows(
    labels: list[str],
    times: Clock,
    ends: Int[np.ndarray, "rows 2"],
    values: Float[np.ndarray, " rows"],
    two_way: str | None,
    notes: Notes,
) -> Recording:
    """A row for each reading of a link, which keeps the direction that the table gives it."""
    keys = ends[:, 0].astype(np.int64) * len(labels) + ends[:, 1]
    links = np.unique(keys)
    channels: list[Channel] = [(labels[link // len(labels)], labels[link % len(labels)]) for link in links]
    recording = from_long(channels, times, np.searchsorted(links, keys), values, notes)
    if loops := [link for link in channels if link[0] == link[1]]:
        notes.warn(f"Left out the flow from a node to itself: {named(loops)}.")
    place = {link: at for at, link in enumerate(channels)}
    reverse = [place.get(link[::-1], len(links)) for link in channels]
    pairs = {
        channels[other]: (recording.values[:, other], recording.values[:, at])
        for at, other in enumerate(reverse)
        if other < at
    }
    _fold(pairs, two_way, notes)
    return recording.keep([other > at for at, other in enumerate(reverse)])


def _fold(pairs: dict[Channel, tuple[np.ndarray, np.ndarray]], two_way: str | None, notes: Notes) -> None:
    """Fold each link's backward readings into its forward ones, in place.

    They are either one flow quoted from both ends, and so nearly opposite, or two flows to be netted.
    """
    if two_way not in (None, *TWO_WAY):
        raise unknown_name("meaning of two_way", two_way, TWO_WAY)
    mismatch = {link: _mismatch(*pair) for link, pair in pairs.items()}
    typical = np.median([share for share in mismatch.values() if share] or [0])
    averaged, netted, unpaired = [], [], 0
    for link, (forward, backward) in pairs.items():
        opposite = mismatch[link] <= _SURELY_QUOTES or typical <= _TYPICAL_OF_QUOTES
        if two_way == "mean" or (two_way is None and opposite):
            mean = forward / 2 - backward / 2
            forward[:] = np.where(np.isnan(forward), -backward, np.where(np.isnan(backward), forward, mean))
            averaged += [link] * (mismatch[link] > 1e-9)
        else:
            unpaired += int((np.isnan(forward) != np.isnan(backward)).sum())
            netted.append(link)
            forward -= backward
    if averaged and two_way is None:
        notes.warn(
            f"Some links' readings each way are nearly opposite, so they count as quotes of one flow, "
            f"and their mean is used: {named(averaged)}. Give two_way='net' if they are two flows, "
            "or two_way='mean' to confirm."
        )
    if netted and two_way is None:
        notes.warn(
            f"Some links have a flow each way at one time, so their net flow is used: {named(netted)}. "
            "Give two_way='mean' if they are quotes of one flow (take logarithms of rates), "
            "or two_way='net' to confirm."
        )
    if unpaired:
        notes.warn(
            f"{unpaired:,} reading(s) of netted links lack the other direction at their time, so they count "
            "as missing. Give 0 where nothing flowed."
        )


def _mismatch(forward: Float[np.ndarray, " samples"], backward: Float[np.ndarray, " samples"]) -> float:
    """0 for opposite readings, and 1 for readings of one sign."""
    size = np.nansum(np.abs(forward) + np.abs(backward))
    return float(np.nansum(np.abs(forward + backward)) / size) if size else 0.0


def joined(nodes: Recording, flows: Recording) -> Recording:
    """Both sets of channels, at the times of either."""
    if not nodes.timed or (nodes.times.dtype.kind == "M") != (flows.times.dtype.kind == "M"):
        raise InputError(
            "The node table and the flows must have times of one kind: both dates or both numbers."
        )
    times, width = np.union1d(nodes.times, flows.times), len(nodes.channels)
    values = np.full((len(times), width + len(flows.channels)), np.nan)
    values[np.searchsorted(times, nodes.times), :width] = nodes.values
    values[np.searchsorted(times, flows.times), width:] = flows.values
    channels, origins = nodes.channels + flows.channels, nodes.origins + flows.origins
    return dataclasses.replace(nodes, channels=channels, times=times, values=values, origins=origins)
