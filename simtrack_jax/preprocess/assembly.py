"""A recording from arrays of readings in wide form, in long form, or of flows."""

import dataclasses

import numpy as np
from jaxtyping import Float, Int

from simtrack_jax.errors import InputError
from simtrack_jax.memory import require_memory
from simtrack_jax.notes import Notes, counted, quoted
from simtrack_jax.preprocess.durations import Clock
from simtrack_jax.preprocess.recording import Channel, Recording, named
from simtrack_jax.spelling import spelt

_SURELY_QUOTES = 0.02  # a link's mismatch; independent flows of either sign have 0.7
_TYPICAL_OF_QUOTES = 0.2  # the table's median, so that a small flow with a wide spread is read like the rest


def from_wide(
    labels: list[str], times: Clock, values: Float[np.ndarray, "rows N"], notes: Notes
) -> Recording:
    """A row for each time and a column for each node."""
    if len(set(labels)) < len(labels):
        twice = next(label for at, label in enumerate(labels) if label in labels[:at])
        raise InputError(f"Two columns are named {quoted(twice)}. Give each node its own name.")
    channels: list[Channel] = [(label,) for label in labels]
    if not (times[1:] > times[:-1]).all():
        times, values = times[order := np.argsort(times, kind="stable")], values[order]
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
    """A row for each reading. One that is given again counts once."""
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
            f"Left out the repeats of {counted(len(repeated), 'reading')}. The "
            f"first is {named([channels[column]])} at {stamps[row]}."
        )
    if 5 * len(values) < size:
        notes.warn(f"Only {len(values) / size:.1%} of the signals are read at a typical time. {advice}")
    table = np.full(size, np.nan)
    table[cells] = values[present]
    if (table[cells] != values[present]).any():
        raise InputError("The times are too coarse to tell the readings apart. Write them with more digits.")
    return Recording(channels, stamps, table.reshape(len(stamps), -1))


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
            "Some links' readings each way are nearly opposite, so they count as quotes of one flow, and "
            f"their mean is used: {named(averaged)}. Give {spelt('two_way', 'net')} if they are two flows, "
            f"or {spelt('two_way', 'mean')} to confirm."
        )
    if netted and two_way is None:
        notes.warn(
            f"Some links have a flow each way at one time, so their net flow is used: {named(netted)}. Give "
            f"{spelt('two_way', 'mean')} if they are quotes of one flow (take logarithms of rates), or "
            f"{spelt('two_way', 'net')} to confirm."
        )
    if unpaired:
        notes.warn(
            f"Took as missing {counted(unpaired, 'reading')} of netted links, for lack of the other "
            "direction at that time. Give 0 where nothing flowed."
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
