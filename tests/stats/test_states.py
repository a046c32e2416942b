"""Recurring states: the chain against enumeration, planted wirings, still recordings, and the tables."""

import dataclasses
import itertools

import numpy as np
import pandas as pd
import pytest

import simtrack_jax as st
from benchmarks import changes as cases
from simtrack_jax import cli
from simtrack_jax.stats import samples
from simtrack_jax.stats.changes import views
from simtrack_jax.stats.states import evidence, hidden_markov

VISITS = np.repeat([0, 1, 2, 0, 2, 1], 10)  # in steps of 20 samples


def wired(seed, path=VISITS):
    """State 0 links a and b, state 1 links c and d, and in state 2 f follows the product of a and e."""
    random, state = np.random.default_rng(seed), np.repeat(path, 20)
    table = pd.DataFrame(random.normal(size=(len(state), 6)), columns=list("abcdef"))
    table["b"] += 1.5 * table["a"] * (state == 0)
    table["d"] -= 1.5 * table["c"] * (state == 1)
    table["f"] += 1.5 * table["a"] * table["e"] * (state == 2)
    return table


@pytest.fixture(scope="module")
def states():
    return st.find_states(wired(0).set_index(pd.date_range("2024", periods=1200, tz="Asia/Tokyo")), window=20)


def test_the_chain_is_the_sum_over_all_paths_and_starts_anew_with_each_recording():
    random, first = np.random.default_rng(0), np.array([True, False, False, True, False])
    logs, moves = random.normal(size=(5, 3)), random.dirichlet(np.ones(3), 3)
    paths = np.array(list(itertools.product(range(3), repeat=5)))
    weights = np.where(first[1:], 1 / 3, moves[paths[:, :-1], paths[:, 1:]]).prod(axis=1) / 3
    weights *= np.exp(logs[range(5), paths].sum(axis=1))
    inside = np.eye(3)[paths]
    smoothed, counts, log_evidence = hidden_markov.smooth(logs, moves, first)
    np.testing.assert_allclose(smoothed, np.einsum("p,pks->ks", weights, inside) / weights.sum())
    expected = np.einsum("p,k,pks,pkt->st", weights, ~first[1:], inside[:, :-1], inside[:, 1:])
    np.testing.assert_allclose(counts, expected / weights.sum())
    np.testing.assert_allclose(log_evidence, np.log(weights.sum()))


def test_it_learns_the_number_the_path_and_each_complex(states):
    assert states.n_states == 3 and np.mean(states.path == VISITS) > 0.95
    terms = states.terms()
    assert terms[["state", "simplex"]].values.tolist() == [
        [0, ("a", "b")],
        [1, ("c", "d")],
        [2, ("a", "e", "f")],
    ]
    np.testing.assert_allclose(terms.strength[:2], np.array([1.5, -1.5]) / np.hypot(1, 1.5), atol=0.06)
    assert (states.edges > 0.5).sum(axis=1).tolist() == [1, 1, 3]
    assert (states.triangles > 0.5).sum(axis=1).tolist() == [0, 0, 1]


@pytest.mark.parametrize("draw", [cases.autocorrelated, cases.driven, cases.narrow_band])
def test_loudness_memory_and_a_factors_crisis_make_no_state(draw):
    random = np.random.default_rng(0)
    assert st.find_states(draw(random) * cases.loudness(random), window=20).n_states == 1


@pytest.mark.parametrize("shape", [(300, 60), (1200, 100)])
def test_noise_of_many_nodes_has_one_state_and_no_edge(shape):
    found = st.find_states(np.random.default_rng(0).normal(size=shape), window=20)
    assert found.n_states == 1 and found.terms().empty


def test_sensors_that_start_late_under_a_common_signal_make_no_state():
    assert st.find_states(cases.late_sensors(np.random.default_rng(0)), window=20).n_states == 1


def test_fewer_samples_than_nodes_are_refused():
    with pytest.raises(st.InputError, match="100 nodes have about 60 usable samples"):
        st.find_states(np.random.default_rng(0).normal(size=(6, 100, 10)))


