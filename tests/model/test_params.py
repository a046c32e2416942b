import numpy as np
import pytest

import simtrack_jax as st


def test_a_saved_file_restores_every_digit(tmp_path):
    params = st.Params(
        dynamics={"edge_birth": 1 / 3, "edge_survival": [0.7, 0.9]}, extra={"gain": [[1.5, -2.0]]}
    )
    params.save(tmp_path / "p.toml")
    np.testing.assert_equal(st.Params.load(tmp_path / "p.toml").to_dict(), params.to_dict())


def test_a_partial_file_keeps_the_defaults(tmp_path):
    (tmp_path / "p.toml").write_text("[barrier]\nbox = 1\n")
    np.testing.assert_equal(
        st.Params.load(tmp_path / "p.toml").to_dict(), st.Params().to_dict() | {"barrier.box": 1.0}
    )


def test_patterns_select_keys():
    assert st.Params().select(["barrier", "*.fill"]) == ("initial.fill", "barrier.inclusion", "barrier.box")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[dynamics]\nedge_brith = 0.1", "Did you mean 'dynamics.edge_birth'"),
        ("[dynamics]\nedge_birth = 1.2", "dynamics.edge_birth must be between 0 and 1"),
        ("[dynamics]\nedge_birth = nan", "between 0 and 1"),
        ("[dynamics]\nedge_birth = 'low'", "must be a number"),
        ("[dynamics]\nedge_birth = [[0.1, 0.2]]", "one for each simplex"),
        ("[barrier]\nbox = [0.1, 0.2]", "one number;"),
        ("[variance]\nsmoothness = 0", "above 0"),
        ("format_version = 4", "Upgrade"),
        ("[dynamics", "not a TOML"),
    ],
)
def test_a_bad_file_names_its_fault(tmp_path, text, cause):
    (tmp_path / "p.toml").write_text(text)
    with pytest.raises(st.InputError, match=cause):
        st.Params.load(tmp_path / "p.toml")
