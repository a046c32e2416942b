"""The main tests of each kind of page, again in Firefox."""

import shutil

import pytest

from tests.io.report import (
    firefox,
    test_changes,
    test_pictures,
    test_run_page,
    test_states,
    test_study_page,
    test_time,
)
from tests.io.report.conftest import READ_CANVASES

pytestmark = pytest.mark.slow
WATCH = f"<script>{{ {READ_CANVASES} window.errors = []; onerror = (text) => errors.push(text); }}</script>"


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    if (executable := shutil.which("firefox-esr") or shutil.which("firefox")) is None:
        pytest.skip("Firefox is not installed")
    with firefox.launched(executable, tmp_path_factory.mktemp("profile")) as page:
        yield page


@pytest.fixture
def open_report(tab, tmp_path):
    def write_and_open(source, view="", **options):
        path = tmp_path / "firefox.html"
        if hasattr(source, "report"):
            source.report(path, **options)
            source = path
        path.write_text(source.read_text("utf-8").replace("</head>", f"{WATCH}</head>"), "utf-8")
        tab.goto("about:blank")
        tab.goto(f"{path.as_uri()}#{view}")
        return tab

    yield write_and_open
    assert tab.evaluate("window.errors") == []


test_sliders = test_run_page.test_the_sliders_agree_with_python
test_an_edge = test_run_page.test_any_edge_tells_its_probability_and_strength_at_a_step
test_a_triangle = test_pictures.test_a_triangle_is_pointed_at_and_chosen_in_the_network
test_the_matrix = test_pictures.test_the_matrix_shows_signs_and_a_cell_chooses_its_edge
test_the_rasters = test_pictures.test_the_rasters_of_a_truth_and_its_estimate_have_the_same_rows
test_a_course = test_time.test_one_links_course_is_read_through_one_year
test_dates = test_changes.test_a_date_without_a_simplex_has_all_its_nodes_and_the_summarys_time
test_a_study = test_study_page.test_the_verdict_names_each_link_once_with_its_direction
test_the_states = test_states.test_the_states_of_several_recordings_have_a_page
