"""What each rule of the model of terms is worth: the default call without it, on every kind of case.

python -m benchmarks.ablation [part of a rule's name ...]

The rules are switched by an argument of the compiled stages, so each case compiles once for all of them.
"""

import contextlib
import functools
import sys
import warnings
from collections.abc import Callable, Iterator
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.ablation_cases import cases
from benchmarks.table import header, row
from simtrack_jax.compiling import lean_jit
from simtrack_jax.filters.belief import terms
from simtrack_jax.learning import em
from simtrack_jax.model.measurements.terms import factors, regression, screening, series, statistics, windows
from simtrack_jax.tracking import whole

CLEARLY = 0.01  # of a score between 0 and 1

# Each rule's constant or function, and what stands in its place when it is off.
COMPILED = {
    "some memory put back": (series, "_MOST_COLOUR", 0.0),
    "normal scores": (series, "_normal_scores", lambda plain, _: plain),
    "a cause gains enough": (factors, "_LEAST_GAIN", 0.0),
    "a cause is no cluster": (factors, "_MOST_PAIRS", 0.0),
    "a cause reaches and explains enough": (factors, "_WHOLE", 0.0),
    "a tie explains half": (factors, "_TIE", 0.0),
    "a toll on lagged terms": (screening, "_TOLL", 0),
    "one-sided products": (screening, "one_sided", lambda terms, scores, _: jnp.zeros_like(scores, bool)),
    "a least ridge": (regression, "_LEAST_RIDGE", 0),
    "samples that gaps leak into": (regression, "_MOST_LEAK", 0.99),
    "drifting gains": (regression, "_DRIFT", 1e-4),
    "gains in each window": (
        regression,
        "_given_in_each_window",
        lambda _, __, x, y, samples: windows.Sums((x * y).sum(-1), (x**2).sum(-1), (y**2).sum(-1), samples),
    ),
    "wild samples weigh less": (regression, "_OUTLIER", 1e6),
    "loud windows weigh less": (regression, "_weights", lambda _, seen: seen),
    "silent regressors": (windows, "_SILENT", 1e-9),
    "memory and bursts": (windows, "inflation", lambda regressors, *_: 1 + 0 * regressors[..., 0]),
    "few samples carry it": (windows, "support", lambda products: 1 + 0 * products[:, 0, 0]),
    "caution about long memory": (windows, "_CAUTION", 1.0),
    "the scatter of z": (windows, "with_scatter", lambda _, precision: precision),
    "a change is no scatter": (windows, "_CHANGE", 1e6),
    "the course of a gain": (statistics, "course", lambda z, _: (1 + 0 * z, 0 * z[..., 0])),
    "no square of two values": (statistics, "_ALIKE", 2.0),
    "shocks that are misfit": (statistics, "_FORETOLD", 1e-9),
    "against the whole innovation": (statistics, "_of_the_innovation", lambda fit: fit.z),
    "chance fits": (statistics, "_credence", lambda _, chance: 1 + 0 * chance.z[:, :1, :1]),
    "some samples are always left": (statistics, "_LEAST_LEFT", 0.0),
    "a rank for absent edges": (terms, "_MOST_HIDDEN", 0.0),
}
IN_PYTHON = {
    "beside the same sample": (statistics, "_given_the_same_sample", lambda lagged, *_: lagged),
    "closure": (em, "_SILENT_EDGES", 1e6),
    "imagined silent edges": (em, "_SILENT_EDGES", 1e-3),
    "quicker starts": (em, "_QUICKER", ()),
    "doubt about empty families": (em, "_DOUBT", 1e-6),
    "a least spread": (em, "_LEAST_SPREAD", 0.0),
    "a narrow background": (em, "_MOST_BACKGROUND", 1.0),
    "the misfit of products": (em, "_MISFIT", 0.0),
}
_STAGES = (
    *((statistics, name) for name in ("_begin", "_at_the_same_sample", "_rounds", "_assemble")),
    (terms, "posterior"),
    (whole, "_track"),
)


def _either(off: jax.Array, usual: object, instead: object) -> object:
    if not callable(usual):
        return jnp.where(off, instead, usual)
    return lambda *args: jax.tree.map(functools.partial(jnp.where, off), instead(*args), usual(*args))


@functools.cache
def _switched(stage: Callable) -> Callable:
    @lean_jit
    def run(switches: jax.Array, *args: object) -> object:
        with contextlib.ExitStack() as patches:
            for off, (module, name, instead) in zip(switches, COMPILED.values(), strict=True):
                patches.enter_context(
                    mock.patch.object(module, name, _either(off, getattr(module, name), instead))
                )
            return stage.__wrapped__(*args)

    return run


@contextlib.contextmanager
def without(rule: str | None) -> Iterator[None]:
    switches = np.array([name == rule for name in COMPILED])
    with contextlib.ExitStack() as patches:
        for module, name in _STAGES:
            stage = functools.partial(_switched(getattr(module, name)), switches)
            patches.enter_context(mock.patch.object(module, name, stage))
        if rule in IN_PYTHON:
            patches.enter_context(mock.patch.object(*IN_PYTHON[rule]))
        yield


def scores(rule: str | None) -> dict[str, float]:
    with without(rule):
        return {name: score() for name, score in cases().items()}


def _most(changes: dict[str, float]) -> tuple[int, str]:
    """How many are clearly above 0, and the two largest."""
    clear = sorted((name for name in changes if changes[name] > CLEARLY), key=changes.get, reverse=True)
    return len(clear), "; ".join(f"{name} {changes[name]:.2f}" for name in clear[:2])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    usual = scores(None)
    header("rule", "cases that it helps", "most", "that it harms", "most")
    for rule in COMPILED | IN_PYTHON:
        if any(part in rule for part in sys.argv[1:] or [""]):
            gains = {name: usual[name] - score for name, score in scores(rule).items()}
            row(rule, *_most(gains), *_most({name: -gain for name, gain in gains.items()}))
