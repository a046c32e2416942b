"""Joining a page's data, markup, style and scripts into one file."""

import json
import math
import string
from importlib import resources
from typing import Any

from simtrack_jax.atomic import PathLike, replacing

# The scripts share one scope, and each uses only those before it.
_SHARED = (
    "dom",
    "saving",
    "state",
    "tip",
    "canvas",
    "labels",
    "axis",
    "network",
    "matrix",
    "stage",
    "details",
)
_RUN = ("run/data", "run/raster", "run/series", "run/terms", "run/changes", "run/selection", "run/events")
_OWN = {
    "run": (*_RUN, "run/causes", "states/card", "run/states", "run/main"),
    "study": ("study/data", "study/table", "study/main"),
    "states": ("states/card", "states/main"),
}


def write_page(path: PathLike, kind: str, data: dict[str, Any]) -> None:
    scripts = [f"shared/{name}.js" for name in _SHARED] + [f"{name}.js" for name in _OWN[kind]]
    text = json.dumps(data, separators=(",", ":"), allow_nan=False)
    page = string.Template(_asset("page.html")).substitute(
        style=_asset("page.css"),
        body=string.Template(_asset(f"{kind}/body.html")).substitute(
            stage=_asset("stage.html"), states=_asset("states/card.html")
        ),
        script="\n".join(map(_asset, scripts)),
        data=text.replace("<", r"\u003c"),  # so that no label ends the <script>
    )
    with replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8")


def finite(value: float) -> float | None:
    """A number short enough for a page. JSON has no NaN."""
    return float(f"{value:.6g}") if math.isfinite(value) else None


def name_of(name: Any) -> str:
    """That of a recording, a subject or a group, which may be a tuple."""
    return ", ".join(map(str, name)) if isinstance(name, tuple) else str(name)


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath("assets", *name.split("/")).read_text(encoding="utf-8")
