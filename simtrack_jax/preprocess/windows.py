"""Cutting a recording into windows, in one go or piece by piece."""

import dataclasses
import datetime
import math
from collections.abc import Collection, Mapping
from typing import Any, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from simtrack_jax.errors import InputError
from simtrack_jax.memory import require_memory
from simtrack_jax.notes import Notes, counted
from simtrack_jax.preprocess.adjustment import (
    Adjustment,
    adjust,
    as_cycles,
    check_positive,
    warn_if_off_trend,
)
from simtrack_jax.preprocess.baseline import Baseline
from simtrack_jax.preprocess.confounds import Confounds
from simtrack_jax.preprocess.durations import Clock, check_steps, read_duration, steps_from
from simtrack_jax.preprocess.recording import Recording, named
from simtrack_jax.preprocess.repairs import check_stray_times, repaired, without_jumps
from simtrack_jax.preprocess.window_choice import choose_window, memory
from simtrack_jax.spelling import spelt

_PREFIX = "stream."
_LEAST_DEFAULT_WINDOW = 20
_FEWEST_STEPS = 8  # that a window which grows with the signals' memory leaves
_COPIES = 4  # of the windowed samples, between here and the filter
_HISTORY = 128  # samples: enough to show a channel's tail and how often it ties, and small beside a result


@dataclasses.dataclass(frozen=True)
class History:
    """The last samples as they were read, by which later ones are judged and differenced."""

    times: Clock
    values: Float[np.ndarray, "samples channels"]
    first_row: int

    def recent(self) -> "History":
        old = max(len(self.times) - _HISTORY, 0)
        return History(self.times[old:].copy(), self.values[old:].copy(), self.first_row + old)


@dataclasses.dataclass(frozen=True)
class Stream:
    """How a recording is cut and scaled, and how far the cutting has got.

    Attributes:
        channels: (source, target) for each link, and (node, "") for each node.
        form: as in `Recording`, since a short piece may not show it.
        offset, scale: each channel's values become (value − offset) / scale.
        by_rows: whether `window`, `stride` and `start` count samples rather than time.
        start: where the next window starts: a time, or a number of samples from the first of `times`.
        spacing: the least time between samples, which tells when a window of time is complete.
        last_time: that of the last sample read.
        times, values: the samples, adjusted but unscaled, that later windows need.
        adjustment, confounds, history: None where nothing is adjusted, and in a file of format version 1.
    """

    channels: np.ndarray
    form: np.ndarray
    offset: Float[np.ndarray, " channels"]
    scale: Float[np.ndarray, " channels"]
    by_rows: bool
    window: Any
    stride: Any
    start: Any
    spacing: Any
    last_time: Any
    times: Clock
    values: Float[np.ndarray, "samples channels"]
    adjustment: Adjustment | None = None
    history: History | None = None
    confounds: Confounds | None = None

    @property
    def overlap(self) -> float:
        """The share of a window's samples that the window before did not have."""
        return min(1.0, float(self.stride / self.window))

    def to_arrays(self) -> dict[str, np.ndarray]:
        return _flattened(self, _PREFIX)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self | None:
        baseline = _rebuilt(Baseline, arrays, f"{_PREFIX}adjustment.baseline.")
        adjustment = _rebuilt(Adjustment, arrays, f"{_PREFIX}adjustment.", baseline=baseline)
        history = _rebuilt(History, arrays, f"{_PREFIX}history.")
        confounds = _rebuilt(Confounds, arrays, f"{_PREFIX}confounds.")
        return _rebuilt(cls, arrays, _PREFIX, adjustment=adjustment, history=history, confounds=confounds)


