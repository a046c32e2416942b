"""The dates of a test for change on a run's page."""

import numpy as np
import pytest

from tests.io.examples import kite, random_result
from tests.io.report.reading import PHONE, findings, is_in_sight, rows, settled
from tests.io.report.test_run_page import change_test

pytestmark = pytest.mark.slow


def changes_of(result, steps, shifts=(), **fields):
    """`shifts` are (step, nodes, measure)."""
    return change_test(
        **{name: getattr(result, name) for name in ("labels", "times", "timezone")},
        evidence=np.zeros(len(result.times)),
        steps=steps,
        p_values=np.full(len(steps), 0.004),
        shift_steps=np.array([step for step, _, _ in shifts], int),
        shift_nodes=np.array([nodes for _, nodes, _ in shifts], int).reshape(-1, 3),
        shift_measures=np.array([measure for _, _, measure in shifts], str),
        shift_values=np.tile([0.5, -0.25, 0.01], (len(shifts), 1)),
        **fields,
    )


def test_a_date_without_a_simplex_has_all_its_nodes_and_the_summarys_time(open_report):
    result = random_result(0, nodes=30).replace(
        labels=[f"n{node}" for node in range(30)], times=range(0, 60, 10)
    )
    nodes = [(1, node) for node in range(7)] + [(3, node) for node in range(14)]
    test = changes_of(result, [1, 3, 5], step_nodes=nodes, dates=[[12, 8, 15], [30, 30, 30], [50, 50, 50]])
    page = open_report(result, changes=test)
    assert [[" ".join(cell.split()) for cell in row] for row in rows(page, "#changes")] == [
        ["12 8 to 15", "0.004", "In the links of n0, n1, n2, n3, n4, n5, n6"],
        ["30", "0.004", "In the links of 14 nodes"],
        ["50", "0.004", "No link or node stands out: it is spread thinly, or too faint to place"],
    ]
    page.click("#changes summary")
    page.click("#changes details button >> nth=-1")
    assert (page.input_value("#time"), page.input_value("#node")) == ("3", "13")
    assert is_in_sight(page, "#pictures")


def test_of_the_tests_notes_only_warnings_come_before_the_picture(open_report):
    notes = ("The nodes share 1 hidden cause.", "Warning: It is short.")
    page = open_report(kite(), changes=changes_of(kite(), [2], notes=notes))
    assert ("Warning", "The test for change: It is short.") in findings(page)
    assert "Shared causes" not in dict(findings(page)) and notes[0] in page.inner_text("#notes")


def test_a_triangle_that_changed_is_named_though_the_result_has_none(open_report):
    result = kite(labels=list("abcde"), triangles_informed=False)
    edges = [(2, [0, 1, -1], "strength")] * 60  # more than are listed
    page = open_report(result, changes=changes_of(result, [2], [*edges, (2, [2, 3, 1], "lagged strength")]))
    assert findings(page)[0][1].endswith("Triangles changed at 2024-03-31 04:00.")
    assert page.inner_text("#changes summary") == "1 edge and 1 triangle changed (the clearest are listed)"
    page.click("#changes summary")
    assert rows(page, "#changes tbody")[-1][:3] == ["c × d → b", "triangle", "lagged strength"]
    page.click("#changes tbody button >> nth=-1")
    assert page.inner_text("#chosen-shifts") == (
        "At 2024-03-31 04:00 the lagged strength of c × d → b went from +0.500 to −0.250 (q = 0.01), "
        "by the test's own measure."
    )


@pytest.mark.parametrize("screen", [PHONE, {"width": 1280, "height": 700}], ids=["phone", "desktop"])
def test_the_last_dates_shifts_open_in_sight(open_report, tab, screen):
    tab.set_viewport_size(screen)
    result, steps = random_result(0, steps=16), list(range(1, 16))
    shifts = [(step, [0, node, -1], "strength") for step in steps for node in (1, 2, 3)]
    page = open_report(result, changes=changes_of(result, steps, shifts))
    page.eval_on_selector("#changes > tr:last-child summary", "one => one.scrollIntoView({ block: 'end' })")
    page.click("#changes > tr:last-child summary")
    settled(page)
    assert is_in_sight(page, "#changes > tr:last-child tbody tr:last-child")
