"""Signals and complexes with the user's labels and times, and their tables. No files, and no figures."""

from simtrack_jax.data.changes import ChangeTest
from simtrack_jax.data.dataset import Dataset
from simtrack_jax.data.flow_parts import FlowParts
from simtrack_jax.data.result import Result
from simtrack_jax.data.states import States
from simtrack_jax.data.study import Study
from simtrack_jax.data.trajectories import Trajectories

__all__ = ["ChangeTest", "Dataset", "FlowParts", "Result", "States", "Study", "Trajectories"]
