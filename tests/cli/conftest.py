import shlex

import pytest

from simtrack_jax import cli


@pytest.fixture
def simtrack(tmp_path, monkeypatch, capsys):
    """Run a command line in this process, in an empty folder, and return what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        found, printed = cli.main(shlex.split(line)), capsys.readouterr()
        assert found == status, printed.err
        return printed

    return run