def start_stream(
    recording: Recording, options: Mapping[str, Any], notes: Notes, causes: Collection[str] = ()
) -> Stream:
    """Settle the channels, their adjustment and scaling, and the windows from a first recording."""
    raw = _informative(recording, notes)
    by_rows, window, stride = _read_windows(raw, options, notes)
    if not by_rows or options.get("detrend") or as_cycles(options.get("cycle")):
        check_stray_times(raw, None if by_rows else window)
    clean = dataclasses.replace(raw, values=repaired(raw, raw.values[:0], notes))
    recording, adjustment = adjust(clean, options, notes)
    if adjustment is not None:
        recording = dataclasses.replace(recording, values=without_jumps(recording, notes))
    # A repair or an adjustment may leave nothing of a node.
    kept = _varying(recording, notes, links=False)
    raw, recording = raw.keep(kept), recording.keep(kept)
    times, values, nodes = recording.times, recording.values, recording.nodes
    confounds = Confounds.fit(recording, causes) if causes else None
    if confounds is not None:
        values = confounds.apply(values)
        notes.append(f"What follows {named([(name,) for name in causes])} was taken out of every node.")
    if options.get("window") is None:
        window, stride = _default_window(values[:, nodes], window, options.get("stride"), notes)
    if options.get("window") == "auto":
        window, stride = _window_by_data(
            values[:, nodes], min(window, len(times)), options.get("stride"), notes
        )
    offset, scale = np.zeros(values.shape[1]), np.ones(values.shape[1])
    if options.get("standardise") is not False and nodes.any():
        size = np.nanmax(np.abs(values[:, nodes]), axis=0)  # squares of the values themselves may overflow
        unit = values[:, nodes] / size
        offset[nodes], scale[nodes] = np.nanmean(unit, axis=0) * size, np.nanstd(unit, axis=0) * size
    return Stream(
        channels=np.array([(*channel, "")[:2] for channel in recording.channels]),
        form=np.array(recording.form, str),
        offset=offset,
        scale=scale,
        by_rows=by_rows,
        window=window,
        stride=stride,
        start=0 if by_rows else times[0],
        spacing=np.diff(times).min(),
        last_time=times[0],
        times=times,
        values=values,
        adjustment=adjustment and adjustment.keep(kept),
        history=History(raw.times, raw.values, 0).recent(),
        confounds=confounds,
    )


