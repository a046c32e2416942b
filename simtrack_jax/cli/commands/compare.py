"""`simtrack compare`: score measurement models on hidden samples."""

import sys
from typing import Any

from simtrack_jax.api import compare_models


def run(*, json: bool, progress: bool | None, **options: Any) -> None:
    scores = compare_models(progress=sys.stderr.isatty() if progress is None else progress, **options)
    print(scores.to_json(orient="index") if json else scores.to_string(float_format="{:.3f}".format))
