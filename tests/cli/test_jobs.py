"""Whole jobs, as a user types them."""

import inspect
import json
import tomllib
from pathlib import Path

import matplotlib.image
import numpy as np
import pandas as pd
import pytest

import simtrack_jax as st
from simtrack_jax.cli.arguments import build_parser
from simtrack_jax.options import ReadOptions

SCHOOL = """
variance = { smoothness = 0.001, edge_count = 0.001, triangle_count = 0.001 }
barrier = { inclusion = 0.03, box = 1e-12 }
"""


def read_toml(name):
    return tomllib.loads(Path(name).read_text())


@pytest.mark.example
def test_demo(simtrack):
    simtrack("demo -o shown")
    scores = st.load("shown/result.npz").score(st.load("shown/data.npz"))
    assert (scores["f1"] > 0.85).all()
    assert matplotlib.image.imread("shown/demo.png").std() > 0.02
    assert "</html>" in Path("shown/report.html").read_text(encoding="utf-8")


@pytest.mark.example
def test_the_papers_school_experiment(simtrack, shared):
    folder = shared / "data/contacts"
    Path("start.toml").write_text(SCHOOL)
    for day, start in (("day1", 33600), ("day2", 120000)):
        simtrack(
            f"contacts '{folder}/primaryschool.csv.gz' -o {day}.npz --window 20min --start {start} "
            f"--steps 12 --metadata '{folder}/primaryschool_metadata.txt' --group 1B"
        )
    simtrack("fit day1.npz --from transitions --params start.toml -o school.toml")
    written = read_toml("school.toml")
    rates = [
        written["dynamics"][f"{level}_{rate}"]
        for level in ("edge", "triangle")
        for rate in ("birth", "survival")
    ]
    assert rates == pytest.approx([0.1602, 0.5029, 0.1280, 0.3214], abs=5e-5)
    assert written["barrier"]["box"] == 1e-12
    assert "node_signal" not in written
    simtrack("simulate --topology day2.npz --features 50 --params school.toml -o signals.npz")
    simtrack("track signals.npz --method laplace --params school.toml --counts day1.npz -o result.npz")
    scores = json.loads(simtrack("score result.npz day2.npz --json").out)
    assert [scores[level]["f1"] for level in ("edges", "triangles")] == pytest.approx([0.70, 0.82], abs=0.06)
    result, day1 = st.load("result.npz"), st.load("day1.npz")
    assert not result.status.any()
    np.testing.assert_allclose(result.edges.sum(axis=1), day1.counts[:, 0], atol=1)
    np.testing.assert_array_equal(result.labels, day1.labels)
    assert result.times[0] == 120000


@pytest.mark.slow
def test_a_table_from_track_to_report_and_on(simtrack):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(240, 5)), columns=["a", "b", "c", "d", "note"]).assign(flat=1)
    table["b"] += 3 * table["a"]
    table[:130].to_csv("first.csv", index=False)
    table[130:].to_csv("second.csv", index=False)
    said = simtrack("track first.csv --exclude note --window 40 -o first.npz")
    assert not said.out
    assert said.err.count("being constant") == 1
    assert all(words in said.err for words in ("--no-standardise", "triples", "last 10 sample"))
    simtrack("track second.csv --resume first.npz -o second.npz")
    simtrack("export second.npz --events -o events.csv")
    simtrack("report second.npz -o page.html")
    second = st.load("second.npz")
    assert second.times.tolist() == [120, 160, 200]
    assert second.labels[second.edge_nodes[(second.edges > 0.5).any(axis=0)]].tolist() == [["a", "b"]]
    assert len(pd.read_csv("events.csv")) == 1
    assert Path("page.html").stat().st_size


@pytest.mark.parametrize("evidence", ["signals", "truth"])
@pytest.mark.slow
def test_fit_learns_just_what_is_asked(simtrack, evidence):
    for seed in (0, 1):
        simtrack(f"simulate --nodes 5 --steps 6 --features 8 --seed {seed} -o {seed}.npz")
    Path("start.toml").write_text("dynamics = { edge_birth = 0.6, edge_survival = 0.9 }")
    simtrack(
        f"fit 0.npz 1.npz --from {evidence} --params start.toml --learn dynamics.edge_birth "
        "--counts none -o p.toml"
    )
    fitted = st.Params.load("p.toml").dynamics
    assert fitted.edge_birth < 0.3
    assert fitted.edge_survival == 0.9


@pytest.mark.parametrize(
    ("line", "keywords"),
    [
        (
            "track a -o b",
            {
                *inspect.signature(st.track).parameters,
                *ReadOptions.__annotations__,
                "by",
                "groups",
                "subjects",
            }
            - {"reading"},
        ),
        ("contacts a -o b", set(inspect.signature(st.io.read_contacts).parameters)),
    ],
)
def test_each_option_has_its_flag(line, keywords):
    assert set(vars(build_parser().parse_args(line.split()))) - {"command", "output"} == keywords
