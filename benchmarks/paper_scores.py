"""The scores, table and figure that the paper's two experiments share."""

import matplotlib.pyplot as plt
import numpy as np
from jaxtyping import Float

import simtrack_jax as st
from benchmarks.command import OUT
from benchmarks.trials import SCORES

METHODS = ("rls", "cm", "ekf", "iekf", "laplace")

Scores = Float[np.ndarray, "4 trials K"]


def score(estimate: st.Complex, truth: st.Complex) -> Scores:
    """The four `SCORES` at every step of every trial. An error is NaN where the truth is empty."""
    threshold = st.gaussian.GaussianFilter.threshold
    levels = list(zip(estimate, truth, strict=True))
    f1 = [st.metrics.f1(*level, threshold=threshold) for level in levels]
    return np.stack([*f1, *(st.metrics.relative_error(*level) for level in levels)])


def converged(method: str, track: st.Track) -> st.Complex:
    """The estimates of a run in which no step failed."""
    if failed := np.count_nonzero(track.status):
        raise st.ComputationError(
            f"{method} failed at {failed} steps. {st.Status(track.status.max()).advice}"
        )
    return st.Complex(track.edges, track.triangles)


def print_table(scores: dict[str, Scores]) -> None:
    """Means over steps and trials, with the standard error over trials."""
    print(f"| method | {' | '.join(SCORES)} |\n|---{'|---' * len(SCORES)}|")
    for name, values in scores.items():
        cells = [
            f"{trials.mean():.3f}" + (f" ± {_standard_error(trials):.3f}" if len(trials) > 1 else "")
            for trials in np.nanmean(values, axis=-1)
        ]
        print(f"| {name} | {' | '.join(cells)} |")


def save_figure(scores: dict[str, Scores], name: str) -> None:
    """Each score against time. With several trials, the filters get 95 % bands."""
    figure, axes = plt.subplots(2, 2, figsize=(10, 6.5), sharex=True, layout="constrained")
    for column, ax in enumerate(axes.flat):
        for label, values in scores.items():
            trials = np.ma.masked_invalid(values[column])
            steps, mean = np.arange(1, trials.shape[1] + 1), trials.mean(axis=0)
            (line,) = ax.plot(steps, mean, "-" if label in METHODS else ":", label=label)
            if label in METHODS and len(trials) > 1:
                band = 1.96 * _standard_error(trials)
                ax.fill_between(steps, mean - band, mean + band, color=line.get_color(), alpha=0.12, lw=0)
        ax.set(title=SCORES[column], xlabel="step" if column > 1 else "")
        ax.set_ylim(top=min(ax.get_ylim()[1], 1.5), bottom=max(ax.get_ylim()[0], 0))
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(OUT / name, dpi=130)
    plt.close(figure)
    print(f"\nThe figure is benchmarks/out/{name}.")


def _standard_error(trials: np.ndarray) -> np.ndarray:
    return trials.std(axis=0, ddof=1) / np.sqrt(np.ma.count(trials, axis=0))
