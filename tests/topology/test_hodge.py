import itertools

import numpy as np
import pytest

from simtrack_jax import InputError
from simtrack_jax.topology import Candidates, Complex, hodge

TORUS = [(i, (i + a) % 7, (i + 3) % 7) for i in range(7) for a in (1, 2)]
SPHERE = list(itertools.combinations(range(4), 3))
PROJECTIVE_PLANE = [face for i in range(5) for face in [(5, i, (i + 1) % 5), (i, (i + 1) % 5, (i + 3) % 5)]]


def random_complex(seed, nodes, density, fill):
    random = np.random.default_rng(seed)
    pairs = random.permuted(random.permutation(Candidates.complete(nodes).edge_nodes), axis=1)
    candidates = Candidates.from_edges(pairs)
    edges = random.random(candidates.num_edges) < density
    triangles = edges[candidates.triangle_edges].all(axis=1) & (
        random.random(candidates.num_triangles) < fill
    )
    return candidates, Complex(edges, triangles)


@pytest.mark.parametrize(
    ("faces", "expected"), [(TORUS, (1, 2, 1)), (SPHERE, (1, 0, 1)), (PROJECTIVE_PLANE, (1, 0, 0))]
)
def test_surfaces_have_their_real_betti_numbers(faces, expected):
    pairs = {pair for face in faces for pair in itertools.combinations(sorted(face), 2)}
    candidates = Candidates.from_edges(sorted(pairs), triangles=faces)
    everything = Complex(np.ones(len(pairs), bool), np.ones(len(faces), bool))
    assert hodge.betti_numbers(candidates, everything) == expected


@pytest.mark.parametrize(
    ("nodes", "density", "fill"), [(2, 1, 1), (6, 0, 0), (12, 0.15, 1), (12, 0.6, 0.7), (22, 1, 0.15)]
)
def test_betti_numbers_are_the_laplacians_nullities(nodes, density, fill):
    for seed in range(5):
        found = random_complex(seed, nodes, density, fill)
        b1, b2 = hodge.boundaries(*found)
        assert not (b1 @ b2).count_nonzero()
        spectra = [np.linalg.eigvalsh(hodge.laplacian(*found, order=order).toarray()) for order in range(3)]
        assert hodge.betti_numbers(*found) == tuple((spectrum < 1e-9).sum() for spectrum in spectra)


@pytest.mark.parametrize("longest", [0, 4, 1000])
def test_sparse_and_dense_elimination_find_the_same_rank(monkeypatch, longest):
    monkeypatch.setattr(hodge, "_LONGEST_SPARSE_PIVOT", longest)
    found = random_complex(0, 32, 1, 0.095)  # about as many triangles as cycles: few pivots come for free
    b2 = hodge.boundaries(*found)[1].toarray()
    assert hodge.betti_numbers(*found)[2] == b2.shape[1] - np.linalg.matrix_rank(b2)


def test_a_dense_complex_on_242_nodes():
    candidates = Candidates.from_edges(
        [(a, b) for a, b in itertools.combinations(range(242), 2) if a // 22 == b // 22]
    )
    everything = Complex(np.ones(candidates.num_edges, bool), np.ones(candidates.num_triangles, bool))
    assert hodge.betti_numbers(candidates, everything) == (11, 0, 11 * 1330)  # C(21, 3) voids a clique


@pytest.mark.parametrize(
    ("edges", "message"), [([True, True, False], "not a complex"), ([0.9, 0.9, 0.9], "apply a threshold")]
)
def test_what_is_not_a_complex_is_refused(edges, message):
    with pytest.raises(InputError, match=message):
        hodge.boundaries(Candidates.complete(3), Complex(np.array(edges), np.array([True])))
