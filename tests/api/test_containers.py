"""Every way to a container gives the public class, with the methods that write and draw."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest

import simtrack_jax as st

STORED = Path(__file__).parents[1] / "stored"
FILES = {"data": st.Dataset, "result": st.Result, "study": st.Study, "changes": st.ChangeTest}


@pytest.mark.parametrize(("name", "kind"), FILES.items())
def test_a_loaded_file_keeps_its_class_when_copied_pickled_and_saved(name, kind, tmp_path):
    loaded = st.load(STORED / f"{name}_v2.npz")
    for one in (loaded, copy.deepcopy(loaded), pickle.loads(pickle.dumps(loaded))):
        assert type(one) is kind
        one.save(tmp_path / "again.npz")
        assert st.load(tmp_path / "again.npz").summary() == loaded.summary()


def test_what_a_container_holds_or_makes_is_public_too():
    study = st.load(STORED / "study_v2.npz")
    assert type(study.replace(notes=())) is st.Study
    for result in study.results.values():
        assert type(result) is type(result.prune(0.5)) is st.Result
    assert type(result.forecast(1)) is st.Result
    read = st.io.read_signals(np.random.default_rng(0).normal(size=(40, 3)))
    assert type(read) is type(read.replace(labels=list("abc"))) is st.Dataset
