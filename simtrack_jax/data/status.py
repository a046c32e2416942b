"""The words for steps that did not succeed."""

import numpy as np
import pandas as pd
from jaxtyping import Int

from simtrack_jax.filters.protocol import Status


def describe_statuses(status: Int[np.ndarray, " K"], times: pd.Index) -> dict[Status, str]:
    """For each status but OK that occurs: how often, where first, and what to try."""
    texts = {}
    for code in map(Status, np.unique(status[status != Status.OK])):
        steps = np.flatnonzero(status == code)
        step, time = str(steps[0]), str(times[steps[0]])
        first = f"step {step}" if time == step else f"step {step} (time {time})"
        texts[code] = (
            f"{code.name} at {len(steps):,} of {len(status):,} steps, first at {first}. {code.advice}"
        )
    return texts
