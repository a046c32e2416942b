"""From a table to its page, through the commands."""

import numpy as np
import pandas as pd
import pytest

from simtrack_jax import cli
from tests.io.examples import kite
from tests.io.report.reading import findings, rows
from tests.io.report.test_run_page import change_test
from tests.io.report.test_states import states_of
from tests.io.report.test_study_page import GROUPS, study_of


@pytest.fixture
def simtrack(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: cli.main(line.split())


def test_saved_changes_and_studies_reach_the_page(simtrack, open_report, tmp_path, capsys):
    for name, source in {
        "r": kite(),
        "c": change_test(),
        "s": study_of(GROUPS),
        "m": states_of([0, 1, 0], times=kite().times, timezone=kite().timezone),
    }.items():
        source.save(f"{name}.npz")
    assert simtrack("report r.npz --changes c.npz -o r.html") == 0
    assert rows(open_report(tmp_path / "r.html"), "#changes")[0][:2] == ["2024-03-31 04:00", "0.004"]
    assert simtrack("report s.npz --contrast other well -o s.html") == 0
    assert findings(open_report(tmp_path / "s.html"))[0][0] == "other against well"
    for line, title in {"m.npz": "m", "r.npz --states m.npz --name Rat": "Rat"}.items():
        assert simtrack(f"report {line} -o {title}.html") == 0
        page = open_report(tmp_path / f"{title}.html")
        assert (page.inner_text("h1"), findings(page)[0][0]) == (title, "2 states")
    for line, message in {
        "m.npz --changes c.npz": "after --states",
        "r.npz --states c.npz": "simtrack states",
        "c.npz": "after --changes",
        "r.npz --changes s.npz": "not a test for change",
        "s.npz --changes c.npz": "for one recording",
        "r.npz --contrast a b": "not a study",
        "s.npz --contrast well wel": "Did you mean",
    }.items():
        assert simtrack(f"report {line} -o bad.html") == 2
        assert message in capsys.readouterr().err


@pytest.mark.slow
def test_the_notes_of_real_runs_come_to_the_top(simtrack, open_report, tmp_path):
    noise = np.random.default_rng(0).normal(size=(800, 4))
    switching = noise.copy()
    switching[:400, 1] += noise[:400, 0]
    switching[400:, 3] -= noise[400:, 2]
    found, times = {}, pd.date_range("2024-01-01", periods=800, freq="min", name="time")
    for name, values in {"noise": noise, "switching": switching}.items():
        pd.DataFrame(values, times, list("abcd")).assign(flat=1).to_csv(f"{name}.csv")
        assert simtrack(f"track {name}.csv --window 40 -o r.npz") == 0
        assert simtrack(f"changes {name}.csv --window 40 -o c.npz") == 0
        assert simtrack(f"report r.npz --changes c.npz -o {name}.html") == 0
        found[name] = dict(findings(page := open_report(tmp_path / f"{name}.html")))
    assert "No links" in found["noise"] and "'flat'" in found["noise"]["Warning"]
    assert "No evidence of change" in found["noise"]
    assert found["switching"]["The network changed"].startswith("At 2024-01-01 06:40")
    assert "Model" in found["switching"]
    assert "terms.steady" in page.inner_text("#parameters")