def test_a_short_state_that_is_beyond_doubt_holds_its_own_edge_alone():
    series = np.random.default_rng(0).normal(size=(60, 30, 20))
    series[:9, 1] += series[:9, 0]
    seen = views.of_signals(samples.unroll(series), None, None).whole.features[:1]
    presence, _ = evidence.complexes(seen, np.eye(2)[np.repeat([0, 1], [9, 51])], np.random.default_rng(0))
    assert np.argwhere(presence >= 0.5).tolist() == [[0, 0]]


def test_a_long_chain_of_strong_links_has_no_shortcuts():
    series = np.random.default_rng(0).normal(size=(6000, 8)).cumsum(axis=1)
    found = st.find_states(series, window=100, factors=0).terms()
    assert sorted(found.simplex) == [(node, node + 1) for node in range(7)]


def test_a_lagged_link_is_not_shared_with_nodes_that_resemble_its_source():
    series = np.random.default_rng(0).normal(size=(3000, 5))
    series[:, 1:3] += series[:, :1]
    series[1:, 3] += series[:-1, 0]
    found = st.find_states(series, window=50).terms()
    assert found.simplex[found.measure == "lagged strength"].tolist() == [(0, 3)]


def test_the_tables_count_the_path(states):
    path = np.repeat([0, 1, 0, 2], [10, 20, 25, 5])
    known = dataclasses.replace(states, probabilities=np.eye(3)[path])
    table, moves = known.to_frame(), known.transitions().set_index(["state", "next"])
    np.testing.assert_allclose(table.occupancy, [35 / 60, 20 / 60, 5 / 60])
    assert table.visits.tolist() == [2, 1, 1] and table.dwell.tolist() == [17.5, 20, 5]
    assert moves["count"][0].tolist() == [33, 1, 1] and moves.probability[1, 0] == 1 / 20
    assert known.steps().time[1] == pd.Timestamp("2024-01-21", tz="Asia/Tokyo")


def test_saved_states_label_new_data_whatever_its_order_of_nodes(states, tmp_path):
    states.save(tmp_path / "states.npz")
    loaded = st.load(tmp_path / "states.npz")
    pd.testing.assert_frame_equal(loaded.steps(), states.steps())
    pd.testing.assert_frame_equal(loaded.terms(), states.terms())
    path = np.repeat([2, 1, 2], 10)
    assert np.mean(loaded.label(wired(1, path)[list("fedcba")]).path == path) > 0.9
    for state in range(3):
        assert np.mean(loaded.label(wired(2, [state] * 30)).path == state) > 0.9
    with pytest.raises(st.InputError, match="differs in 'f'"):
        loaded.label(wired(1).drop(columns="f"))


def test_groups_differ_in_occupancy_and_the_commands_say_so(states, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    states.save("states.npz")
    paths = [np.repeat([0, 1], [steps, 12 - steps]) for steps in [8, 9, 10] * 2 + [2, 3, 4] * 2]
    parts = [wired(at, path).assign(subject=at, arm="xy"[at // 6]) for at, path in enumerate(paths)]
    pd.concat(parts).to_csv("study.csv", index=False)
    for line in (
        "states study.csv --by subject --groups arm --like states.npz -o study.npz",
        "states study.csv --by subject --like states.npz --table steps -o steps.csv",
        "contrast study.npz -o contrast.png",
        "export study.npz -o occupancy.csv",
    ):
        assert cli.main(line.split()) == 0, capsys.readouterr().err
    assert np.mean(pd.read_csv("steps.csv").state == np.concatenate(paths)) > 0.95
    found = st.load("study.npz").contrast(measure="occupancy").set_index("states")
    np.testing.assert_allclose(found.difference[[(0,), (1,), (2,)]], [0.5, -0.5, 0], atol=0.06)
    assert (found.q_value <= 0.05).sum() == 2
    assert st.load("study.npz").plot().images[0].get_array().shape == (12, 12, 4)


def test_the_figure_shows_each_states_probability(states):
    np.testing.assert_allclose(states.plot().images[0].get_array()[..., 3], states.probabilities.T, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"n_states": 0}, "n_states must"), ({"n_states": 40}, "too few for 40"), ({"seed": -1}, "seed must")],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(st.InputError, match=message):
        st.find_states(wired(0), window=20, **options)
