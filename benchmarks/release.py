"""A release, unpacked from the repository's history, to be run beside the present code."""

import functools
import io
import subprocess
import tarfile
from pathlib import Path

from benchmarks.command import OUT, ROOT


@functools.cache
def release(commit: str) -> Path:
    if not (home := OUT / f"release-{commit}").is_dir():
        archive = subprocess.check_output(["git", "archive", commit, "simtrack_jax"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as packed:
            packed.extractall(home, filter="data")
    return home
