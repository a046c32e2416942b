"""Contact lists and timed groups, against enumeration and the public files."""

import gzip
import itertools
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as some

from simtrack_jax import DataWarning, InputError
from simtrack_jax.io import read_contacts

GROUPS = [(0, [1, 2, 17]), (20, [2, 5]), (60, [1, 2]), (60, [2, 5]), (60, [1, 5]), (130, [1, 2, 5, 17])]


def present(data):
    """The simplices of each step, as sets of labels."""
    levels = (data.true_edges, data.edge_nodes), (data.true_triangles, data.triangle_nodes)
    return [
        {frozenset(row) for truth, nodes in levels for row in data.labels[nodes[truth[step]]].tolist()}
        for step in range(len(data.times))
    ]


def faces(nodes):
    return {frozenset(face) for size in (2, 3) for face in itertools.combinations(nodes, size)}


@given(
    some.lists(some.tuples(some.integers(0, 7), some.permutations(["n10", "n2", "007", "7"])), min_size=1),
    some.integers(1, 4),
    some.sampled_from(["all", "seen"]),
)
def test_windows_match_enumeration(contacts, window, pairs):
    rows = [(time, *nodes[:2]) for time, nodes in contacts]
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        data = read_contacts(pd.DataFrame(rows), window=window, start=0, steps=8, pairs=pairs)
    expected = [set() for _ in range(8)]
    for time in range(8):
        met = {frozenset(pair) for stamp, *pair in rows if stamp == time}
        triples = map(frozenset, itertools.combinations(set().union(*met), 3))
        expected[time // window] |= met | {triple for triple in triples if faces(triple) - {triple} <= met}
    assert present(data) == expected
    np.testing.assert_array_equal(data.counts.sum(axis=1), [len(step) for step in expected])


@pytest.fixture
def group_files(tmp_path):
    def stamp(seconds):
        return f"1970-01-01 08:{seconds // 60:02}:{seconds % 60:02}+00:00"

    lines = [f"{','.join(map(str, nodes))} {json.dumps({'time': stamp(time)})}" for time, nodes in GROUPS]
    (tmp_path / "ahorn.txt").write_text("\n".join(['{"name": "toy"}', '99 {"class": "1B"}', *lines]))
    hif = {
        "nodes": [{"node": 99}],
        "edges": [{"edge": at, "attrs": {"time": time}} for at, (time, _) in enumerate(GROUPS)],
        "incidences": [{"edge": at, "node": node} for at, (_, nodes) in enumerate(GROUPS) for node in nodes],
    }
    (tmp_path / "toy.hif.json").write_text(json.dumps(hif, indent=1))
    backwards = [(5, [99]), *GROUPS[::-1]]
    for part, numbers in {
        "nverts": [len(nodes) for _, nodes in backwards],
        "simplices": [node for _, nodes in backwards for node in nodes],
        "times": [time for time, _ in backwards],
    }.items():
        (tmp_path / f"toy-{part}.txt.gz").write_bytes(gzip.compress("\n".join(map(str, numbers)).encode()))
    return tmp_path


@pytest.mark.parametrize("name", ["ahorn.txt", "toy.hif.json", "toy-nverts.txt.gz"])
def test_groups_give_their_own_faces_only(group_files, name):
    data = read_contacts(group_files / name, window="1min")
    hollow = faces([1, 2, 5]) - {frozenset([1, 2, 5])}
    assert present(data) == [faces([1, 2, 17]) | faces([2, 5]), hollow, faces([1, 2, 5, 17])]
    assert data.labels.tolist() == [1, 2, 5, 17, 99]


@pytest.mark.parametrize("start", ["08:01", "1970-01-01 08:01", "1970-01-01T09:01:00+01:00"])
def test_a_start_on_a_dated_clock(group_files, start):
    data = read_contacts(group_files / "ahorn.txt", window="1min", start=start)
    np.testing.assert_array_equal(data.counts, [[3, 0], [6, 4]])


def test_an_exported_complex_reads_back(group_files):
    data = read_contacts(group_files / "ahorn.txt", window="1min")
    data.export(group_files / "out.hif.json")
    again = read_contacts(group_files / "out.hif.json")
    assert present(again) == present(data)
    np.testing.assert_array_equal(again.times, data.times)


def test_groups_come_from_metadata_with_or_without_a_header(group_files):
    rows = "1,A\n2,A\n17,A\n40,A\n5,B\n99,B\n"
    for header in ("", "id,class\n"):
        (group_files / "people.csv").write_text(header + rows)
        data = read_contacts(
            group_files / "ahorn.txt", window="1h", metadata=group_files / "people.csv", group="A"
        )
        assert (data.labels.tolist(), present(data)) == ([1, 2, 17, 40], [faces([1, 2, 17])])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": "1min", "start": 500}, "after the last contact"),
        ({"window": "1min", "start": "2020-01-01"}, "must be a number"),
        ({"window": "1min", "start": -600, "steps": 2}, "No contact falls"),
        ({"window": "1ns"}, "over the limit"),
        ({"window": 0}, "above zero"),
        ({"steps": 0}, "at least 1"),
        ({"group": "A"}, "needs metadata"),
        ({"group": "1b", "metadata": {1: "1B"}}, "Unknown group '1b'"),
    ],
)
def test_bad_options_name_the_cause(group_files, options, message):
    with pytest.raises(InputError, match=message):
        read_contacts(group_files / "toy.hif.json", **options)


