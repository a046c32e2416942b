"""What a study notes of each recording, so that one fault neither stops it nor is said a hundred times."""

import collections
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from simtrack_jax.data.groups import Name
from simtrack_jax.errors import InputError
from simtrack_jax.notes import WARNING, Notes

_PARTICULARS = re.compile(r"'[^']*'|\band\b|\bmore\b|[\d\W]")  # what two warnings of one kind may differ in
_LETTERS_OF_A_KIND = 20


class QuietNotes(Notes):
    """One recording's notes. The study warns once for all the recordings that have the same fault."""

    def warn(self, text: str) -> None:
        self.append(WARNING + text)


class Ledger:
    """What has been noted of each recording, and why some were left out."""

    def __init__(self, failed: Mapping[Name, str]) -> None:
        self.failed = dict(failed)
        self.notes: dict[Name, Notes] = collections.defaultdict(QuietNotes)

    def each(self, work: Callable[[Name, Any], Any], items: Mapping[Name, Any]) -> dict[Name, Any]:
        """`work` on each recording. One that raises an `InputError` is left out, unless all do."""
        done = {}
        for name, item in items.items():
            try:
                done[name] = work(name, item)
            except InputError as error:
                self.failed[name] = str(error)
        if not done:
            name = next(iter(items or self.failed))
            raise InputError(f"No recording can be tracked. The first is {name!r}: {self.failed[name]}")
        return done

    def alike(self, items: Mapping[Name, Any], traits: Mapping[Name, str], fix: str) -> dict[Name, Any]:
        """Without the recordings that have a trait other than the commonest."""
        counts = collections.Counter(traits[name] for name in items if name in traits)
        usual = max(counts, key=counts.__getitem__, default=None)

        def check(name: Name, item: Any) -> Any:
            if traits.get(name, usual) != usual:
                raise InputError(f"It has {traits[name]}, where the others have {usual}. {fix}")
            return item

        return self.each(check, items)

    def warn(self, statuses: Mapping[Name, Iterable[str]], notes: Notes) -> None:
        """One warning for each recording that was left out, and one for each kind of doubt about the rest."""
        for name, reason in self.failed.items():
            Notes().warn(f"Left out the recording {name!r}: {reason}")  # a study lists them by itself
        kinds: dict[str, dict[Name, str]] = collections.defaultdict(dict)
        for name, troubles in statuses.items():
            doubts = [note.removeprefix(WARNING) for note in self.notes[name] if note.startswith(WARNING)]
            for doubt in [*doubts, *troubles]:
                kinds[_PARTICULARS.sub("", doubt)[:_LETTERS_OF_A_KIND]].setdefault(name, doubt)
        for doubts_by_name in kinds.values():
            name, doubt = next(iter(doubts_by_name.items()))
            notes.warn(
                f"In {len(doubts_by_name):,} of {len(statuses):,} recordings, first in {name!r}: {doubt}"
            )
