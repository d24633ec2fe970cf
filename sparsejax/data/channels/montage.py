"""Deriving a channel from the stored signals."""

import collections
import functools
import re
from collections.abc import Sequence

from sparsejax.data.channels.contacts import as_contact, identity, split_contacts
from sparsejax.data.channels.electrodes import Electrodes
from sparsejax.data.channels.names import (
    BIPOLAR,
    NEUTRAL,
    is_common,
    is_placeholder,
    spell,
    split_label,
)

Terms = tuple[tuple[int, int], ...]
"""A channel as a sum of stored signals: the index and the sign of each."""


class Montage:
    """Signals as a graph: each is the difference between two electrodes.

    Args:
        electrodes: The decision on the whole recording. By default `labels` alone decide.
    """

    def __init__(self, labels: Sequence[str], electrodes: Electrodes | None = None) -> None:
        self.electrodes = electrodes or Electrodes(labels)
        self._labels = [label.strip() for label in labels]
        self._upper = [label.upper() for label in self._labels]
        self._contacts = [label for label in self._labels if self.electrodes.is_contact(label)]
        # Some centres tell left from right by letter case alone.
        written = {split_contacts(label)[0] for label in self._contacts}
        spellings = collections.Counter(map(identity, written))
        self._twins = {name for name in written if spellings[identity(name)] > 1}
        self._links: dict[str, list[tuple[str, int, int]]] = collections.defaultdict(list)
        for index, label in enumerate(self._labels):
            if not is_placeholder(label):
                electrode, reference = self.ends(label)
                self._links[electrode].append((reference, index, 1))
                self._links[reference].append((electrode, index, -1))

    @functools.cached_property
    def keys(self) -> tuple[str, ...]:
        """Each signal's name without an exporter's prefix or a common reference."""
        return tuple(map(self._key, self._labels))

    @functools.cached_property
    def bipolar(self) -> tuple[str, ...]:
        """The longitudinal montage, or else each contact against the next on its shaft."""
        if not self.electrodes.intracranial:
            return BIPOLAR
        shafts: dict[str, dict[int, str]] = collections.defaultdict(dict)
        for name in (name for label in self._contacts for name in split_contacts(label)):
            if contact := as_contact(name):
                side = name[0] if name in self._twins else ""
                shafts[side + contact.shaft].setdefault(contact.number, name)
        return tuple(
            f"{names[number]}-{names[number + 1]}"
            for names in shafts.values()
            for number in sorted(names)
            if number + 1 in names
        )

    def ends(self, name: str) -> tuple[str, str]:
        """The electrode and the reference of a channel, the same for all its spellings."""
        if not self.electrodes.is_contact(name):
            return split_label(name, self.electrodes.aliases)
        first, second = (x if x in self._twins else identity(x) for x in split_contacts(name))
        return first, second

    def find(self, name: str) -> Terms | None:
        """How to make the channel `name`, from the fewest signals; of equal labels, the first."""
        name = name.strip()
        if name in self._labels:
            return ((self._labels.index(name), 1),)
        electrode, reference = self.ends(name)
        if name.upper() in self._upper and electrode not in self._twins:
            return ((self._upper.index(name.upper()), 1),)
        if reference and (terms := self._path(electrode, reference)):
            return terms
        if self._is_common(reference, name):
            for other, index, sign in self._links.get(electrode, ()):
                # An electrode such as Cz is the common reference if most signals share it.
                sharing = {there for there, _, way in self._links[other] if way < 0}
                shared = len(sharing) > max(2, len(self._labels) / 2)
                if sign > 0 and (self._is_common(other, name) or shared):
                    return ((index, 1),)
        return None

    def _key(self, label: str) -> str:
        if not self.electrodes.is_contact(label):
            return spell(*self.ends(label))
        contact, reference = split_contacts(label)
        return contact if self._is_common(reference, label) else f"{contact}-{reference}"

    def _is_common(self, reference: str, name: str) -> bool:
        # A2 is an ear to a scalp electrode, but a neighbour to the contact A1.
        if self.electrodes.is_contact(name):
            return not reference or bool(re.fullmatch(NEUTRAL, reference.upper()))
        return is_common(reference)

    def _path(self, start: str, goal: str) -> Terms | None:
        reached: dict[str, Terms] = {start: ()}
        queue = collections.deque([start])
        while queue and goal not in reached:
            here = queue.popleft()
            for there, index, sign in self._links.get(here, ()):
                if there not in reached:
                    reached[there] = (*reached[here], (index, sign))
                    queue.append(there)
        return reached.get(goal)