def test_scholp_files_must_agree(group_files):
    (group_files / "toy-times.txt.gz").write_text("1\n2\n")
    with pytest.raises(InputError, match=r"7 groups .* 2 times"):
        read_contacts(group_files / "toy-simplices.txt.gz")


def test_class_1b_on_day_one(shared):
    folder = shared / "data/contacts"
    options = {"window": "20min", "steps": 12, "group": "1B"}
    data = read_contacts(
        folder / "primaryschool.csv.gz",
        start=33600,
        metadata=folder / "primaryschool_metadata.txt",
        **options,
    )
    assert data.counts[:, 0].tolist() == [72, 65, 173, 152, 121, 51, 61, 103, 36, 13, 12, 36]
    assert present(read_contacts(folder / "primaryschool.csv.gz", start="09:20", **options)) == present(data)


@pytest.mark.parametrize(
    ("name", "nodes"), [("workplace_InVS_tij.dat.zip", 92), ("baboons_proximity_data.txt.gz", 13)]
)
def test_public_contacts_against_pandas(shared, name, nodes):
    path = shared / "data/contacts" / name
    data = read_contacts(path, window="1d")
    table = pd.read_csv(path, sep=r"\s+", usecols=[0, 1, 2], header=None, skiprows=name.startswith("bab") * 1)
    days = (table[0] - table[0].min()) // 86400
    assert len(data.labels) == nodes
    assert data.counts[:, 0].sum() == len(set(zip(days, map(frozenset, table[[1, 2]].values), strict=True)))


def test_the_high_school_file_is_repaired_aloud(shared):
    with pytest.warns(DataWarning) as caught:
        data = read_contacts(shared / "data/contacts/highschool_2011.csv.gz", window="1d", pairs="seen")
    assert len(data.labels) == 126
    assert ["with itself" in str(caught[0].message), "repeating another" in str(caught[1].message)] == [
        True,
        True,
    ]


def test_enron(shared):
    path = shared / "data/scholp/email-Enron-times.txt.gz"
    data = read_contacts(path, window="3650d", time_unit="ms", pairs="seen")
    assert (len(data.labels), data.counts[0, 0]) == (143, 1800)  # Benson et al. 2018, table 1


def test_the_hif_examples_hold_no_pair_and_say_so(shared):
    paths = list((shared / "data/hif").glob("*/*.json"))
    assert paths
    for path in paths:
        cause = "no group of nodes|ever meet" + "|HIF" * (path.parent.name == "non-compliant")
        with (
            warnings.catch_warnings(action="ignore", category=DataWarning),
            pytest.raises(InputError, match=cause),
        ):
            read_contacts(path)


RING = pd.DataFrame(
    [(600 * t, a, (a + 1) % 3) for t in range(1, 5) for a in range(3)], columns=["s", "u", "v"]
)
DATED = RING.assign(s=pd.to_datetime(RING["s"], unit="s"))


