"""A study file: the arrays of its result files, each key's joined end to end."""

import collections
import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from simtrack_jax.atomic import PathLike
from simtrack_jax.data import Result, Study
from simtrack_jax.data.groups import as_name
from simtrack_jax.errors import InputError
from simtrack_jax.io.archive import write_archive
from simtrack_jax.io.saving import result_arrays
from simtrack_jax.stats.relations import Relations

Arrays = dict[str, np.ndarray]

_ROWS, _ABSENT, _SCALAR = "rows.", -1, -1
_RELATIONS = "relations."


def save_study(study: Study, path: PathLike) -> None:
    files = [result_arrays(one) | {"observed": study.observed[name]} for name, one in study.results.items()]
    design = {
        "recordings": [[name, study.subjects[name], study.groups[name]] for name in study.results],
        "failed": list(study.failed.items()),
        "notes": study.notes,
        "covariates": list(study.covariates.values()),
    }
    arrays: dict[str, Any] = {"design": json.dumps(design, default=lambda value: np.asarray(value).item())}
    if study.relations is not None:
        arrays |= {_RELATIONS + key: array for key, array in study.relations._asdict().items()}
    for key in dict.fromkeys(key for file in files for key in file if file[key] is not None):
        arrays |= _joined(key, [file.get(key) for file in files])
    write_archive(path, "study", arrays)


def unpack_study(arrays: Arrays, as_result: Callable[[Arrays], Result]) -> Study:
    """The study in a file's arrays. Those that it uses are taken out of `arrays`."""
    try:
        design = json.loads(arrays.pop("design").item())
        names, subjects, groups = zip(*design["recordings"], strict=True)
        failed = {as_name(name): str(reason) for name, reason in design["failed"]}
        files: dict[Any, Arrays] = {as_name(name): {} for name in names}
        for key in [key.removeprefix(_ROWS) for key in arrays if key.startswith(_ROWS)]:
            for file, array in zip(files.values(), _parted(key, arrays), strict=True):
                file |= {} if array is None else {key: array}
        observed, notes = {name: file.pop("observed") for name, file in files.items()}, tuple(design["notes"])
        covariates = dict(zip(files, map(dict, design.get("covariates", ())), strict=False))
        measured = [arrays.pop(_RELATIONS + key) for key in Relations._fields if _RELATIONS + key in arrays]
        relations = Relations(*measured) if measured else None
    except (IndexError, KeyError, RecursionError, TypeError, ValueError) as error:
        raise InputError(f"its list of recordings is damaged ({error!r}). Write it again.") from error
    return Study(
        results={name: as_result(file) for name, file in files.items()},
        groups=dict(zip(files, groups, strict=True)),
        subjects=dict(zip(files, subjects, strict=True)),
        observed=observed,
        covariates=covariates,
        relations=relations,
        failed=failed,
        notes=notes,
    )


def _joined(key: str, values: Sequence[Any]) -> Mapping[str, np.ndarray]:
    """A part for each type and width among `values`, and each one's (part, first row, end)."""
    parts: dict[tuple, list[np.ndarray]] = {}
    ends: collections.Counter[tuple] = collections.Counter()
    rows, last = [], None
    for value in values:
        if value is None:
            rows.append((_ABSENT, 0, 0))
            last = None
            continue
        array = np.asarray(value)
        if last is not None and last.dtype == array.dtype and np.array_equal(last, array):
            rows.append(rows[-1])  # labels, candidates and parameters are stored once
            continue
        form, block, last = (
            ("U" if array.dtype.kind == "U" else array.dtype, array.shape[1:]),
            np.atleast_1d(array),
            array,
        )
        parts.setdefault(form, []).append(block)
        rows.append((list(parts).index(form), ends[form], ends[form] + len(block) if array.ndim else _SCALAR))
        ends[form] += len(block)
    joined = {f"{key}.{at}": np.concatenate(blocks) for at, blocks in enumerate(parts.values())}
    return joined | {_ROWS + key: np.array(rows)}


def _parted(key: str, arrays: Arrays) -> list[np.ndarray | None]:
    rows = arrays.pop(_ROWS + key).tolist()
    parts = {part: arrays.pop(f"{key}.{part}") for part in {row[0] for row in rows} - {_ABSENT}}
    return [
        None if part == _ABSENT else parts[part][start, ...] if end == _SCALAR else parts[part][start:end]
        for part, start, end in rows
    ]
