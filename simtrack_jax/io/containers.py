"""The public `Dataset`, which the readers return, and the outputs that it shares with a result."""

from typing import TYPE_CHECKING, Any

from simtrack_jax import plot
from simtrack_jax.atomic import PathLike
from simtrack_jax.data import dataset
from simtrack_jax.data.labelled import Labelled
from simtrack_jax.data.timeline import Step, timeline_of
from simtrack_jax.io.exporting import export
from simtrack_jax.io.report import write_report
from simtrack_jax.io.saving import save_dataset

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Outputs(Labelled):
    """The files and figures of a complex over time."""

    def export(self, path: PathLike, *, events: bool = False, threshold: float | None = None) -> None:
        """Write HIF to a `.json` path, or a table to a `.csv` path.

        The table is `events()` if `events` is true, and otherwise `to_frame(minimum=threshold)`.
        """
        export(timeline_of(self, threshold), path, events=events, minimum=threshold)

    def plot(self, step: Step = -1, **options: Any) -> "Axes":
        """Draw the complex at a step or a date. The options are those of `plot.snapshot`."""
        return plot.snapshot(self, step, **options)

    def report(
        self,
        path: PathLike,
        *,
        truth: "Labelled | None" = None,
        threshold: float | None = None,
        positions: Any = None,
        changes: Any = None,
        states: Any = None,
        name: str | None = None,
    ) -> None:
        """Write one HTML page that works offline.

        Args:
            truth: a true complex to show beside the estimate.
            changes: a `change_test` of the same data, whose verdict and dates to show.
            states: what `find_states` found in the same recording.
            name: the recording's, for the title.
        """
        write_report(
            path,
            self,
            truth=truth,
            threshold=threshold,
            positions=positions,
            changes=changes,
            states=states,
            name=name,
        )


class Dataset(dataset.Dataset, Outputs):
    __doc__ = dataset.Dataset.__doc__

    def save(self, path: PathLike) -> None:
        """Write a data file, which `load` reads."""
        save_dataset(self, path)
