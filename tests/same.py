import jax
import numpy as np


def assert_same(found, expected):
    """Two runs of one program: equal bits on a CPU. A GPU adds scattered values in no fixed order."""
    np.testing.assert_allclose(found, expected, rtol=0, atol=0 if jax.default_backend() == "cpu" else 1e-7)
