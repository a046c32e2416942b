"""What a run's page says, against what Python says."""

import numpy as np
import pandas as pd
import pytest

import simtrack_jax as st
from simtrack_jax.io.report import parameters
from simtrack_jax.learning.calibration import _NULL_NOTES
from simtrack_jax.model.params.tree import declared
from tests.io.examples import LABELS, A, B, C, D, kite, random_result, signed_kite, thresholded
from tests.io.report.reading import drawn_texts, findings, pixels, rows, saved_table


def test_the_sliders_agree_with_python(open_report):
    result = random_result(0, nodes=12).replace(threshold=0.333)
    page, pictures = open_report(result), set()
    for step, threshold in [(0, None), (4, None), (4, 0.07), (4, 0.58), (5, 0.58)]:
        page.fill("#time", str(step))
        if threshold:
            page.fill("#threshold", str(threshold))
        edges, triangles = result.simplices(step, threshold=threshold)
        assert page.inner_text(".found") == f"{len(edges)} edges, {len(triangles)} triangles"
        assert page.inner_text("#event-count").startswith(f"{len(result.events(threshold=threshold))} events")
        pictures.add(pixels(page))
    assert len(pictures) == 5
    page.click("#more")
    assert len(rows(page, "#events")) == 200


def test_the_users_text_stays_text(open_report):
    notes = ["Columns were <b>standardised</b>.", "Warning: <img src=x>"]
    page = open_report(kite(settings={"input": "<img src=x>"}, notes=notes), truth=thresholded(kite()))
    page.select_option("#kind", "triangle")
    page.select_option("#node", label=A)
    assert page.locator("#node option").all_text_contents() == ["All", *LABELS]
    assert page.inner_text("#notes") == notes[0]
    assert findings(page) == [("Warning", "<img src=x>")]
    assert ["input", "<img src=x>"] in rows(page, "#settings")
    assert page.locator("figure h2").all_inner_texts() == ["Truth", "Estimate"]
    assert rows(page, "#events") == [
        [f"{A} – {B} – {C}", "triangle", "already present", "2024-03-31 01:00", "1", "0.60", ""]
    ]
    assert page.evaluate("window.ran") is None


def test_unix_seconds_are_offered_as_dates_and_then_shown_as_dates(open_report, tmp_path):
    (met := tmp_path / "met.txt").write_text(
        "1560398400 a b\n1560402000 b c\n1560405600 a c\n1560405600 a d\n1560405600 c d\n"
    )
    assert "timezone=" in dict(findings(open_report(st.io.read_contacts(met, window="1h"))))["Times"]
    page = open_report(st.io.read_contacts(met, window="1h", timezone="Europe/Paris"), "step=1")
    assert page.inner_text("#extent").endswith(
        "from 2019-06-13 06:00 to 2019-06-13 08:00 (Europe/Paris). Steps are 1 hour apart."
    )
    assert page.inner_text("#time-value") == "2019-06-13 07:00 (step 1)"
    assert "2019-06-13 08:00" in [one["text"] for one in drawn_texts(page, "#counts")]
    assert ["b – c", "edge", "2019-06-13 07:00", "2019-06-13 07:00", "1", ""] in rows(page, "#events")
    assert "1560" not in page.inner_text("body")


def test_an_hour_that_comes_twice_keeps_its_offset(open_report):
    times = pd.date_range("2024-10-27 01:00", periods=3, freq="h", tz="Europe/Paris")
    page = open_report(kite(times=times), "step=2")
    assert page.inner_text("#time-value") == "2024-10-27 02:00:00+01:00 (step 2)"


def test_any_edge_tells_its_probability_and_strength_at_a_step(open_report):
    page = open_report(signed_kite())
    page.select_option("#node", label=B)
    page.select_option("#partner", label=A)
    charts = set()
    for step, said in enumerate(["0.90, strength +0.500", "0.20, strength +0.400", "0.70, strength −0.300"]):
        page.fill("#time", str(step))
        assert page.inner_text("#chosen-now").endswith(f"probability {said}.")
        charts |= {pixels(page, "#probability"), pixels(page, "#strength")}
    assert len(charts) == 6
    assert page.get_attribute("#probability", "aria-label").endswith("present at 2 of 3 steps")
    assert page.get_attribute("#strength", "aria-label").endswith("from −0.300 to +0.500")
    assert rows(page, "#links")[:2] == [[C, "1.00", "−0.600"], [D, "0.80", "+0.400"]]
    page.select_option("#partner", index=5)
    assert page.inner_text("#chosen-now").endswith("not tracked.")


def test_an_edge_that_never_shows_is_said_to_be_unlikely(open_report):
    page = open_report(kite(edges=np.zeros((3, 5))), "simplex=0-1")
    assert page.inner_text(".found") == "0 edges, 0 triangles"
    assert page.inner_text("#chosen-now").endswith("probability under 0.05.")
    assert findings(page)[0][0] == "No links"
    page.click("text=Raster")


def test_what_outlasts_the_recording_has_no_onset_or_end(open_report):
    page = open_report(signed_kite(), "kind=edge")
    found = {row[0]: row[2:7] for row in rows(page, "#events")}
    assert found[f"{B} – {C}"] == ["already present", "still present", "3", "1.00", "−0.400"]
    assert found[f"{A} – {C}"][:2] == ["already present", "2024-03-31 03:00"]
    assert found[f"{B} – {D}"][:2] == ["2024-03-31 03:00", "still present"]


