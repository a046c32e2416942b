"""The compilation cache stays within its size, and replaces a damaged entry."""

import os
import subprocess
import sys

import pytest

from simtrack_jax.cli.cache import trim

COMPILE = """
import jax
from simtrack_jax.cli import cache
cache._SHORTEST_COMPILATION_TO_KEEP = 0
jax.monitoring.register_event_listener(lambda event, **_: event.endswith("cache_hits") and print("hit"))
with cache.compilation_cache():
    for _ in range(2):
        print(jax.jit(lambda x: x + 1)(1))
        jax.clear_caches()
"""


def test_the_entries_used_longest_ago_go_first(tmp_path):
    for name, (read, written) in {
        "a-cache": (9, 1),
        "b-cache": (2, 2),
        "c-cache": (3, 8),
        "d": (0, 0),
    }.items():
        (tmp_path / name).write_bytes(bytes(10))
        os.utime(tmp_path / name, (read, written))
    trim(tmp_path, 25)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a-cache", "c-cache", "d"]


@pytest.mark.slow
def test_a_truncated_entry_is_replaced_and_the_folder_is_trimmed(tmp_path):
    environment = {name: value for name, value in os.environ.items() if "_CACHE" not in name}

    def run():
        command, variables = [sys.executable, "-c", COMPILE], environment | {"XDG_CACHE_HOME": str(tmp_path)}
        done = subprocess.run(command, env=variables, capture_output=True, text=True, check=True)
        return done.stdout.split(), done.stderr

    assert run() == (["2", "hit", "2"], "")
    (entry,) = (tmp_path / "simtrack").glob("*-cache")
    entry.write_bytes(entry.read_bytes()[:50])
    with (huge := entry.with_name("old-cache")).open("wb") as sparse:
        sparse.truncate(10**9)
    os.utime(huge, (0, 0))
    assert run() == (["2", "hit", "2"], "")
    assert not huge.exists()
