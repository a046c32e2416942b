"""Writing a data file or a result file."""

from typing import Any

import numpy as np

from simtrack_jax.atomic import PathLike
from simtrack_jax.data import Dataset, Result
from simtrack_jax.data.result import to_json
from simtrack_jax.io import resume_file
from simtrack_jax.io.archive import write_archive

RESUME_PREFIX = "resume."


def save_dataset(data: Dataset, path: PathLike) -> None:
    write_archive(path, "data", data._fields())


def save_result(result: Result, path: PathLike) -> None:
    write_archive(path, "result", result_arrays(result))
    resume_file.write_beside(path, result)


def result_arrays(result: Result) -> dict[str, Any]:
    arrays = result._fields()
    del arrays["resume"]
    arrays |= {RESUME_PREFIX + name: array for name, array in resume_file.parted(result)[0].items()}
    arrays |= {name: np.array(arrays[name], str) for name in ("learned", "notes")}
    arrays["params"] = None if result.params is None else to_json(result.params.to_dict())
    arrays |= {name: to_json(arrays[name]) for name in ("settings", "standard_errors")}
    return arrays
