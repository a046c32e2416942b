"""Reading a recording's time: its title, its axes and the course of one link."""

import numpy as np
import pandas as pd
import pytest

import simtrack_jax as st
from simtrack_jax.io.report import write_report
from tests.io.examples import kite, random_result
from tests.io.report.reading import centre_of, drawn_texts, rows

pytestmark = pytest.mark.slow


def dated_ticks(page, canvas):
    """Each text under the chart, with its place across it."""
    texts = drawn_texts(page, canvas)
    return {one["text"]: centre_of(one)[0] for one in texts if one["top"] == max(one["top"] for one in texts)}


def test_the_title_names_the_recording_and_the_length_of_a_step(open_report, tmp_path):
    for times, settings, said in [
        (
            pd.bdate_range("2008", periods=200)[[0, 60, 121]],
            {"window": 60},
            "60 samples, and steps are about 84.5 days apart.",
        ),
        (
            pd.date_range("2008", periods=3, freq="90min"),
            {"window": "6h"},
            "6h, and steps are 90 minutes apart.",
        ),
        ([0, 5, 10], {"window": 25, "stride": 5}, "25 samples, and steps are 5 samples apart."),
        ([0, 25, 50], {"window": 25}, "25 samples."),
    ]:
        kite(times=times, timezone=None, settings=settings).report(
            path := tmp_path / f"stocks {len(said)}.html"
        )
        page = open_report(path)
        assert page.inner_text("h1") == path.stem
        assert page.inner_text("#extent").endswith(f"A step is {said}")
    options = dict.fromkeys(["truth", "threshold", "positions", "changes"])
    write_report(tmp_path / "named.html", kite(), name="<b>Rat 7</b>", **options)
    assert open_report(tmp_path / "named.html").inner_text("h1") == "<b>Rat 7</b>"


def test_one_links_course_is_read_through_one_year(open_report):
    times = pd.date_range("2005", "2022-12", freq="MS")
    edges = np.full((len(times), 3), 0.9)
    edges[times.year != 2008, 0] = 0.2
    result = st.Result(edges=edges, triangles=np.zeros((len(times), 1)), labels=list("abc"), times=times)
    page = open_report(result, "simplex=0-1&step=42")
    ticks = dated_ticks(page, "#probability")
    assert len(ticks) >= 4 and all(year.isdigit() for year in ticks)
    for _ in range(2):
        page.click("#closer")
    ticks = dated_ticks(page, "#probability")
    for tick, past, said in [
        ("Jan 2008", 4, "2008-01-01: probability 0.90"),
        ("Jan 2008", -4, "2007-12-01: probability 0.20"),
    ]:
        page.hover("#probability", position={"x": ticks[tick] + past, "y": 50})
        assert page.inner_text("#tip") == said
    page.hover("#counts", position={"x": dated_ticks(page, "#counts")["2009"] - 2, "y": 50})
    assert page.inner_text("#tip") == "2008-12-01: 3 edges, 0 triangles"
    assert [row[:4] for row in rows(page, "#events")] == [["a – b", "edge", "2008-01-01", "2008-12-01"]]
    page.uncheck("#only")
    assert len(rows(page, "#events")) == 3
    page.click("#events button")  # a link chosen from the whole list leaves it whole
    assert len(rows(page, "#events")) == 3 and page.inner_text("#chosen-name") == "a – c"


def test_a_gap_in_the_recording_has_no_dates_and_each_day_is_named(open_report):
    times = pd.date_range("2024-05-06", periods=48, freq="h")
    times = times[(times.hour >= 8) & (times.hour < 17)]
    page = open_report(random_result(0, steps=len(times)).replace(times=times))
    ticks = list(dated_ticks(page, "#counts"))
    assert all("08:00" <= tick[-5:] <= "16:00" for tick in ticks)
    assert [tick[:5] for tick in ticks if "May" in tick] == ["6 May", "7 May"]


def test_a_window_that_the_run_chose_is_named_too(open_report):
    result = kite(times=[0, 99, 198], resume={"stream.by_rows": True, "stream.window": 99})
    assert open_report(result).inner_text("#extent").endswith("A step is 99 samples.")
