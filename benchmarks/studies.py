"""A study's false alarms, its power, and its time beside a loop over `st.track`.

python -m benchmarks.studies [nuisances] [netsim] [eeg]

It needs the public files in ../shared/data beside the checkout.
"""

import collections
import multiprocessing
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
import scipy.io
from scipy.signal import butter, filtfilt, lfilter

import simtrack_jax as st
from benchmarks.table import header, row, run_jobs
from simtrack_jax import cli
from simtrack_jax.stats import relations

DATA = Path(__file__).resolve().parents[2] / "shared/data"
EEG = DATA / "signals/eeg.csv.gz"
SHUFFLES, RATE = 200, 0.05
TIMED_IN_THE_LOOP = 3  # of the 100 recordings, evenly spaced; the first pays for compiling


def discoveries(study: st.Study, **options: Any) -> pd.DataFrame:
    return study.contrast(**options).query("q_value <= @RATE")


def false_alarms(study: st.Study) -> str:
    """The contrasts that find anything once the subjects are dealt into two halves at random."""
    subjects, random, alarms = list(dict.fromkeys(study.subjects.values())), np.random.default_rng(0), 0
    for _ in range(SHUFFLES):
        halves = dict(zip(subjects, random.permutation(len(subjects)) % 2, strict=True))
        groups = {name: halves[subject] for name, subject in study.subjects.items()}
        alarms += not discoveries(study.replace(groups=groups)).empty
    return f"{alarms} of {SHUFFLES} shuffles find anything"


def chain(
    random: np.random.Generator, samples: int = 300, first: float = 0.5, last: float = 0.5
) -> np.ndarray:
    """Six nodes, each of which follows the one before."""
    series = random.normal(size=(samples, 6))
    for node, gain in enumerate([first, 0.5, 0.5, 0.5, last]):
        series[:, node + 1] += gain * series[:, node]
    return series


def untracked(recordings: list[np.ndarray]) -> st.Study:
    """Two equal groups, with the strengths of `track_many`. A default contrast uses nothing tracked."""
    candidates, windows = (
        st.Candidates.complete(6),
        [one.reshape(-1, 30, 6).swapaxes(1, 2) for one in recordings],
    )
    blank = st.Result(edges=np.zeros((1, 15)), triangles=np.zeros((1, 20)))
    return st.Study(
        results=dict.fromkeys(range(len(recordings)), blank),
        groups={at: 2 * at // len(recordings) for at in range(len(recordings))},
        relations=relations.measure(windows, [], candidates, with_products=True),
    )


def nuisances() -> None:
    band, lacking = butter(4, (0.04, 0.3), "bandpass"), np.where(np.arange(6) == 2, np.nan, 1)
    header("12 + 12 subjects, of whom one group", "contrasts that find anything")
    for name, other in {
        "has 600 samples, against 150": lambda random: chain(random, 600),
        "has AR(0.7) shocks": lambda random: lfilter([1], [1, -0.7], chain(random), axis=0),
        "is band-passed": lambda random: filtfilt(*band, chain(random), axis=0),
        "lacks a node": lambda random: chain(random) * lacking,
    }.items():
        alarms = 0
        for random in map(np.random.default_rng, range(SHUFFLES)):
            usual = [chain(random, 150 if "150" in name else 300) for _ in range(12)]
            alarms += not discoveries(untracked(usual + [other(random) for _ in range(12)])).empty
        row(name, f"{alarms} of {SHUFFLES}")
    found = collections.Counter[str]()
    for random in map(np.random.default_rng, range(SHUFFLES)):
        older = np.arange(24) // 12
        ages = 40 + 12 * older + 8 * random.normal(size=24)
        alike = untracked([chain(random, first=age / 100) for age in ages])
        apart = untracked(
            [chain(random, 300, *gains) for gains in zip(ages / 100, 0.5 + 0.2 * older, strict=True)]
        )
        found["is older, and age drives a link"] += not discoveries(alike).empty
        found["the same, adjusted for age"] += not discoveries(alike, covariates=ages).empty
        true = (4, 5) in discoveries(apart, covariates=ages).simplex.tolist()
        found["also has a gain of 0.7 for 0.5 in another link: that link, adjusted"] += true
    for name, count in found.items():
        row(name, f"{count} of {SHUFFLES}")


def netsim() -> None:
    """Each node in turn is cut loose in 15 of 30 subjects, by taking its series from 15 others."""
    stored = scipy.io.loadmat(DATA / "truth/netsim_sim3.mat")
    series, linked = stored["ts"].reshape(50, 200, 15), stored["net"][0] != 0
    edges = set(map(tuple, np.argwhere(np.triu(linked | linked.T, 1)).tolist()))
    whole = st.track_many(series[:30], measurement="strengths")
    print(f"NetSim: {false_alarms(whole)}\n")
    header("node", "its true edges", "of those, found", "other edges found")
    for node in range(15):
        cut = series[:30].copy()
        cut[:15, :, node] = series[30:45, :, node]
        study = st.track_many(cut, groups=["cut"] * 15 + ["whole"] * 15, params=whole.params)
        found, true = set(discoveries(study)["simplex"]), {edge for edge in edges if node in edge}
        row(node, len(true), len(found & true), sorted(found - true) or "")


def eeg() -> None:
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "eeg.npz"
        together, compiled = afresh(one_command, output)
        study = st.load(output)
    print(f"\nEEG, model {study.measurement}. Compiled in the command, with the fit's: {compiled}\n")
    first, *later = afresh(loop)
    apart = first + (len(study.results) - 1) * np.mean(later)
    header("CPU seconds: one command", "the loop's first", "its later ones", "the loop of 100", "ratio")
    row(round(together), round(first), np.round(later, 1).tolist(), round(apart), float(together / apart))


def afresh(function: Callable[..., Any], *arguments: Any) -> Any:
    with multiprocessing.get_context("spawn").Pool(1, uncached) as pool:
        return pool.apply(function, arguments)


def uncached() -> None:
    warnings.simplefilter("ignore", st.DataWarning)
    jax.config.update("jax_enable_compilation_cache", False)


def one_command(output: Path) -> tuple[float, dict[str, int]]:
    """Its CPU time, and how often it compiled each function that took over a second."""
    compiled: collections.Counter[str] = collections.Counter()

    def listen(event: str, seconds: float, fun_name: str = "", **_: Any) -> None:
        if event.endswith("backend_compile_duration") and (seconds > 1 or "batch" in fun_name):
            compiled[fun_name] += 1

    jax.monitoring.register_event_duration_secs_listener(listen)
    if cli.main(["track", str(EEG), "--by", "subject,trial", "--groups", "group", "-o", str(output)]):
        raise RuntimeError("The command failed.")
    return time.process_time(), dict(compiled)


def loop() -> list[float]:
    trials = [trial for _, trial in pd.read_csv(EEG).groupby(["subject", "trial"], sort=False)]
    clock = [0.0]
    for place in np.linspace(0, len(trials) - 1, TIMED_IN_THE_LOOP).astype(int):
        st.track(trials[place], exclude=["subject", "group", "trial"])
        clock.append(time.process_time())
    return np.diff(clock).tolist()


if __name__ == "__main__":
    warnings.simplefilter("ignore", st.DataWarning)
    run_jobs(nuisances, netsim, eeg)