def _default_window(
    series: Float[np.ndarray, "samples N"], usual: int, stride: Any, notes: Notes
) -> tuple[int, Any]:
    window = min(usual, len(series))  # differences are a sample short
    if series.shape[1] and (longest := len(series) // _FEWEST_STEPS) > window:
        window = min(max(window, _LEAST_DEFAULT_WINDOW * memory(series)), longest)
    why = ", since the signals are smooth" * (window > usual)
    notes.append(f"Each step is a window of {window} samples{why}; choose another with {spelt('window')}.")
    return window, window if stride is None else stride


def _window_by_data(
    series: Float[np.ndarray, "samples N"], usual: int, stride: Any, notes: Notes
) -> tuple[int, Any]:
    if series.shape[1] < 2:
        raise InputError(
            f"{spelt('window', 'auto')} looks at node signals. For flows, give a number of samples or a "
            "duration."
        )
    window, lasting = choose_window(series, usual)
    why = (
        f"show change within about {lasting:,.0f} samples"
        if lasting < len(series)
        else "show no quicker change"
    )
    notes.append(f"Each step is a window of {counted(window, 'sample')}, since the nodes' relations {why}.")
    return window, window if stride is None else stride


def extend_stream(stream: Stream, recording: Recording, notes: Notes) -> Stream:
    """Add a later recording to the samples that wait, repaired and adjusted as the first was."""
    recording = recording.arranged(
        [tuple(filter(None, channel)) for channel in stream.channels.tolist()], notes
    )
    if (recording.times.dtype.kind == "M") != (stream.times.dtype.kind == "M"):
        raise InputError(
            "The new data and the earlier run must have times of one kind: both dates or both not."
        )
    if len(stream.form) and not recording.timed:
        raise InputError(
            f"The earlier run's table had times, and this one has none. Name them with {spelt('time')}."
        )
    if not stream.by_rows:
        check_stray_times(recording, stream.window)
    times = recording.times if recording.timed else recording.times + stream.last_time + 1
    if times[0] <= stream.last_time:
        raise InputError(
            f"The new data starts at {times[0]}, but the earlier run has read up to {stream.last_time}. "
            "Give only the later samples."
        )
    if not stream.by_rows and (late := (times < stream.start - stream.stride + stream.window).sum()):
        notes.warn(
            f"{counted(late, 'sample')} came too late for the earlier run's last window, which lacks them."
        )
    before = stream.history or History(stream.times, stream.values, 0)
    history = History(
        np.concatenate([before.times, times]),
        np.concatenate([before.values, recording.values]),
        before.first_row,
    )
    values, new = repaired(recording, before.values, notes), slice(len(before.times), None)
    if (adjustment := stream.adjustment) is not None:
        if adjustment.log:
            check_positive(dataclasses.replace(recording, values=values[new]))
        values = adjustment.apply(history.times, values, history.first_row)
        warn_if_off_trend(dataclasses.replace(recording, values=values[new]), adjustment, notes)
    if stream.confounds is not None:
        stream.confounds.check(recording)
        values = stream.confounds.apply(values)
    return dataclasses.replace(
        stream,
        times=np.concatenate([stream.times, times]),
        values=np.concatenate([stream.values, values[new]]),
        history=history.recent(),
    )


def cut(stream: Stream, notes: Notes) -> tuple[Clock, Float[np.ndarray, "K channels M"], Stream]:
    """The complete windows' starts and scaled samples, and the stream with what is left."""
    times = stream.times
    clock, spacing = (np.arange(len(times)), 1) if stream.by_rows else (times, stream.spacing)
    slack = 0.01 * (spacing / stream.stride)  # times such as those of 256 Hz are rounded
    filled = (clock[-1] + spacing - stream.start - stream.window) / stream.stride + 1
    steps = check_steps(max(0.0, filled + min(slack, 0.01)))
    if not steps:
        hint = " Rows must be times: is the table transposed?" * (stream.values.shape[1] > len(times))
        raise InputError(
            f"The {len(times):,} samples from {times[0]} to {times[-1]} do not fill one window. Give more "
            f"data or a shorter {spelt('window')}.{hint}"
        )
    starts = steps_from(stream.start, stream.stride, steps + 1)
    first = np.searchsorted(clock, starts)
    sizes = (
        np.searchsorted(clock, steps_from(stream.start + stream.window, stream.stride, steps)) - first[:-1]
    )
    samples = _gather((stream.values - stream.offset) / stream.scale, first[:-1], sizes)
    if stream.by_rows and (gaps := np.diff(times)).size and gaps.max() > 10 * np.median(gaps):
        notes.warn(
            f"The times jump after {times[gaps.argmax()]}, and windows run across the gap. To follow the "
            f"clock, give {spelt('window')} as a duration."
        )
    if empty := np.isnan(samples).all(axis=(1, 2)).sum():
        notes.warn(f"{empty:,} of {steps:,} windows hold no reading, so their estimate is a prediction.")
    if (unused := len(times) - first[-2] - sizes[-1]) and first[-1] < len(times):
        notes.append(f"Not used, as too few for another window: the last {counted(unused, 'sample')}.")
    rest = dataclasses.replace(
        stream,
        start=starts[-1] - first[-1] if stream.by_rows else starts[-1],
        last_time=times[-1],
        times=times[first[-1] :].copy(),
        values=stream.values[first[-1] :].copy(),
    )
    return times[first[:-1]] if stream.by_rows else starts[:-1], samples, rest


def _gather(
    values: Float[np.ndarray, "samples channels"], first: Int[np.ndarray, " K"], sizes: Int[np.ndarray, " K"]
) -> Float[np.ndarray, "K channels M"]:
    shape = len(sizes), values.shape[1], max(1, int(sizes.max()))
    work = f"Holding {shape[0]:,} windows of {shape[2]:,} samples"
    require_memory(
        8 * _COPIES * math.prod(shape),
        work,
        f"Use a longer {spelt('stride')}, or track in parts with {spelt('resume')}.",
    )
    samples = np.full(shape, np.nan)
    for step in np.flatnonzero(sizes):
        samples[step, :, : sizes[step]] = values[first[step] : first[step] + sizes[step]].T
    return samples


def _is_count(value: Any, name: str) -> bool:
    if isinstance(value, str | datetime.timedelta | np.timedelta64):
        return False
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not 1 <= value < 2**40:
        raise InputError(
            f"The {name} must be a whole number of samples, or a duration such as '6h'; got {value!r}."
        )
    return True


def _read_windows(recording: Recording, options: Mapping[str, Any], notes: Notes) -> tuple[bool, Any, Any]:
    """Whether windows count samples rather than time, their length and their stride."""
    times, window, stride = recording.times, options.get("window"), options.get("stride")
    if window is None or window == "auto":
        window = min(len(times), max(_LEAST_DEFAULT_WINDOW, math.isqrt(len(times))))
    stride = window if stride is None else stride
    if (by_rows := _is_count(window, "window")) != _is_count(stride, "stride"):
        raise InputError("The window and the stride must both be numbers of samples, or both be durations.")
    if not by_rows:
        if not recording.timed:
            raise InputError(
                f"The table has no times. Give {spelt('window')} in samples, or name the column with "
                f"{spelt('time')}."
            )
        unit = options.get("time_unit") or "s"
        window, stride = (read_duration(value, times, time_unit=unit) for value in (window, stride))
    if stride > window:
        notes.warn("The stride is longer than the window, so the samples between windows are not used.")
    return by_rows, window, stride


def _informative(recording: Recording, notes: Notes) -> Recording:
    """Without the nodes that are empty or constant."""
    if len(recording.values) < 2:
        raise InputError("The table has one time only. Rows must be times, and columns nodes.")
    kept = _varying(recording, notes, links=True)
    recording = recording.keep(kept)
    channels, values, nodes = recording.channels, recording.values, recording.nodes
    if kept.all() and nodes.all() and not recording.timed and len(values) < len(channels):
        notes.warn(f"The table has {len(channels):,} nodes but only {len(values):,} times. Is it transposed?")
    copies: dict[int, list[Any]] = {}
    for at in np.flatnonzero(nodes):
        copies.setdefault(hash(values[:, at].tobytes()), []).append(channels[at])
    if same := [channel for group in copies.values() if len(group) > 1 for channel in group]:
        notes.warn(f"Some signals are exact copies of each other, and will look linked: {named(same)}.")
    return recording


def _varying(recording: Recording, notes: Notes, *, links: bool) -> Bool[np.ndarray, " channels"]:
    """The channels to keep. A link stays, with a warning if `links`: it is part of the network."""
    channels, values, nodes = recording.channels, recording.values, recording.nodes
    least, most = np.fmin.reduce(values), np.fmax.reduce(values)
    empty, constant = np.isnan(least), least == most
    for bad, verdict in (
        (empty & nodes, "Left out, for having no readings"),
        (constant & nodes, "Left out, for being constant"),
        ((empty | constant) & ~nodes & links, "These links' flows are missing or constant"),
    ):
        if bad.any():
            notes.warn(f"{verdict}: {named([channels[at] for at in np.flatnonzero(bad)])}.")
    kept = ~(nodes & (empty | constant))
    if len({node for at in np.flatnonzero(kept) for node in channels[at]}) < 2:
        raise InputError(
            "Tracking needs at least two signals that vary. Check the columns and the separator."
        )
    return kept


def _flattened(record: Any, prefix: str) -> dict[str, np.ndarray]:
    arrays: dict[str, np.ndarray] = {}
    for name, value in vars(record).items():
        if dataclasses.is_dataclass(value):
            arrays |= _flattened(value, f"{prefix}{name}.")
        elif value is not None:
            arrays[prefix + name] = np.asarray(value)
    return arrays


def _rebuilt(kind: Any, arrays: Mapping[str, np.ndarray], prefix: str, **parts: Any) -> Any:
    """The record that `_flattened` stored, with these optional `parts`, or None if it is not there."""
    names = [field.name for field in dataclasses.fields(kind) if field.name not in parts]
    if any(prefix + name not in arrays for name in names):
        return None
    return kind(**{name: arrays[prefix + name][()] for name in names}, **parts)
