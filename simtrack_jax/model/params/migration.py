"""Parameter files of format versions 1 and 2, in today's keys."""

from collections.abc import Mapping
from typing import Any

_RETIRED = ("strengths.", "model.")
_RENAMED = {
    "strengths.spread": "terms.spread",
    "strengths.positive": "terms.positive",
}


def migrated(old: Mapping[str, Any]) -> dict[str, Any]:
    """The models that `[model]` named become the families of terms that they had."""
    new = {key: value for key, value in old.items() if not key.startswith(_RETIRED)}
    strengths, structural, lag, products = (
        old.get(f"model.{name}") == 1 for name in ("strengths", "structural", "lag", "products")
    )
    if not strengths and not structural:
        return new
    # In the order of `Family`. There every term could change, and the steady ones began as the others did.
    edge, fill, steady = (old.get(*pair) for pair in _STARTS)
    edge, fill = (sum(rate) / len(rate) if isinstance(rate, list) else rate for rate in (edge, fill))
    now, past = not lag, lag
    allowed = [now, False, now and products, past, False, past, past and products]
    starts = [edge, edge, fill * edge**3, edge, edge, edge, fill * edge**3]
    sizes = [
        old.get("strengths.triangle" if family in (2, 6) else "strengths.edge", 0.3) for family in range(7)
    ]
    return (
        new
        | {key: old[before] for before, key in _RENAMED.items() if before in old and strengths}
        | {
            "terms.chosen": 1,
            "terms.size": sizes,
            "terms.steady": [on * steady * start for on, start in zip(allowed, starts, strict=True)],
            "terms.changing": [on * (1 - steady) * start for on, start in zip(allowed, starts, strict=True)],
        }
    )


_STARTS = ("initial.edge", 0.35), ("initial.fill", 0.5), ("persistence.steady", 0.0)
