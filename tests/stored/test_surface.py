"""Every call and flag in `surface.json` keeps working. Change what it holds only beside CHANGELOG.md."""

import inspect
import json
import typing
from pathlib import Path

import pytest

import simtrack_jax as st
from docs import reference
from simtrack_jax.cli.arguments import build_parser
from simtrack_jax.io.read.signals import ReadOptions

PINNED = json.loads(Path(__file__).with_name("surface.json").read_text(encoding="utf-8"))


def calls():
    """Each public name's parameters, such as ["key", "steps=30", "*", "features=1"]."""
    found = {}
    for name, value in reference.public_objects().items():
        found[name] = words = []
        for parameter in (reference.signature(value) or inspect.Signature()).parameters.values():
            if parameter.kind >= parameter.KEYWORD_ONLY and "*" not in words:
                words.append("*")
            words.append(str(parameter))
    return found | {"reading options": ["*", *(f"{key}=" for key in typing.get_type_hints(ReadOptions))]}


def flags():
    (commands,) = build_parser()._subparsers._group_actions
    return {
        f"simtrack {command}": [
            *(action.dest for action in parser._actions if not action.option_strings),
            "*",
            *(flag + "=" * (not act.required) for act in parser._actions for flag in act.option_strings),
        ]
        for command, parser in commands.choices.items()
    }


def still_works(old, new):
    """Positions and defaults are kept, and whatever is new is optional."""
    positional = old[: old.index("*")] if "*" in old else old
    added = set(new) - set(old) - {"*"}
    return new[: len(positional)] == positional and set(old) <= {*new, "*"} and all("=" in a for a in added)


@pytest.mark.parametrize(
    ("new", "works"),
    [
        ("a b=1 d=0 * c=2 e=3", True),
        ("a b=2 * c=2", False),
        ("a * b=1 c=2", False),
        ("a b=1", False),
        ("a b=1 * c=2 e", False),
    ],
)
def test_the_rule_for_a_compatible_change(new, works):
    assert still_works(["a", "b=1", "*", "c=2"], new.split()) == works


def test_the_pinned_calls_and_flags_still_work():
    now = calls() | flags()
    # A call that has gained arguments is pinned again, as "name #2".
    pins = [(key.partition(" #")[0], old) for key, old in PINNED.items()]
    assert not [name for name, old in pins if name not in now or not still_works(old, now[name])]
    assert not now.keys() - PINNED.keys(), "A new public name is a promise: pin it in surface.json."


def classes_in(annotation):
    parts = annotation if isinstance(annotation, list) else typing.get_args(annotation)
    return {annotation} if inspect.isclass(annotation) else set().union(*map(classes_in, parts))


@pytest.mark.parametrize("part", ["filters", "tracking", "learning"])
def test_the_types_in_the_signatures_of_the_numerics_are_exported(part):
    public = [getattr(value, "fget", value) for value in reference.public_objects().values()]
    own = [one for one in public if f"{st.__name__}.{part}" in getattr(one, "__module__", "")]
    hints = [hint for one in own for hint in typing.get_type_hints(one).values()]
    named = {kind for kind in classes_in(hints) if kind.__module__.startswith(st.__name__)}
    assert named and not [kind for kind in named if kind not in public]
