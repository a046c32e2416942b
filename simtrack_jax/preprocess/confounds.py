"""Known causes, such as an index or head motion, which are taken out of every node."""

import dataclasses
from collections.abc import Collection
from typing import Self

import numpy as np
from jaxtyping import Bool, Float

from simtrack_jax.errors import InputError
from simtrack_jax.model.measurements.terms.model import LONGEST_LAG
from simtrack_jax.notes import counted
from simtrack_jax.preprocess.recording import Recording, named
from simtrack_jax.spelling import spelt

Values = Float[np.ndarray, "samples channels"]

_SAMPLES_A_GAIN = 20  # with fewer, a further lag would take out more signal than cause


@dataclasses.dataclass(frozen=True)
class Confounds:
    """The `channels` that are causes, their `level` and `scale`, and the nodes' `gains` at each lag."""

    channels: Bool[np.ndarray, " channels"]
    level: Float[np.ndarray, " C"]
    scale: Float[np.ndarray, " C"]
    gains: Float[np.ndarray, "lags C channels"]

    @classmethod
    def fit(cls, recording: Recording, names: Collection[str]) -> Self:
        channels = np.array([len(channel) == 1 and channel[0] in names for channel in recording.channels])
        nodes, values = recording.nodes & ~channels, recording.values
        if nodes.sum() < 2 or 3 * channels.sum() > len(values):
            raise InputError(
                f"{channels.sum()} confounds leave too little of {counted(nodes.sum(), 'node')} and "
                f"{len(values):,} samples."
            )
        lags = int(np.clip(len(values) / _SAMPLES_A_GAIN / max(channels.sum(), 1), 1, LONGEST_LAG + 1))
        causes = values[:, channels]
        found = cls(
            channels,
            np.nanmean(causes, 0),
            np.nanstd(causes, 0),
            np.zeros((lags, *causes.shape[1:], len(nodes))),
        )
        design = np.column_stack([found._lagged(values), np.ones(len(values))])
        for node in np.flatnonzero(nodes):
            seen = ~np.isnan(values[:, node] + design.sum(1))
            found.gains[..., node] = np.linalg.lstsq(design[seen], values[seen, node])[0][:-1].reshape(
                lags, -1
            )
        return found

    def apply(self, values: Values) -> Values:
        """A sample at which a cause is missing is missing at every node."""
        explained = self._lagged(values) @ self.gains.reshape(-1, values.shape[1])
        return values - np.where(self.gains.any((0, 1)), explained, 0)

    def check(self, recording: Recording) -> None:
        if (lacking := self.channels & np.isnan(recording.values).all(0)).any():
            names = named([recording.channels[at] for at in np.flatnonzero(lacking)])
            raise InputError(
                f"The earlier run took out {names}. Give {spelt('confounds')} for the new samples too."
            )

    def _lagged(self, values: Values) -> Float[np.ndarray, "samples lags*C"]:
        now = (values[:, self.channels] - self.level) / self.scale
        past = np.nan_to_num(np.pad(now, ((len(self.gains), 0), (0, 0))))
        return np.hstack([now, *(past[len(self.gains) - lag : -lag] for lag in range(1, len(self.gains)))])
