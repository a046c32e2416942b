"""The one call for people with data."""

from simtrack_jax.api.changes import change_test
from simtrack_jax.api.comparing import compare_models
from simtrack_jax.api.one_call import track
from simtrack_jax.api.states import find_states
from simtrack_jax.api.studies import track_many
from simtrack_jax.api.surrogates import surrogate_test

__all__ = ["change_test", "compare_models", "find_states", "surrogate_test", "track", "track_many"]
