"""How long the report's page takes to answer, on the whole school: 242 people, in steps of 20 minutes.

The estimate is made up: the true complex blurred over time, with signed strengths and 50,000 more triangles
of low probability, beside the truth. Times are the CPU time of the page's thread, with the drawing.
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright
from scipy import ndimage

import simtrack_jax as st

SCHOOL = Path(__file__).resolve().parents[2] / "shared/data/contacts/primaryschool.csv.gz"
ACTIONS = {
    "move the time": [{"step": step} for step in range(3, 39, 4)],
    "move the threshold": [{"threshold": percent / 100} for percent in range(30, 100, 8)],
    "choose a node": [{"node": node} for node in range(0, 180, 20)],
    "zoom": [{"zoom": half / 2} for half in range(3, 12)],
}
# Reading a pixel makes the browser draw now what it would draw later.
CHANGE = """(changes) => {
  state.set(changes);
  for (const { canvas } of stage.panels) canvas.getContext("2d").getImageData(0, 0, 1, 1);
}"""


def write(path: Path, contacts: Path) -> None:
    truth, random = st.io.read_contacts(contacts, window="20min"), np.random.default_rng(0)
    kept = truth.true_triangles.any(axis=0)
    closed = truth.true_edges.any(axis=0)[truth.candidates.triangle_edges].all(axis=1)
    kept[random.choice(np.flatnonzero(closed & ~kept), 50_000, replace=False)] = True
    edges = ndimage.uniform_filter1d(truth.true_edges.astype(float), 3, axis=0).clip(0, 1) ** 0.5
    triangles = np.maximum(truth.true_triangles[:, kept], random.uniform(0, 0.3, kept.sum()))
    st.Result(
        edges=edges,
        triangles=triangles,
        edge_strengths=edges * random.normal(0.2, 0.2, edges.shape[1]),
        triangle_nodes=truth.triangle_nodes[kept],
        labels=truth.labels,
        times=truth.times,
    ).report(path, truth=truth)


def measure(path: Path) -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), chromium_sandbox=os.geteuid() != 0
        )
        page = browser.new_page(viewport={"width": 1360, "height": 900})
        tools = page.context.new_cdp_session(page)
        tools.send("Performance.enable", {"timeDomain": "threadTicks"})

        def busy() -> float:
            metrics = tools.send("Performance.getMetrics")["metrics"]
            return next(1000 * one["value"] for one in metrics if one["name"] == "TaskDuration")

        page.goto(path.as_uri())
        print(f"{path.stat().st_size / 1e6:.0f} MB, open in {busy():.0f} ms\n")
        print(f"| median (slowest), ms | {' | '.join(ACTIONS)} |\n|{'---|' * (len(ACTIONS) + 1)}")
        for view in ("network", "matrix", "raster"):
            cells = []
            for changes in ACTIONS.values():
                clock = []
                for change in [{"view": view, "step": 5, "threshold": 0.5, "node": -1, "zoom": 1}, *changes]:
                    page.evaluate(CHANGE, change)
                    clock.append(busy())
                cells.append(f"{np.median(np.diff(clock)):.0f} ({np.diff(clock).max():.0f})")
            print(f"| {view} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    if not SCHOOL.exists():
        sys.exit("Skipped: the contacts are not in ../shared/data. docs/data.md says where to get them.")
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder, "school.html"), SCHOOL)
        measure(Path(folder, "school.html"))
