"""How well the belief filter tracks. It never sees a count, and laplace always has them.

python -m benchmarks.accuracy [simulated] [exactness] [calibration] [nodes] [recovery] [school] [wrong]
"""

import jax
import numpy as np

import simtrack_jax as st
from benchmarks import exact, graphical_lasso, paper_school, wrong_models
from benchmarks.command import OUT, simtrack
from benchmarks.table import header, row, run_jobs
from benchmarks.trials import CANDIDATES, QUICK_RATES, SCORES, brier, draw, fitted, scores, stack, uncounted

BELIEF, LAPLACE = st.Tracker(CANDIDATES), st.Tracker(CANDIDATES, method="laplace")
TRUE = st.Params()
_FITTED = 5  # trials, where each takes fits of its own


def simulated() -> None:
    """The paper's simulated experiment, with the true parameters."""
    header("M", "method", *SCORES, "Brier")
    for features in (1, 5, 50):
        truths, sequences = zip(*draw(features), strict=True)
        truth = stack(truths)
        runs = {
            "laplace": stack([LAPLACE.filter(TRUE, signals) for signals in sequences]),
            "belief": stack([BELIEF.filter(TRUE, uncounted(signals)) for signals in sequences]),
            "belief, smoothed": stack([BELIEF.smooth(TRUE, uncounted(signals)) for signals in sequences]),
        }
        for name, run in runs.items():
            threshold = (LAPLACE if name == "laplace" else BELIEF).method.threshold
            row(features, name, *scores(run, truth, threshold), f"{brier(run, truth):.4f}")
    everything = jax.tree.map(np.ones_like, truth)
    row("any", "every simplex present", *scores(everything, truth), f"{brier(everything, truth):.4f}")


def exactness() -> None:
    """The mean absolute error of the marginals on 4 nodes, against sums over all 113 complexes."""
    four = st.Candidates.complete(4)
    header("M", "filter", "smoother")
    for features in (1, 5, 50):
        errors = []
        for _, signals in draw(features, candidates=four):
            signals, tracker = uncounted(signals), st.Tracker(four)
            runs = tracker.filter(TRUE, signals), tracker.smooth(TRUE, signals)
            pairs = zip(runs, exact.forward_backward(four, TRUE, signals), strict=False)
            errors.append(
                [np.abs(np.hstack([run.edges, run.triangles]) - true).mean() for run, true in pairs]
            )
        row(features, *np.mean(errors, axis=0))


def calibration() -> None:
    """Expected calibration error of the filter, in ten bins."""
    header("M", "signals", "parameters", "edges", "triangles above 0.05")
    for features in (1, 5, 50):
        truths, sequences = zip(*draw(features, count=_FITTED), strict=True)
        truth, both = stack(truths), [uncounted(signals) for signals in sequences]
        alone = [st.Signals(signals.nodes) for signals in sequences]
        for kind, given, fit in (("both", both, False), ("both", both, True), ("nodes", alone, True)):
            run = stack([BELIEF.filter(fitted(BELIEF, one) if fit else TRUE, one) for one in given])
            edges = float(st.metrics.calibration_error(run.edges, truth.edges))
            triangles = float(st.metrics.calibration_error(run.triangles, truth.triangles, above=0.05))
            row(features, kind, "fitted" if fit else "true", edges, triangles if kind == "both" else "")


def nodes() -> None:
    """Edge AUC from node signals alone."""
    header("M", "filter, fitted", "smoother, fitted", "smoother, true parameters", "regain", "its settings")
    for features in (5, 50):
        trials, aucs = draw(features, count=_FITTED), []
        for truth, signals in trials:
            alone = st.Signals(signals.nodes)
            params = fitted(BELIEF, alone)
            runs = BELIEF.filter(params, alone), BELIEF.smooth(params, alone), BELIEF.smooth(TRUE, alone)
            aucs.append([np.nanmean(st.metrics.auc(run.edges, truth.edges)) for run in runs])
        settings = graphical_lasso.tune(trials)
        row(features, *np.mean(aucs, axis=0), graphical_lasso.edge_auc(trials, settings), settings)


def recovery() -> None:
    """Fits without labels to 100 steps of 20 samples, and what tracking with them loses."""
    true, rng = st.Params(dynamics=QUICK_RATES), np.random.default_rng(0)
    trials, keys = draw(20, true, steps=100, count=_FITTED), true.select(["dynamics", "*.coupling"])
    changes = {
        "as drawn": lambda values: values,
        "20 % missing": lambda values: np.where(rng.random(values.shape) < 0.2, np.nan, values),
    }
    found = []
    header("signals", "trials", "edge F1 lost", "at worst", "triangle F1 lost", "at worst")
    for name, change in changes.items():
        losses = []
        for truth, signals in trials:
            given = jax.tree.map(change, uncounted(signals))
            params = fitted(BELIEF, given)
            told = BELIEF.filter(true, given if name.endswith("missing") else uncounted(signals))
            best, own = (scores(stack([run]), stack([truth])) for run in (told, BELIEF.filter(params, given)))
            losses.append(np.subtract(best, own)[:2])
            if name == "as drawn":
                found.append([params.to_dict()[key] for key in keys])
        row(name, len(losses), *np.ravel([np.mean(losses, axis=0), np.max(losses, axis=0)], order="F"))
    print()
    header("parameter", "true", "mean fit", "least", "greatest")
    for key, values in zip(keys, np.transpose(found), strict=True):
        row(key, float(true.to_dict()[key]), values.mean(), values.min(), values.max())


def school() -> None:
    """Day 2 of the primary school with day 1's rates, through the command line."""
    if not paper_school.CONTACTS.is_dir():
        print("Skipped the school: it is not in ../shared. docs/data.md says where to get it.")
        return
    header("people", "candidate triangles", "parameters", *SCORES, "peak GB", "seconds")
    result = OUT / "school_run.npz"
    for group in ("1B", None):
        second, data, rates = paper_school.simulate_day_two(group)
        # The whole school's own fit is in benchmarks.device.
        for name, flags in [("day 1's", ("--params", rates)), ("fitted", ())][: 2 if group else 1]:
            seconds, peak = simtrack("track", data, "--counts", "none", "--no-smooth", *flags, "-o", result)
            found = st.load(result).score(second)
            sizes = len(second.labels), f"{second.candidates.num_triangles:,}"
            row(*sizes, name, *found["f1"], *found["relative_error"], f"{peak:.1f}", f"{seconds:.0f}")


def wrong() -> None:
    """Signals from another model. Laplace has the counts and the true rates; belief fits everything."""
    header("what is wrong", "M", *(f"{name}: belief / laplace" for name in SCORES))
    truths = [truth for truth, _ in draw(1, count=3)]  # each takes ten fits
    for case in wrong_models.CASES:
        for features in (5, 50):
            beliefs, laplaces = [], []
            for seed, truth in enumerate(truths):
                signals = wrong_models.draw(case, seed, CANDIDATES, truth, features)
                beliefs.append(BELIEF.filter(fitted(BELIEF, uncounted(signals)), uncounted(signals)))
                laplaces.append(LAPLACE.filter(TRUE, signals))
            ours = scores(stack(beliefs), stack(truths))
            theirs = scores(stack(laplaces), stack(truths), LAPLACE.method.threshold)
            row(case, features, *(f"{a:.3f} / {b:.3f}" for a, b in zip(ours, theirs, strict=True)))


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    run_jobs(simulated, exactness, calibration, nodes, recovery, school, wrong)
