"""The first release, unpacked from the repository's history, to be run beside the present code."""

import functools
import io
import subprocess
import tarfile
from pathlib import Path

from benchmarks.command import OUT, ROOT

COMMIT = "08fac2f"


@functools.cache
def first_release() -> Path:
    if not (home := OUT / f"release-{COMMIT}").is_dir():
        archive = subprocess.check_output(["git", "archive", COMMIT, "simtrack_jax"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as packed:
            packed.extractall(home, filter="data")
    return home
