"""A study's page, against the study's own tables."""

import numpy as np
import pytest

import simtrack_jax as st
from tests.io.examples import B, C, signed_kite
from tests.io.report.reading import findings, pixels, rows, saved_table

GROUPS = ["<b>ill</b>", "well", "other"]


def study_of(groups, each=8, **changes):
    """The first group's second edge is stronger by 0.3, and nothing else differs."""
    random, kite, results, labels = np.random.default_rng(0), signed_kite(**changes), {}, {}
    for name in range(each * len(groups)):
        labels[name] = groups[name // each]
        strengths = (
            kite.edge_strengths + random.normal(scale=0.02, size=5) + 0.3 * np.eye(5)[1] * (name < each)
        )
        results[name] = kite.replace(edge_strengths=strengths)
    return st.Study(results=results, groups=labels, failed={"late": "It has one row."})


def test_the_contrast_is_that_of_python(open_report):
    study = study_of(GROUPS[:2])
    page, expected = open_report(study), study.contrast().query("measure == 'strength'")
    (title, verdict), warning = findings(page)[:2]
    assert title == "<b>ill</b> against well" and "8 and 8 subjects" in verdict
    assert warning == ("Warning", "Left out late: It has one row.")
    assert page.locator("figure h2").all_inner_texts() == [*GROUPS[:2], "<b>ill</b> minus well"]
    assert (
        page.locator(".found")
        .last.inner_text()
        .startswith(f"{(expected.q_value[expected.kind == 'edge'] <= 0.05).sum()} edge")
    )
    name, _, _, difference, *_ = rows(page, "#rows")[0]
    assert (name, difference) == (f"{B} – {C}", f"{expected.difference.iloc[0]:+.3f}")
    table, columns = saved_table(page, "#save-rows"), ["difference", "low", "high", "p_value", "q_value"]
    np.testing.assert_allclose(table[columns], expected[columns], rtol=1e-5)
    np.testing.assert_allclose(table[f"mean_{GROUPS[0]}"] - table.mean_well, table.difference, atol=1e-5)
    page.click("#rows button")
    assert difference in page.inner_text("#chosen")
    assert len(rows(page, "#recordings")) == 16 and page.evaluate("window.ran") is None


def test_each_pair_and_measure_has_its_address(open_report):
    page = open_report(study_of(GROUPS))
    page.select_option("#pair", label="well minus other")
    assert page.locator(".found").last.inner_text() == "0 edges at q ≤ 0.05"
    page.check("#all")
    page.click("text=Matrix")
    left = pixels(page), rows(page, "#rows")
    page.reload()
    assert (pixels(page), rows(page, "#rows")) == left
    page.select_option("#measure", "presence")
    assert pixels(page) != left[0]


def test_a_given_contrast_is_shown_and_another_table_refused(open_report, tmp_path):
    study = study_of(GROUPS)
    page = open_report(study, contrast=study.contrast("other", "well", measure="presence", confidence=0.9))
    assert page.locator("#pair option").all_inner_texts() == ["other minus well"]
    assert "90 % interval" in page.inner_text("#rows-head")
    page.select_option("#measure", "strength")
    assert page.inner_text("#table-title") == "Means of strength"
    with pytest.raises(st.InputError, match="this study's contrast"):
        study.report(tmp_path / "other.html", contrast=study.mean())


def test_groups_too_small_to_test_still_show_their_means(open_report):
    with pytest.warns(st.DataWarning, match="two subjects"):
        page = open_report(study_of(GROUPS[:2], each=1))
    assert findings(page)[0][1].startswith("Not tested.")
    assert page.locator(".found").last.inner_text() == "not tested" and len(rows(page, "#rows")) == 7


def test_the_headings_count_a_chosen_nodes_links(open_report):
    page = open_report(study_of(GROUPS[:2]), "node=0&view=matrix")
    assert page.locator(".found").first.inner_text() == "8 subjects, 2 edges of 007, among 5 edges"


def test_the_verdict_names_each_link_once_with_its_direction(open_report):
    study = study_of(["ill", "well"], labels=list("abcde"))
    table = study.contrast().assign(q_value=1.0)
    for simplex, measure, difference in [
        ("bc", "strength", 0.3),
        ("bc", "presence", 0.2),
        ("ac", "strength", -0.1),
    ]:
        row = (table.simplex.map(set) == set(simplex)) & (table.measure == measure)
        table.loc[row, ["difference", "q_value"]] = difference, 0.01
    verdict, *clauses = findings(open_report(study, contrast=table))[0][1].removesuffix(".").split(". ")
    assert verdict.startswith("2 of ")
    assert set(clauses) == {
        "Higher strength in ill: b – c",
        "More often present in ill: b – c",
        "Lower strength in ill: a – c",
    }
