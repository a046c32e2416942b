"""Each sample table, as every source and as people write it, reads as the clean file or names the cause."""

import pytest

from benchmarks import untidy
from benchmarks.sources import SOURCES

SAMPLES = untidy.samples(seed=7)


@pytest.fixture(scope="module")
def clean():
    return {name: untidy.read(name, table) for name, table in SAMPLES.items()}


@pytest.mark.parametrize("form", SOURCES)
def test_every_source_reads_alike(clean, tmp_path, form):
    for name in ("wide, dated", "flows, numbered"):
        found, said = untidy.outcome(name, SOURCES[form](SAMPLES[name], tmp_path), clean[name], None)
        assert found == "same" or (found == "same, with a warning" and "Survey" in said), said


@pytest.mark.parametrize("form", untidy.FORMS)
def test_no_spelling_is_misread(clean, tmp_path, form):
    spell, cause = untidy.FORMS[form]
    for name in ("wide, numbered", "contacts, dated"):
        content = spell(SAMPLES[name])
        (tmp_path / "table").write_bytes(content if isinstance(content, bytes) else content.encode())
        found, said = untidy.outcome(name, tmp_path / "table", clean[name], cause)
        assert found in untidy.OUTCOMES[:3], said


def test_a_misread_would_be_counted(clean):
    table = SAMPLES["wide, dated"]
    assert (
        untidy.outcome("wide", table.assign(east=-table["east"]), clean["wide, dated"], "")[0]
        == "silent misread"
    )


@pytest.mark.slow
def test_every_sample_in_every_form(tmp_path):
    assert not [trial for trial in untidy.trials(8, tmp_path) if trial[3] in untidy.OUTCOMES[3:]]
