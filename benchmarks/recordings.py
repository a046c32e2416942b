"""The default call on other people's recordings, beside its peers.

python -m benchmarks.recordings [bodies] [circuits] [markets] [graphs] [tables] [switching] [lagged] [eeg]
    [peers]

It needs ../shared beside the checkout: the public files, and reference/cases.py, which cuts and splices them.
"""

import functools
import itertools
import runpy
import sys
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from sklearn.covariance import GraphicalLassoCV
from sklearn.metrics import roc_auc_score

import simtrack_jax as st
from benchmarks import command, graphical_lasso
from benchmarks.table import header, row, run_jobs
from benchmarks.volterra.real import read_tables

SHARED = command.ROOT.parent / "shared"
# Model-labelled.
SECTORS = "AAPL AMD MSFT; BAC JPM; BBY HD; CVX XOM RRC; GE; JNJ LLY MRK PFE UNH; KO PEP PG WMT"


@functools.cache
def reference() -> dict:
    return runpy.run_path(str(SHARED / "reference/cases.py"))


def stored(name: str) -> dict[str, np.ndarray]:
    return dict(np.load(SHARED / f"data/truth/{name}.npz"))


def track(data: object, **options: object) -> st.Result:
    result = st.track(data, **options)
    if result.status.any():
        sys.exit(f"A step did not settle: {result.summary()}")
    return result


def among(result: st.Result, pairs: np.ndarray) -> np.ndarray:
    """The columns of these pairs of nodes."""
    columns = {tuple(ends): at for at, ends in enumerate(result.edge_nodes.tolist())}
    return np.array([columns[tuple(sorted(ends))] for ends in pairs.tolist()], int)


def marked(result: st.Result, pairs: np.ndarray) -> np.ndarray:
    return np.isin(np.arange(len(result.edge_nodes)), among(result, pairs))


def a_step(level: np.ndarray) -> float:
    return float((level >= 0.5).sum(1).mean())


