"""The default call on other people's recordings, beside its peers.

python -m benchmarks.recordings [graphs] [spliced] [stocks] [switching] [lagged] [tables] [held_out] [cold]

It needs ../shared beside the checkout: the public files, and reference/cases.py, which cuts and splices them.
"""

import itertools
import runpy
import sys
import warnings
from collections.abc import Iterator

import jax
import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from sklearn.covariance import GraphicalLassoCV
from sklearn.metrics import roc_auc_score

import simtrack_jax as st
from benchmarks import command, graphical_lasso
from benchmarks.release import first_release
from benchmarks.table import header, row, run_jobs
from benchmarks.volterra.heldout import held_out_score
from benchmarks.volterra.real import read_tables
from simtrack_jax.learning import comparison, prediction

SHARED = command.ROOT.parent / "shared"
# Model-labelled.
SECTORS = "AAPL AMD MSFT; BAC JPM; BBY HD; CVX XOM RRC; GE; JNJ LLY MRK PFE UNH; KO PEP PG WMT"


def trials(name: str) -> Iterator[tuple[np.ndarray, np.ndarray, int]]:
    """Each trial's series, its true edges at the middle of each window, and the window."""
    count, window, draw = runpy.run_path(str(SHARED / "reference/cases.py"))["CASES"][name]
    for series, truth in map(draw, range(count)):
        yield series, truth[window // 2 :: window][: len(series) // window], window


def both_ways(data: object, **options: object) -> tuple[st.Result, st.Result]:
    """The default call with smooth=True, and the filter with the parameters that it found."""
    smoothed = st.track(data, smooth=True, **options)
    return smoothed, st.track(data, params=smoothed.params, **options)


def auc(ranks: np.ndarray, truth: np.ndarray) -> float:
    return float(
        np.mean(
            [roc_auc_score(*step) for step in zip(np.broadcast_to(truth, ranks.shape), ranks, strict=True)]
        )
    )


def f1(found: np.ndarray, truth: np.ndarray) -> float:
    return float(
        np.mean(2 * (found & truth).sum(1) / (found.sum(1) + np.broadcast_to(truth, found.shape).sum(1)))
    )


def switches(found: np.ndarray) -> int:
    return int((found[1:] != found[:-1]).sum())


def chosen(results: list[st.Result]) -> str:
    counts = pd.Series([result.measurement for result in results]).value_counts()
    return ", ".join(name if len(counts) == 1 else f"{name} {count}" for name, count in counts.items())


def in_windows(series: np.ndarray, window: int) -> np.ndarray:
    series = (series - series.mean(0)) / series.std(0)
    return series[: len(series) // window * window].reshape(-1, window, series.shape[1]).swapaxes(1, 2)


def kernel_auc(cases: list[tuple[np.ndarray, np.ndarray]]) -> float:
    """The size of partial correlations from kernel-smoothed, shrunk covariances, tuned on the truth."""

    def score(width: float, shrinkage: float) -> float:
        aucs = []
        for windows, truth in cases:
            (a, b), identity = np.triu_indices(windows.shape[1], 1), np.eye(windows.shape[1])
            covariances = gaussian_filter1d(
                windows @ windows.swapaxes(1, 2) / windows.shape[2], width, axis=0
            )
            precision = np.linalg.inv(covariances + shrinkage * identity)
            aucs.append(
                auc(abs(precision[:, a, b]) / np.sqrt(precision[:, a, a] * precision[:, b, b]), truth)
            )
        return float(np.mean(aucs))

    return max(itertools.starmap(score, itertools.product((1, 3, 10, 100), (0.03, 0.3, 1, 3))))


def graphs() -> None:
    """Recordings with a known graph. Each cell is the smoother's score, and then the filter's."""
    header(
        "case",
        "model",
        "AUC",
        "F1",
        "switches",
        "true switches",
        "calibration error",
        "unsettled steps",
        "peer's AUC",
    )
    for name in ("danube", "danube-spliced", "netsim", "netsim-spliced", "unequal"):
        cases = list(trials(name))
        runs = [both_ways(series, window=window) for series, _, window in cases]
        scores = np.mean(
            [
                [
                    (
                        auc(one.edges, truth),
                        f1(one.edges >= 0.5, truth),
                        switches(one.edges >= 0.5),
                        st.metrics.calibration_error(one.edges, truth),
                    )
                    for one in pair
                ]
                for pair, (_, truth, _) in zip(runs, cases, strict=True)
            ],
            axis=0,
        )
        cells = [
            f"{a:.{digits}f} / {b:.{digits}f}" for a, b, digits in zip(*scores, (3, 3, 1, 3), strict=True)
        ]
        true = f"{np.mean([switches(truth) for _, truth, _ in cases]):.1f}"
        unsettled = sum(int(one.status.astype(bool).sum()) for pair in runs for one in pair)
        peer = kernel_auc([(in_windows(series, window), truth) for series, truth, window in cases])
        row(name, chosen([pair[0] for pair in runs]), *cells[:3], true, cells[3], unsettled, peer)


def spliced() -> None:
    """More peers: regain tuned on the truth of the spliced cases, and a static graphical lasso on NetSim."""
    header("case", "peer", "score")
    for name in ("danube-spliced", "netsim-spliced"):
        cases = [(in_windows(series, window), truth) for series, truth, window in trials(name)]
        best = max(
            np.mean([auc(graphical_lasso.edge_scores(windows, settings), truth) for windows, truth in cases])
            for settings in itertools.product((0.3, 3.0), (10.0, 100.0), ("l1",))
        )
        row(name, "TimeGraphicalLasso, AUC", float(best))
    found = [
        f1(
            GraphicalLassoCV().fit(series).precision_[np.triu_indices(series.shape[1], 1)][None] != 0,
            truth[0],
        )
        for series, truth, _ in trials("netsim")
    ]
    row("netsim", "GraphicalLassoCV, F1", float(np.mean(found)))


def stocks() -> None:
    prices = pd.read_csv(SHARED / "data/signals/stock_prices.csv.gz", index_col=0, parse_dates=True)
    sector = {stock: at for at, group in enumerate(SECTORS.split(";")) for stock in group.split()}
    header(
        "",
        "model",
        "AUC for the same sector",
        "edges in late 2008 over their mean",
        "unsettled steps",
        "peer's AUC",
    )
    for way, result in zip(
        ("smoother", "filter"), both_ways(prices, window=63, difference="log"), strict=True
    ):
        a, b = np.array([sector[label] for label in result.labels])[result.edge_nodes.T]
        counts = pd.Series((result.edges >= 0.5).sum(1), result.times)
        peer = kernel_auc([(in_windows(np.diff(np.log(prices.to_numpy()), axis=0), 63), a == b)])
        crisis = float(counts["2008-07":"2008-12"].min() / counts.mean())
        row(
            way,
            result.measurement,
            auc(result.edges, a == b),
            crisis,
            int(result.status.astype(bool).sum()),
            peer,
        )


def switching() -> None:
    """Two series whose covariance switches: the strength as a test for the state, sample by sample."""
    stored = np.load(SHARED / "data/truth/tvc_sim4.npz")
    header(
        "samples between switches", "model", "window", "smoother", "filter", "best sliding mean of products"
    )
    for series, state in zip(stored["series"], stored["state"], strict=True):
        results, aucs = both_ways(series, window="auto"), []
        window = int(results[0].times[1] - results[0].times[0])
        for result in results:
            course = (result.edges if result.edge_strengths is None else result.edge_strengths)[:, 0].repeat(
                window
            )
            aucs.append(float(roc_auc_score(state[: len(course)], course)))
        peer = max(
            roc_auc_score(state, uniform_filter1d(series.prod(1), width)) for width in (1, 3, 7, 15, 29, 61)
        )
        row(f"{len(state) / switches(state):.0f}", results[0].measurement, window, *aucs, float(peer))


def lagged() -> None:
    header(
        "case", "", "model", "edge AUC", "edge F1", "triangle F1", "unsettled steps", "lag-1 regression's AUC"
    )
    for name, options in (("optoelectronic", {}), ("contagion", {"window": 500})):
        stored = np.load(SHARED / f"data/truth/{name}.npz")
        ends = np.triu_indices(len(stored["adjacency"]), 1)
        truth, runs = (
            stored["adjacency"][ends] > 0,
            stored["series"].reshape(-1, *stored["series"].shape[-2:]),
        )
        filled = {tuple(sorted(nodes)) for nodes in stored.get("triangles", np.zeros((0, 3))).tolist()}
        peer = np.mean([roc_auc_score(truth, _lagged_t(series.astype(float))[ends]) for series in runs])
        pairs = [both_ways(series, **options) for series in runs]
        for way, results in zip(("smoother", "filter"), zip(*pairs, strict=True), strict=True):
            scores = np.mean(
                [(auc(one.edges, truth), f1(one.edges >= 0.5, truth)) for one in results], axis=0
            )
            triangles = float(np.mean([_triangle_f1(one, filled) for one in results])) if filled else ""
            unsettled = sum(int(one.status.astype(bool).sum()) for one in results)
            row(name, way, chosen(results), *scores, triangles, unsettled, float(peer))


def _lagged_t(series: np.ndarray) -> np.ndarray:
    """Least squares on every node's previous value and its square: a pair's summed t²."""
    past, nodes = series[:-1] - series[:-1].mean(0), series.shape[1]
    curved = [past**2] * (len(np.unique(series)) > 2)
    inputs = np.column_stack([past, *curved, np.ones(len(past))])
    inverse = np.linalg.pinv(inputs.T @ inputs)
    gains = inverse @ inputs.T @ series[1:]
    squares = (gains**2 / np.diag(inverse)[:, None] / (series[1:] - inputs @ gains).var(0))[:nodes]
    return squares + squares.T


def _triangle_f1(result: st.Result, filled: set[tuple[int, ...]]) -> float:
    steps = [set(result.simplices(step)[1]) for step in range(len(result.times))]
    return float(np.mean([2 * len(found & filled) / (len(found) + len(filled)) for found in steps]))


def tables() -> None:
    """The fMRI table's left-right pairs and each Brittany station's three nearest."""
    header("table", "model", "smoother", "filter", "unsettled steps", "peer's AUC")
    for name, (data, expected) in read_tables().items():
        judged, results = ~np.ma.getmaskarray(expected), both_ways(data)
        truth = np.asarray(expected)[judged]
        placed = np.unique(data.candidates.edge_nodes[judged])
        peer = kernel_auc([(np.nan_to_num(data.node_signals[:, placed]), truth)])
        unsettled = sum(int(one.status.astype(bool).sum()) for one in results)
        row(
            name,
            results[0].measurement,
            *(auc(one.edges[:, judged], truth) for one in results),
            unsettled,
            peer,
        )


def held_out() -> None:
    """The last 5 samples of each window are hidden from the call, and predicted from the other nodes."""
    cases = {name: data.node_signals for name, (data, _) in read_tables().items()}
    for name in ("danube-spliced", "netsim-spliced"):
        series, _, window = next(trials(name))
        cases[name] = in_windows(series, window)
    header("case", "model", "the default", "static graph and gains", "no graph")
    for name, signals in cases.items():
        held = np.arange(signals.shape[-1]) >= signals.shape[-1] - 5
        hidden = np.where(held, np.nan, signals)
        result = st.track(hidden, smooth=True)
        tracker = st.Tracker(result.candidates, measurement=result.measurement)
        own = comparison.predictors(tracker, result.params, st.Signals(hidden))[""]
        densities = prediction.log_densities(
            result.candidates, signals, np.tile(held, (len(signals), 1)), own
        )
        sem = st.track(hidden, measurement="sem", floor=0)
        static = st.Complex(sem.edges.mean(0, keepdims=True), 0 * sem.triangles[:1])
        baselines = (
            held_out_score(signals, held, graph, lag=0, pooled=True)
            for graph in (static, st.Complex(0 * static.edges, static.triangles))
        )
        row(name, result.measurement, float(np.nanmean(densities)), *baselines)


def cold() -> None:
    """The default command on the Danube with no compilation cache, beside the first release's."""
    series, _, window = next(trials("danube"))
    np.save(table := command.OUT / "danube.npy", series)
    arguments = "track", table, f"--window={window}", "--smooth", "-o", command.OUT / "danube.npz"
    released, now = (command.cold(*arguments, home=home) for home in (first_release(), command.ROOT))
    header("", "first release", "now", "ratio")
    for name, before, after in zip(("seconds", "processor seconds"), released, now, strict=False):
        row(name, f"{before:.0f}", f"{after:.0f}", f"{after / before:.1f}")


if __name__ == "__main__":
    if not (SHARED / "data/truth").is_dir():
        sys.exit("The recordings are not in ../shared. docs/data.md says where to get them.")
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", st.DataWarning)
    run_jobs(graphs, spliced, stocks, switching, lagged, tables, held_out, cold)