def test_the_saved_events_are_pythons_and_hold_no_formula(open_report):
    result = signed_kite()
    table = saved_table(open_report(result, "threshold=0.6"), "#save-events")
    expected = result.events(threshold=0.6).replace({D: f"'{D}"})
    order = ["kind", "node_a", "node_b", "onset_step"]
    table, expected = (one.sort_values(order, ignore_index=True) for one in (table, expected))
    for column in (*order, "end_step", "ongoing"):
        assert table[column].tolist() == expected[column].tolist()
    assert pd.to_datetime(table.onset, utc=True).tolist() == expected.onset.tolist()
    np.testing.assert_allclose(table[["peak", "strength"]], expected[["peak", "strength"]], atol=1e-3)


def test_play_and_events_move_the_time(open_report):
    page = open_report(thresholded(kite()))
    assert not page.is_visible("#threshold")
    page.locator("#events tr").last.click()
    assert page.input_value("#time") == "2"
    page.click("#play")
    page.locator("#time-value", has_text="step 0").wait_for()


def test_no_evidence_and_a_dropped_column_come_before_the_picture(open_report):
    notes = ["Warning: Left out, for being constant: 'c'.", "A detail.", _NULL_NOTES[0]]
    result = kite(edges=np.zeros((3, 5)), notes=notes, triangles_informed=False)
    page = open_report(result, changes=change_test(p_value=0.8))
    titles = [title for title, _ in findings(page)]
    assert titles == ["No evidence of any link", "No evidence of change", "Warning", "Triangles"]
    assert page.inner_text("#notes") == "A detail."
    assert page.locator("#caveats").bounding_box()["y"] < page.locator("#pictures").bounding_box()["y"]
    assert "triangle" not in page.inner_text("#pictures") + page.inner_text("#events")


def test_the_parameters_are_those_used_in_words_and_with_errors(open_report):
    errors = {"dynamics.edge_birth": 0.0456, "persistence.renewal": np.inf}
    result = kite(measurement="sem", triangles_informed=False, learned=list(errors), standard_errors=errors)
    assert open_report(result.replace(standard_errors={})).inner_text("#value-head") == "Value"
    page = open_report(result)
    assert page.inner_text("#value-head") == "Value ± standard error"
    found = {row[0].splitlines()[-1]: row for row in rows(page, "#parameters")}
    assert found["terms.steady"][1].startswith("linear: 0.05; square: 0.001; product: 0.0001; lag 1: 0.005")
    assert list(found) == [
        *errors,
        *("dynamics.edge_survival", "initial.edge", "structural.independence"),
        *(f"terms.{name}" for name in ("steady", "changing", "size", "spread", "positive", "background")),
        "terms.silent",
        "extra.gains",
    ]
    meaning, *rest = found["dynamics.edge_birth"]
    assert "an absent edge appears" in meaning and rest == ["0.123 ± 0.046", "fitted"]
    assert found["persistence.renewal"][1:] == ["0", "not determined by the data"]
    assert found["initial.edge"][1:] == ["0.35", "not fitted"]


def test_every_parameter_has_its_words():
    assert set(parameters.WORDS) == {key for key in declared() if key != "terms.chosen"}


def test_a_large_result_shortens_the_slider_or_is_refused(open_report, monkeypatch, tmp_path):
    monkeypatch.setattr("simtrack_jax.io.report.encoding.MAX_VALUES", 90)  # six of the seven simplices
    assert open_report(kite(), threshold=0.8).get_attribute("#threshold", "min") == "0.61"
    with pytest.raises(st.InputError, match="Raise the threshold"):
        kite().report(tmp_path / "other.html")


def change_test(**changes):
    fields = {"p_value": 0.002, "alpha": 0.05, "evidence": np.zeros(3), "steps": [2], "p_values": [0.004]}
    shifts = {
        "steps": [2],
        "nodes": [[1, 2, -1]],
        "measures": ["correlation"],
        "values": [[0.5, -0.25, 0.01]],
    }
    fields |= {f"shift_{name}": value for name, value in shifts.items()}
    return st.ChangeTest(
        **fields | {"labels": LABELS, "times": kite().times, "timezone": "Europe/Paris"} | changes
    )


def test_the_dates_of_changes_are_named_marked_and_lead_to_their_step(open_report, tmp_path):
    unmarked = pixels(open_report(kite()), "#counts")
    page = open_report(kite(), changes=change_test())
    assert pixels(page, "#counts") != unmarked
    assert findings(page)[0] == ("The network changed", "At 2024-03-31 04:00 (p = 0.002 for any change).")
    page.click("#changes summary")
    assert rows(page, "#changes tbody") == [[f"{B} – {C}", "edge", "correlation", "+0.500", "−0.250", "0.01"]]
    page.click("#changes tbody button")
    assert (page.input_value("#time"), page.inner_text("#chosen-name")) == ("2", f"{B} – {C}")
    for other, message in [
        ({"labels": list("vwxyz")}, "other nodes"),
        ({"times": kite().times + np.timedelta64(9, "D")}, "outside"),
    ]:
        with pytest.raises(st.InputError, match=message):
            kite().report(tmp_path / "other.html", changes=change_test(**other))