@pytest.mark.parametrize(
    "table",
    [
        RING.reset_index(),
        DATED[["u", "v", "s"]],
        DATED.assign(s="1970-01-01", time=DATED["s"].dt.strftime("%H:%M"))[["s", "time", "u", "v"]],
        [(time, f"n{a}", f"n{b}") for time, a, b in RING.to_numpy()],
    ],
    ids=["row numbers", "dates last", "date and time", "rows"],
)
def test_the_time_and_the_nodes_are_found(table):
    assert read_contacts(table, window="20min").counts.tolist() == [[3, 1], [3, 1]]


@pytest.mark.parametrize("order", ["uvs", "seuv", "uvws"])
def test_nodes_in_other_columns_are_not_read_as_times(order):
    table = RING.assign(e=RING["s"] + 20, w=7)[list(order)]
    with pytest.raises(InputError, match=r"seem to be in columns 'u', 'v'.*columns="):
        read_contacts(table, window=1200)
    assert read_contacts(table, window=1200, columns=list("suv")).counts.tolist() == [[3, 1], [3, 1]]


def test_a_column_that_is_not_used_is_named():
    table = pd.DataFrame([(0, "a", "b", 5), (0, "b", "c", 1), (0, "a", "c", 2)], columns=[*"tij", "weight"])
    with pytest.warns(DataWarning, match="not used: 'weight'"):
        assert read_contacts(table).counts.tolist() == [[3, 1]]


@pytest.fixture
def read_text(tmp_path):
    def read(text, **options):
        (tmp_path / "groups").write_text(text, encoding="utf-8")
        return read_contacts(tmp_path / "groups", **options)

    return read


@pytest.mark.parametrize(
    "top", ["", "1\n", '2 {"age": 3}\n', '{"name": "a { b"}\n', '{"_num-networks": 1}\n{"id": "only"}\n']
)
def test_ahorn_with_or_without_its_first_line(read_text, top):
    data = read_text(top + '1,2,3 {"time": "2020-01-01"}\n2,3 {"time": "2020-01-02T10:00:00+01:00"}\n')
    assert present(data) == [faces([1, 2, 3]), faces([2, 3])]
    assert (str(data.times[0])[:16], data.timezone) == ("2019-12-31T23:00", "UTC+01:00")


def test_groups_dated_by_their_year(read_text):
    text = '{}\n1,2,3 {"year": 2001}\n2,3 {"year": 2003}\n'
    assert read_text(text).times.tolist() == [2001, 2003]
    assert present(read_text(text, window=1)) == [faces([1, 2, 3]), set(), faces([2, 3])]
    with pytest.raises(InputError, match="is a year"):
        read_text(text, window="365d")
    assert (
        str(read_text(text.replace("}\n", ', "month": 2}\n').replace("{, ", "{")).times[1])[:10]
        == "2003-02-01"
    )
    with pytest.warns(DataWarning, match="If one of 'season' is the time"):
        read_text(text.replace("year", "season"))


def hif(*nodes, **more):
    return json.dumps(
        {"incidences": [{"edge": 1.0, "node": node, "attrs": {"time": 5}} for node in nodes]}, **more
    )


def test_hif_ids_may_be_whole_floats_and_incidences_timed(read_text):
    data = read_text(hif(1.0, 2, 3))
    assert (present(data), data.times.tolist()) == ([faces([1, 2, 3])], [5])


@pytest.mark.parametrize("comment", ["// exported today\n", "# a\n# b\n", "/* a\n b */ "])
def test_a_comment_above_json_is_skipped_aloud(read_text, comment):
    with pytest.warns(DataWarning, match="comment above the JSON"):
        assert present(read_text(comment + hif(1, 2, 3, indent=1))) == [faces([1, 2, 3])]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (hif("anna", " anna ", "ben"), "'anna' and ' anna ', which differ only in the spaces"),
        (hif(7, "7", 8), "7 and '7', which differ only as a number and text do"),
        (hif(1.5, 2), "text or whole numbers"),
        ("Exported today\n" + hif(1, 2), "text above its JSON"),
        ('{"_num-networks": 2}\n{"id": 1}\n1,2\n{"id": 2}\n1,2\n', "line 4 starts another network"),
        ("0,1,2\n0,#REF!,3\n", "line 2.*'#REF!' does not name a node"),
    ],
)
def test_bad_groups_name_the_cause(read_text, text, message):
    with pytest.raises(InputError, match=message):
        read_text(text)
