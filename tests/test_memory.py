"""The limits that clusters set, and refusal before any work."""

import subprocess
import sys
import types

import jax
import numpy as np
import pytest

import simtrack_jax as st
from simtrack_jax import memory

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
V1, V2 = "memory.limit_in_bytes", "memory.max"


@pytest.mark.parametrize(
    ("group", "root", "system", "limits"),
    [
        ("0::/slurm/job/step", "/", "cgroup2", {f"slurm/job/{V2}": 7e8, f"slurm/job/step/{V2}": "max"}),
        ("0::/slurm/job", "/", "cgroup2", {f"slurm/{V2}": 9e8, f"slurm/job/{V2}": 7e8, f"other/{V2}": 2e8}),
        ("0::/user", "/", "cgroup2", {"user/memory.high": 7e8}),
        ("0::/", "/", "cgroup2", {V2: 7e8}),
        ("3:cpu:/a\n4:memory:/job/step\n0::/", "/", "cgroup", {V1: 2**63, f"job/{V1}": 7e8, f"a/{V1}": 2e8}),
        ("4:cpu,memory:/docker/1f/inner", "/docker/1f", "cgroup", {V1: 9e8, f"inner/{V1}": 7e8}),
        ("4:memory:/elsewhere", "/docker/1f", "cgroup", {V1: 7e8}),
    ],
)
def test_the_least_limit_on_the_way_up_counts(tmp_path, monkeypatch, group, root, system, limits):
    (tmp_path / "cgroup").write_text(group + "\n")
    (tmp_path / "status").write_text("RssAnon:\t  1000 kB\n")
    mounts = ["1 0 8:1 / / rw - ext4 /dev/a rw", f"2 1 0:9 {root} {tmp_path}/fs rw shared:9 - {system} c rw"]
    (tmp_path / "mountinfo").write_text("\n".join(mounts))
    for name, limit in limits.items():
        (path := tmp_path / "fs" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{limit if limit == 'max' else int(limit)}\n")
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    assert memory.available_bytes() == 7e8 - 1024000


@pytest.mark.parametrize(("method", "nodes"), [("belief", 500), ("laplace", 200)])
def test_a_run_too_large_is_refused_before_its_triangles_are_listed(monkeypatch, method, nodes):
    monkeypatch.setattr(memory, "available_bytes", lambda: 10**9)
    monkeypatch.setattr(st.Candidates, "from_edges", None)
    with pytest.raises(st.InputError, match=r"GB of memory, and 1\.0 GB is available"):
        st.track(np.random.default_rng(0).normal(size=(2, nodes, 3)), method=method, density=0.1)


UNDER_A_LIMIT = """
import resource, numpy as np
from simtrack_jax import InputError, memory, track

for room, nodes in [(2e8, 4), (2.2e9, 300), (8e8, 4)]:
    stacks = (16 + 4 * memory._cores()) * 2**23
    resource.setrlimit(resource.RLIMIT_AS, (int(1024 * memory._status("VmSize") + stacks + room), -1))
    try:
        signals = np.random.default_rng(0).normal(size=(2, nodes, 5))
        print(track(signals, method="cm" if nodes == 4 else "belief", density=0.5).edges.shape)
    except InputError as error:
        print(error)
"""


@pytest.mark.slow
def test_under_ulimit_a_run_is_refused_or_finishes():
    run = subprocess.run([sys.executable, "-c", UNDER_A_LIMIT], capture_output=True, text=True, check=True)
    no_room, too_large, fits = run.stdout.splitlines()
    assert "ulimit -v" in no_room and "GB of memory" in too_large and fits == "(2, 6)"


def test_a_filter_is_judged_by_its_devices_memory_and_a_table_by_the_hosts(monkeypatch):
    card = types.SimpleNamespace(memory_stats=lambda: {"bytes_limit": 3e8, "bytes_in_use": 1e8})
    monkeypatch.setattr(jax, "local_devices", lambda: [card])
    with pytest.raises(st.InputError, match=r"of the device's memory, and 0\.2 GB is available"):
        st.Tracker(st.Candidates.complete(25), method="laplace")
    memory.require_memory(3e8, "A table", "")
