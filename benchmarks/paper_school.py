"""The paper's real experiment: one class of a primary school, calibrated on day 1 and tracked on day 2.

The contacts are real and the signals simulated.

python -m benchmarks.paper_school
"""

import resource
import sys
import time
from pathlib import Path

import jax
import numpy as np

import simtrack_jax as st
from benchmarks import paper_scores
from benchmarks.command import OUT, cold

CONTACTS = Path(__file__).resolve().parents[2] / "shared" / "data" / "contacts"
FEATURES = 50
_STARTS = {1: 33_600, 2: 120_000}  # 09:20 on the file's clock


def school_day(day: int, *, group: str | None = "1B") -> st.Dataset:
    """Twelve 20-minute windows of day 1 or 2, for one class or, with `group=None`, the whole school."""
    return st.io.read_contacts(
        CONTACTS / "primaryschool.csv.gz",
        window="20min",
        start=_STARTS[day],
        steps=12,
        metadata=CONTACTS / "primaryschool_metadata.txt",
        group=group,
        pairs="all",
    )


def simulate_day_two(group: str | None) -> tuple[st.Dataset, Path, Path]:
    """Day 2's contacts, a file of signals drawn on them, and a file of day 1's rates."""
    truth, data, rates = (OUT / f"school{end}" for end in ("_day.npz", ".npz", ".toml"))
    first, second = (school_day(day, group=group) for day in (1, 2))
    st.Params().replace(st.dynamics.count_transitions(first.candidates, first.truth)).save(rates)
    second.save(truth)
    cold("simulate", "--topology", truth, "--features", FEATURES, "--params", rates, "-o", data)
    return second, data, rates


def paper_params(first_day: st.Dataset) -> st.Params:
    """The rates and mean densities counted on `first_day`, with the authors' variances and weights."""
    variance = dict.fromkeys(("smoothness", "edge_count", "triangle_count"), 0.001)
    settings = st.Params(variance=variance, barrier={"inclusion": 0.03, "box": 1e-12})
    counted = st.dynamics.count_transitions(first_day.candidates, first_day.truth)
    # The authors start from the density of all triangles, which is fill·edge³.
    fill = first_day.true_triangles.mean() / counted["initial.edge"] ** 3
    return settings.replace({**counted, "initial.fill": fill})


def main() -> None:
    if not CONTACTS.is_dir():
        sys.exit("Skipped: the contacts are not in ../shared/data. docs/data.md says where to get them.")
    jax.config.update("jax_enable_x64", True)
    first, second = school_day(1), school_day(2)
    candidates, params = second.candidates, paper_params(first)
    print("Day 1:", ", ".join(f"{name} {rate:.4f}" for name, rate in vars(params.dynamics).items()), "\n")
    truth, signals = st.simulate(
        jax.random.key(0), candidates, params, features=FEATURES, topology=second.truth
    )
    signals = signals.replace(counts=first.counts)

    scores, costs = {}, []
    for method in paper_scores.METHODS:
        start = time.perf_counter()
        track = st.Tracker(candidates, method=method).filter(params, signals)
        scores[method] = paper_scores.score(paper_scores.converged(method, track), truth)[:, None]
        costs.append(f"| {method} | {track.iterations.mean():.0f} | {time.perf_counter() - start:.0f} |")
    paper_scores.print_table(scores)

    print("\n| method | iterations a step | seconds, with compiling |\n|---|---|---|", *costs, sep="\n")
    print("\n| score | steps at which rls beats another filter |\n|---|---|")
    others = np.stack([scores[method] for method in paper_scores.METHODS if method != "rls"])
    for column, name in enumerate(paper_scores.SCORES):
        lead = (scores["rls"] - others)[:, column, 0] * (1 if name.endswith("F1") else -1)
        print(f"| {name} | {', '.join(map(str, 1 + np.flatnonzero((lead > 0).any(axis=0)))) or 'none'} |")
    unit = 1 if sys.platform == "darwin" else 1024
    print(f"\nPeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9:.1f} GB.")
    paper_scores.save_figure(scores, "paper_school.png")


if __name__ == "__main__":
    main()