def trials(name: str) -> Iterator[tuple[np.ndarray, np.ndarray, int]]:
    """Each trial's series, its true edges at the middle of each window, and the window."""
    count, window, draw = reference()["CASES"][name]
    for series, truth in map(draw, range(count)):
        yield series, truth[window // 2 :: window][: len(series) // window], window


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


def bodies() -> None:
    """A gyroscope and a magnetometer on one turning body: 3 of the 20 triples are products."""
    header("case", "triangle F1 in motion", "other triangles at rest", "pysindy's F1, tuned on the truth")
    for name in ("imu_fast", "imu_slow"):
        series, true, moving = reference()["rotating_body"](name, 95)
        result = track(series, window=95)
        found, truth = (
            result.triangles >= 0.5,
            np.array([tuple(one) in true for one in result.triangle_nodes.tolist()]),
        )
        peer = _sindy_f1(series[: 95 * len(moving)][moving.repeat(95)], true)
        row(name, f1(found[moving], truth), int(found[~moving][:, ~truth].any(0).sum()), peer)


def _sindy_f1(series: np.ndarray, true: set[tuple[int, ...]]) -> float:
    """One quadratic model of the moving samples, at the best of 25 thresholds."""
    import pysindy

    series, scores = (series - series.mean(0)) / series.std(0), [0.0]
    for threshold in np.logspace(-4, 0, 25):
        model = pysindy.SINDy(pysindy.STLSQ(threshold=threshold), pysindy.PolynomialLibrary(2)).fit(
            series, t=1.0
        )
        terms = zip(*np.nonzero(model.coefficients()), strict=True)
        found = {
            tuple(sorted({node, *np.flatnonzero(model.feature_library.powers_[at])})) for node, at in terms
        }
        found = {nodes for nodes in found if len(nodes) == 3}
        scores.append(2 * len(found & true) / (len(found) + len(true)))
    return max(scores)


def circuits() -> None:
    header("case", "true edges", "AUC", "edges a step", "switches", "triangles a step (true: 0)")
    for name in ("circuit_ring", "electrochemical_uncoupled", "coupled_maps"):
        case = stored(name)
        result = track(case["series"].astype(float))
        ranking = auc(result.edges, marked(result, case["edges"])) if case["edges"].size else ""
        row(
            name,
            len(case["edges"]),
            ranking,
            a_step(result.edges),
            switches(result.edges >= 0.5),
            a_step(result.triangles),
        )


def markets() -> None:
    header("case", "measure", "score", "shared causes", "triangles ever")

    def show(case: str, measure: str, score: object, result: st.Result) -> None:
        row(case, measure, score, result.factors.shape[1], int((result.triangles >= 0.5).any(0).sum()))

    pegs = stored("currency_pegs")
    result = track(pegs["series"])
    middles = result.times + (result.times[1] - result.times[0]) // 2
    found = result.edges[:, among(result, pegs["pairs"])] >= 0.5
    show("currency pegs", "F1 on the known pairs", f1(found, pegs["present"][middles] > 0), result)

    power = stored("power_prices")
    result = track(pd.DataFrame(power["series"], pd.to_datetime(power["dates"]), power["labels"]))
    show("power prices", "AUC", auc(result.edges, marked(result, power["edges"])), result)
    days = (
        pd.to_datetime(result.times).to_numpy()[None]
        - pd.to_datetime(power["dates"][power["changes"]]).to_numpy()[:, None]
    ) / np.timedelta64(1, "D")
    courses = result.edge_strengths[:, among(result, power["change_pairs"])].T
    moves = [
        one[(since > 0) & (since < 365)].mean() - one[(since < -60) & (since > -425)].mean()
        for one, since in zip(courses, days, strict=True)
    ]
    show(
        "power prices",
        "of 4 couplings, moved the right way",
        int((np.array(moves) * power["change_signs"] > 0.01).sum()),
        result,
    )

    prices = pd.read_csv(SHARED / "data/signals/stock_prices.csv.gz", index_col=0, parse_dates=True)
    sector = {stock: at for at, group in enumerate(SECTORS.split(";")) for stock in group.split()}
    returns = np.log(prices).diff().iloc[1:]
    own = returns - np.outer(returns.mean(axis=1), np.polyfit(returns.mean(axis=1), returns, 1)[0])
    for name, table in (
        ("stock returns", returns),
        ("stock prices", prices),
        ("returns less the market", own),
    ):
        result = track(table, window=63)
        a, b = np.array([sector[label] for label in result.labels])[result.edge_nodes.T]
        show(name, "AUC for the same sector", auc(result.edges, a == b), result)

    _, truth, window = next(trials("danube"))
    result = track(stored("danube")["series"].astype(float), window=window)
    show("Danube discharges", "AUC", auc(result.edges, truth[0]), result)


def graphs() -> None:
    """Recordings with a known graph."""
    header("case", "AUC", "F1", "switches", "calibration error", "true switches", "peer's AUC")
    for name in ("danube", "danube-spliced", "netsim", "netsim-spliced", "unequal"):
        cases, scores = list(trials(name)), []
        for series, truth, window in cases:
            edges = track(series, window=window).edges
            error = st.metrics.calibration_error(edges, truth)
            scores.append(
                (auc(edges, truth), f1(edges >= 0.5, truth), switches(edges >= 0.5), error, switches(truth))
            )
        peer = kernel_auc([(in_windows(series, window), truth) for series, truth, window in cases])
        row(name, *map(float, np.mean(scores, 0)), peer)


def peers() -> None:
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


def switching() -> None:
    """Two series whose covariance switches: the strength as a test for the state, sample by sample."""
    case = stored("tvc_sim4")
    header("samples between switches", "window", "AUC", "best sliding mean of products")
    for series, state in zip(case["series"], case["state"], strict=True):
        result = track(series, window="auto")
        window = int(result.times[1] - result.times[0])
        course = result.edge_strengths[:, 0].repeat(window)
        peer = max(
            roc_auc_score(state, uniform_filter1d(series.prod(1), width)) for width in (1, 3, 7, 15, 29, 61)
        )
        row(
            f"{len(state) / switches(state):.0f}",
            window,
            float(roc_auc_score(state[: len(course)], course)),
            float(peer),
        )


def lagged() -> None:
    header("case", "edge AUC", "edge F1", "triangle F1", "lag-1 regression's AUC")
    for name, options in (("optoelectronic", {}), ("contagion", {"window": 500})):
        case = stored(name)
        ends = np.triu_indices(len(case["adjacency"]), 1)
        truth, runs = case["adjacency"][ends] > 0, case["series"].reshape(-1, *case["series"].shape[-2:])
        filled = {tuple(sorted(nodes)) for nodes in case.get("triangles", np.zeros((0, 3))).tolist()}
        peer = np.mean([roc_auc_score(truth, _lagged_t(series.astype(float))[ends]) for series in runs])
        results = [track(series, **options) for series in runs]
        scores = np.mean([(auc(one.edges, truth), f1(one.edges >= 0.5, truth)) for one in results], axis=0)
        triangles = float(np.mean([_triangle_f1(one, filled) for one in results])) if filled else ""
        row(name, *scores, triangles, float(peer))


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
    header("table", "AUC", "edges a step", "shared causes", "peer's AUC")
    for name, (data, expected) in read_tables().items():
        judged, result = ~np.ma.getmaskarray(expected), track(data)
        truth = np.asarray(expected)[judged]
        placed = np.unique(data.candidates.edge_nodes[judged])
        peer = kernel_auc([(np.nan_to_num(data.node_signals[:, placed]), truth)])
        row(name, auc(result.edges[:, judged], truth), a_step(result.edges), result.factors.shape[1], peer)


def eeg() -> None:
    """Each of the 100 trials, with its own reference and with the channels' mean as the reference."""
    table = pd.read_csv(SHARED / "data/signals/eeg.csv.gz")
    channels = table.iloc[:, 4:]
    header("reference", "edges a step, of 171")
    for name, values in (("as recorded", channels), ("average", channels.sub(channels.mean(axis=1), axis=0))):
        study = st.track_many(
            table.assign(**values), by=["subject", "trial"], columns=list(values), window=64
        )
        row(name, float(np.mean([a_step(result.edges) for result in study.results.values()])))


if __name__ == "__main__":
    if not (SHARED / "data/truth").is_dir():
        sys.exit("The recordings are not in ../shared. docs/data.md says where to get them.")
    warnings.simplefilter("ignore", st.DataWarning)
    run_jobs(bodies, circuits, markets, graphs, tables, switching, lagged, eeg, peers)
