"""A call keeps its compiled code on disk, and leaves JAX's settings and the user's own cache as they were."""

import concurrent.futures
import contextlib
import sys
import threading

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache.compilation_cache import reset_cache

import simtrack_jax as st
from simtrack_jax import cache

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME may not move the folder")


@contextlib.contextmanager
def settings(**values):
    before = dict(jax.config.values)
    for name, value in values.items():
        jax.config.update(name, value)
    reset_cache()
    yield
    for name in values:
        jax.config.update(name, before[name])
    reset_cache()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setitem(cache.SETTINGS, "jax_persistent_cache_min_compile_time_secs", 0.0)
    with settings(jax_enable_compilation_cache=True, jax_compilation_cache_dir=None):
        yield tmp_path / "simtrack"


def add(number):
    """Compiled at every call, as in a new process."""
    return int(jax.jit(lambda x: x + number)(np.int32(1)))


kept = cache.keeps_compiled_code(add)


def entries(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*-cache")}


def test_track_fills_the_cache_and_the_users_own_programs_do_not(folder):
    add(0)  # JAX has now found that there is no cache
    before, nodes = dict(jax.config.values), np.random.default_rng(0).normal(size=(2, 3, 11))
    st.track(nodes, measurement="curl", params=st.Params(), smooth=False)
    assert (found := entries(folder)) and jax.config.values == before
    with pytest.raises(st.InputError):
        st.track(None)
    assert add(1) == 2 and entries(folder) == found and jax.config.values == before


def test_an_entry_is_read_and_a_damaged_one_replaced(folder):
    assert kept(1) == 2
    (one,) = folder.glob("*-cache")
    assert kept(2) == 3
    (two,) = set(folder.glob("*-cache")) - {one}
    one.write_bytes(two.read_bytes())
    assert kept(1) == 3
    one.write_bytes(stump := two.read_bytes()[:50])
    assert kept(1) == 2 and len(one.read_bytes()) > len(stump)


def test_the_entry_used_longest_ago_goes(folder, monkeypatch):
    kept(1)
    ((oldest, content),) = entries(folder).items()
    monkeypatch.setitem(cache.SETTINGS, "jax_compilation_cache_max_size", int(2.5 * len(content)))
    kept(2), kept(3)
    assert len(entries(folder)) == 2 and oldest not in entries(folder)


def test_a_cache_that_the_user_set_or_turned_off_is_respected(folder, tmp_path):
    with settings(jax_enable_compilation_cache=False):
        kept(1)
    own = {"jax_compilation_cache_dir": str(tmp_path / "own")}
    with settings(**own, jax_persistent_cache_min_compile_time_secs=0.0):
        kept(1)
    assert len(entries(tmp_path / "own")) == 1 and not folder.exists()


def test_calls_that_overlap_in_threads_restore_the_settings(folder):
    before, both = dict(jax.config.values), threading.Barrier(2, timeout=60)
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        list(pool.map(cache.keeps_compiled_code(lambda number: (both.wait(), add(number))), (1, 2)))
    assert len(entries(folder)) == 2 and jax.config.values == before
