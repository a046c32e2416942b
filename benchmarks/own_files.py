"""People's own files, through the command line: simulated flows, and the cost of reading.

Run `python -m benchmarks.own_files [flows] [reading]`. It needs the `benchmarks` extra.
"""

import tarfile
import time
import tracemalloc
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from scipy.spatial import Delaunay, distance

import simtrack_jax as st
from benchmarks.command import OUT, simtrack
from benchmarks.table import header, row, run_jobs

SIGNALS = Path(__file__).resolve().parents[2] / "shared/data/signals"


def left_right_pairs(labels: np.ndarray) -> np.ndarray:
    odd = {"APHG": "LAntPHG"}  # the file's one name without a side
    regions = np.array([odd.get(label, label)[1:] for label in labels])
    return regions[:, None] == regions


def three_nearest(labels: np.ndarray) -> np.ndarray:
    """Masked for the stations that the list gives no place."""
    stations = pd.read_csv(SIGNALS / "weather_stations.csv", index_col=0, skipinitialspace=True)
    places = stations.reindex(labels)[["Lambert II X", "Lambert II Y"]].to_numpy(float)
    apart = distance.cdist(places, places)
    near = apart.argsort(axis=1).argsort(axis=1) <= 3
    return np.ma.masked_array(near | near.T, np.isnan(apart))


def real_tables() -> dict[str, tuple]:
    """Each table's file, its reading options, and the pairs that are expected to be linked."""
    brittany = OUT / "brittany.csv"
    with tarfile.open(SIGNALS / "RADOMEH.tar.gz") as archive:
        stations = [
            member for member in archive if "HACKATON_" in member.name and member.name[-12:-4].isdigit()
        ]
        brittany.write_bytes(b"".join(archive.extractfile(member).read() for member in stations))
    return {
        "fMRI, left-right pairs": (
            SIGNALS / "fmri_timeseries.csv",
            {"exclude": ["WM", "Vent", "Brain"], "window": 25},
            left_right_pairs,
        ),
        "Brittany, three nearest": (
            brittany,
            {"columns": ["date", "numer_sta", "t"], "missing": ["mq"], "window": "24h"},
            three_nearest,
        ),
    }


def road_network(links: int, rng: np.random.Generator) -> st.Candidates:
    """The shortest links of a triangulated random map, in random directions."""
    places = rng.random((links // 3 + 50, 2))
    corners = Delaunay(places).simplices
    pairs = np.unique(np.sort(corners[:, [0, 1, 1, 2, 0, 2]].reshape(-1, 2), axis=1), axis=0)
    shortest = np.linalg.norm(places[pairs[:, 0]] - places[pairs[:, 1]], axis=1).argsort()[:links]
    return st.Candidates.from_edges(rng.permuted(pairs[shortest], axis=1))


def flow_table(edge_nodes: np.ndarray, flows: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """(E, S) flows in long form, a reading a minute, with a tenth of the readings lost."""
    link, sample = np.nonzero(rng.random(flows.shape) >= 0.1)
    times = pd.date_range("2024-01-01", periods=flows.shape[1], freq="min").astype(str)
    ends = {"source": edge_nodes[link, 0], "target": edge_nodes[link, 1]}
    return pd.DataFrame(
        {"time": pd.Categorical.from_codes(sample, times), **ends, "value": flows[link, sample]}
    )


def write_flows(steps: int = 30, samples: int = 20) -> None:
    rng = np.random.default_rng(0)
    network = road_network(5000, rng)
    rates = {"edge_birth": 1.0, "edge_survival": 1.0, "triangle_birth": 0.05, "triangle_survival": 0.9}
    params = st.Params(dynamics=rates, initial={"edge": 1.0, "fill": 1 / 3})
    truth, signals = st.simulate(jax.random.key(0), network, params, steps=steps, features=samples)
    readings = np.asarray(signals.edges).transpose(1, 0, 2).reshape(network.num_edges, -1)
    flow_table(network.edge_nodes, readings, rng).to_csv(OUT / "flows.csv", index=False, float_format="%.4f")
    true = st.Dataset(true_edges=truth.edges, true_triangles=truth.triangles, edge_nodes=network.edge_nodes)
    true.save(OUT / "truth.npz")


def flows() -> None:
    write_flows()
    seconds, peak = simtrack(
        "track", OUT / "flows.csv", "--window", "20min", "--no-smooth", "-o", OUT / "flows.npz"
    )
    result = st.load(OUT / "flows.npz")
    scores = result.score(st.load(OUT / "truth.npz")).loc["triangles"]
    header("links", "triangles", "windows", "triangle F1", "F1 of filling all", "peak GB", "seconds")
    sizes = (f"{len(axis):,}" for axis in (result.edge_nodes, result.triangle_nodes, result.times))
    row(*sizes, scores["f1"], scores["baseline_f1"], f"{peak:.2f}", f"{seconds:.0f}")


def cost_of_reading(kind: str, rows: int) -> tuple[float, int]:
    """The least CPU time of three reads, and the peak of what one read allocates."""
    rng, path = np.random.default_rng(0), OUT / "rows.csv"
    if kind == "wide":
        table = pd.DataFrame(rng.normal(size=(rows, 5)), columns=list("abcde"))
    elif kind == "contacts":
        table = pd.DataFrame({"t": np.arange(rows) // 10 * 20, "i": np.arange(rows) % 10})
        table["j"] = (table["i"] + rng.integers(1, 5, rows)) % 10
    else:
        table = flow_table(road_network(200, rng).edge_nodes, rng.normal(size=(200, rows // 180)), rng)
    table.to_csv(path, index=False, float_format="%.4f")
    read = st.io.read_contacts if kind == "contacts" else st.io.read_signals
    seconds = []
    for _ in range(3):
        start = time.process_time()
        read(path, window=25 if kind == "wide" else "20min")
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    read(path, window=25 if kind == "wide" else "20min")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak


def reading() -> None:
    header("file", "seconds for 500,000 rows", "ratio to 50,000", "peak MB", "ratio to 50,000")
    for kind in ("wide", "flows", "contacts"):
        few, many = (np.array(cost_of_reading(kind, rows)) for rows in (50_000, 500_000))
        ratios = many / few
        row(kind, f"{many[0]:.1f}", f"{ratios[0]:.1f}", f"{many[1] / 1e6:.0f}", f"{ratios[1]:.1f}")


if __name__ == "__main__":
    run_jobs(flows, reading)
