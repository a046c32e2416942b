"""What follows from an option's declaration when a run is resumed."""

import numpy as np
import pytest

import simtrack_jax as st
from simtrack_jax.api.resuming import inherit, to_settings


def resumed(earlier, now):
    result = st.Result(edges=np.zeros((1, 3)), triangles=np.zeros((1, 1)), settings=to_settings(earlier))
    return {name: value for name, value in inherit(result, now).items() if value is not None}


@pytest.mark.parametrize(
    ("earlier", "now", "expected"),
    [
        ({"window": 8, "exclude": ("a",)}, {}, {"window": 8, "exclude": ["a"]}),
        ({"exclude": ["a"]}, {"exclude": ["b"]}, {"exclude": ["b"]}),
        ({"window": 8}, {"stride": 8, "standardise": True}, {"window": 8, "stride": 8, "standardise": True}),
        ({"smooth": True, "floor": 0.1, "progress": True, "params": st.Params()}, {}, {"smooth": True}),
        ({"known_edges": True, "counts": False}, {}, {"known_edges": True, "counts": False}),
        ({"density": 0.3}, {}, {"density": 0.3}),
        ({"density": 0.3}, {"counts": (4, 1)}, {"counts": (4, 1)}),
        ({"counts": np.ones(2)}, {"density": 0.3}, {"density": 0.3}),
    ],
)
def test_what_carries_over(earlier, now, expected):
    assert resumed(earlier, now) == expected


@pytest.mark.parametrize(
    ("earlier", "now", "message"),
    [
        ({"window": 8}, {"stride": 4}, r"keeps the earlier stride \(8\)"),
        ({"counts": np.ones(2)}, {}, "Give it for the new steps"),
        ({"method": st.Belief(sweeps=5)}, {}, "Give it again"),
        ({"method": st.Belief(sweeps=5)}, {"method": st.Belief(sweeps=6)}, "the same settings"),
    ],
)
def test_what_is_refused(earlier, now, message):
    with pytest.raises(st.InputError, match=message):
        resumed(earlier, now)
