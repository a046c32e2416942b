"""What is known of each recording of a study, such as an age, as columns of numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from simtrack_jax.errors import InputError, unknown_name
from simtrack_jax.spelling import spelt


def as_numbers(option: str, given: Any, own: pd.DataFrame, subjects: Mapping[Any, Any]) -> pd.DataFrame:
    """A row for each recording, in order. A column of labels becomes a 0 or 1 for each but the first label.

    Args:
        given: names among the columns of `own`, or values by recording, by subject or in order.
    """
    if isinstance(given, str) or (isinstance(given, list | tuple) and _are_names(given, own)):
        names = [given] if isinstance(given, str) else list(given)
        if unknown := [name for name in names if name not in own]:
            raise unknown_name("column that describes the recordings", unknown[0], own.columns)
        table = own[names]
    else:
        table = _by_recording(option, given, subjects)
    table = table.reset_index(drop=True).infer_objects()
    for key, column in table.items():
        if (blank := column.isna() | column.isin([np.inf, -np.inf, ""])).any():
            raise InputError(
                f"The recording {list(subjects)[blank.argmax()]!r} has no {key!r} in {spelt(option)}. Give "
                "one, or leave the recording out with study.replace(results=...)."
            )
        if column.dtype.kind in "OmM" and column.nunique() > max(len(set(subjects.values())) // 2, 2):
            raise InputError(
                f"{key!r} in {spelt(option)} is no number, and has too many values for a label, such as "
                f"{column.iloc[0]!r}. Give it as numbers."
            )
    labelled = {key: str for key, column in table.items() if column.dtype.kind in "OmM"}
    return pd.get_dummies(table.astype(labelled), drop_first=True).astype(float) if table.shape[1] else table


def _are_names(given: Any, own: pd.DataFrame) -> bool:
    """A list of as many texts as recordings holds a label for each, unless all of them are columns."""
    texts = all(isinstance(one, str) for one in given)
    return texts and (len(given) != len(own) or set(given) <= set(own.columns))


def _by_recording(option: str, given: Any, subjects: Mapping[Any, Any]) -> pd.DataFrame:
    try:
        by_name = isinstance(given, Mapping) and not any(map(np.ndim, given.values()))
        table = pd.DataFrame(pd.Series(given, name=option) if by_name else given)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{spelt(option)} must be columns' names, or a table with a row for each recording."
        ) from error
    counts_rows = not by_name and table.index.name is None and table.index.dtype.kind in "iu"
    keys, rows = [tuple(map(str, key)) if isinstance(key, tuple) else str(key) for key in table.index], None
    for names in (subjects.keys(), subjects.values()):
        wanted = [tuple(map(str, name)) if isinstance(name, tuple) else str(name) for name in names]
        if rows is None and set(wanted) <= set(keys) and len(set(keys)) == len(keys):
            rows = list(map(keys.index, wanted))
    in_order = list(range(len(table))) if counts_rows and len(table) == len(subjects) else None
    if not isinstance(given, pd.Series | pd.DataFrame) and not by_name:
        rows = None
    if rows and in_order and rows != in_order:
        raise InputError(
            f"The index of {spelt(option)} may name the recordings or only count rows. Name the index if it "
            "names them, or give the values as an array."
        )
    if rows is None and in_order is None:
        raise InputError(
            f"{spelt(option)} needs a row for each of the {len(subjects):,} recordings: in their order, or "
            f"with their names or subjects as its index, such as {next(iter(subjects))!r}."
        )
    return table.iloc[rows or in_order]
