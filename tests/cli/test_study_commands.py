import numpy as np
import pandas as pd
import pytest

import simtrack_jax as st


def test_a_saved_study_is_contrasted_and_exported(simtrack):
    values = np.random.default_rng(0).uniform(0.3, 0.5, (21, 1, 3))
    values[:7, :, 0] += 0.4
    results = {
        at: st.Result(edges=one, triangles=[[0]], triangles_informed=False) for at, one in enumerate(values)
    }
    study = st.Study(results=results, groups={at: at // 7 for at in results})
    study.save("study.npz")

    assert "1 of 3 rows differ" in simtrack("contrast study.npz 2 0 -o table.csv").out
    np.testing.assert_allclose(pd.read_csv("table.csv").difference, study.contrast(2, 0).difference)
    pd.DataFrame({"who": range(20, -1, -1), "score": values[::-1, 0, 1]}).to_csv("scores.csv", index=False)
    assert (
        "'score', 21 subjects: 1 of 3"
        in simtrack("contrast study.npz --table scores.csv --variable score").out
    )
    assert "adjusted for score" in simtrack("contrast study.npz 2 0 --table scores.csv").out
    simtrack("export study.npz -o means.csv")
    np.testing.assert_allclose(pd.read_csv("means.csv").value, values.ravel())
    assert "among: 0, 1, 2" in simtrack("contrast study.npz", status=2).err
    assert "3 labels for 2 recordings" in simtrack("track a b --groups x,y,z -o new.npz", status=2).err


@pytest.mark.slow
def test_one_command_goes_from_a_file_to_the_edges_that_differ(simtrack):
    random, parts = np.random.default_rng(0), []
    for subject in range(14):
        table = pd.DataFrame(random.normal(size=(200 + 20 * (subject % 2), 4)), columns=list("abcd"))
        driver, follower = "ab" if subject < 7 else "cd"
        table[follower] += 1.5 * table[driver]
        parts.append(table.assign(subject=subject, arm="xy"[subject // 7]))
    pd.concat(parts).to_csv("study.csv", index=False)

    printed = simtrack("track study.csv --by subject --groups arm --measurement strengths -o study.npz")
    assert "'x' minus 'y', 7 and 7 subjects" in printed.out
    found = st.load("study.npz").contrast(measure="presence").query("q_value <= 0.05")
    differences = dict(zip(found.simplex, found.difference, strict=True))
    assert differences == pytest.approx({("a", "b"): 1, ("c", "d"): -1}, abs=0.2)
