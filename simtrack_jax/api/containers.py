"""The classes that users hold: those of `data/`, with the methods that write, draw or compute further.

The layers below take and make the bare classes. What `api/` returns is always one of these.
"""

import functools
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from simtrack_jax import data as bare
from simtrack_jax import plot
from simtrack_jax.api import afterwards, labelling
from simtrack_jax.atomic import PathLike
from simtrack_jax.io import loading
from simtrack_jax.io.changes import save_change_test
from simtrack_jax.io.containers import Dataset, Outputs
from simtrack_jax.io.exporting import export_table
from simtrack_jax.io.report import write_states_report, write_study_report
from simtrack_jax.io.saving import save_result
from simtrack_jax.io.states import save_states
from simtrack_jax.io.studies import save_study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Public = TypeVar("Public")


class Trajectories(bare.Trajectories):
    __doc__ = bare.Trajectories.__doc__

    def plot(self, of: str = "counts", **options: Any) -> "Axes":
        """Draw the "counts" or the "betti_numbers" with their intervals, as `plot.intervals` does."""
        return plot.intervals(self, of, **options)

    def __getitem__(self, draw: int) -> Dataset:
        return _as(Dataset, super().__getitem__(draw))


class FlowParts(bare.FlowParts):
    __doc__ = bare.FlowParts.__doc__

    def plot(self, **options: Any) -> "Axes":
        """Draw the shares over time. The options are those of `plot.shares`."""
        return plot.shares(self, **options)


class Result(bare.Result, Outputs):
    __doc__ = bare.Result.__doc__

    def forecast(self, steps: int = 1) -> "Result":
        """The probabilities at each of the next `steps`, as a result whose times go on from this one's."""
        return _as(Result, afterwards.forecast(self, steps))

    def sample(
        self, data: Any = None, edge_signals: Any = None, *, draws: int = 200, seed: int = 0, **again: Any
    ) -> Trajectories:
        """Draw whole trajectories from the posterior, for intervals of counts, lifetimes and Betti numbers.

        Args:
            data, edge_signals: what was tracked, since a result holds no signals. It is read as it was then.
            **again: any `method`, `measurement`, `fusion`, `counts` or `known_edges` that was an object.
        """
        return _as(Trajectories, afterwards.sample(self, data, edge_signals, draws, seed, again))

    def flow_parts(
        self, data: Any = None, edge_signals: Any = None, *, threshold: float | None = None
    ) -> FlowParts:
        """Split flows into gradient, curl and harmonic parts on each step's complex: its Hodge decomposition.

        Args:
            data, edge_signals: the flows in the form that was tracked, or a (K, E, M) array.
        """
        return _as(FlowParts, afterwards.flow_parts(self, data, edge_signals, threshold))

    def save(self, path: PathLike) -> None:
        """Write a result file, which `load` reads."""
        save_result(self, path)


class Study(bare.Study):
    __doc__ = bare.Study.__doc__

    def save(self, path: PathLike) -> None:
        """Write a study file, which `load` reads."""
        save_study(self, path)

    def export(self, path: PathLike) -> None:
        """Write `to_frame()` to a `.csv` path."""
        export_table(self.to_frame(), path)

    def report(self, path: PathLike, *, contrast: pd.DataFrame | None = None, positions: Any = None) -> None:
        """Write one HTML page that works offline, with the groups' means and their contrasts.

        Args:
            contrast: a table from `contrast`, to show in place of those with its defaults.
        """
        write_study_report(path, self, contrast, positions)


class ChangeTest(bare.ChangeTest):
    __doc__ = bare.ChangeTest.__doc__

    def save(self, path: PathLike) -> None:
        """Write an `.npz` file, which `load` reads."""
        save_change_test(self, path)

    def export(self, path: PathLike, *, shifts: bool = False) -> None:
        """Write `changes`, or `shifts`, to a `.csv` path."""
        export_table(self.shifts if shifts else self.changes, path)

    def plot(self, **options: Any) -> "Axes":
        """Draw the evidence over time, with the dates. The options are those of `plot.changes`."""
        return plot.changes(self, **options)


class States(bare.States):
    __doc__ = bare.States.__doc__

    @functools.cached_property
    def complexes(self) -> Result:
        """The states as the steps of a `Result`, for its tables, figures and exports."""
        return _as(Result, super().complexes)

    def label(
        self,
        data: Any = None,
        edge_signals: Any = None,
        *,
        by: Any = None,
        groups: Any = None,
        subjects: Any = None,
        **reading: Any,
    ) -> "States":
        """The path of new recordings among these same states. They are read as the first were, by default."""
        return _as(States, labelling.label(self, data, edge_signals, (by, groups, subjects), reading))

    def save(self, path: PathLike) -> None:
        """Write an `.npz` file, which `load` reads."""
        save_states(self, path)

    def export(self, path: PathLike) -> None:
        """Write `to_frame()` to a `.csv` path."""
        export_table(self.to_frame(), path)

    def plot(self, **options: Any) -> "Axes":
        """Draw the path over time. The options are those of `plot.states`."""
        return plot.states(self, **options)

    def report(self, path: PathLike, *, positions: Any = None, name: str | None = None) -> None:
        """Write one HTML page that works offline, with each state's complex and each recording's path."""
        write_states_report(path, self, positions, name)


def load(path: PathLike) -> Dataset | Result | Study | ChangeTest | States:
    """Read an `.npz` file of data, a result, a study, changes or states. Nothing in it is unpickled."""
    loaded = loading.load(path)
    if isinstance(loaded, bare.Study):
        vars(loaded)["results"] = {name: _as(Result, one) for name, one in loaded.results.items()}
    kinds: Any = Dataset, Result, Study, ChangeTest, States
    return _as(next(kind for kind in kinds if issubclass(kind, type(loaded))), loaded)


def _as(kind: type[Public], value: Any) -> Public:
    """`value` as its subclass `kind`, which adds no field. Nothing is copied or checked again."""
    public = object.__new__(kind)
    vars(public).update(vars(value))
    return public
