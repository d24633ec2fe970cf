"""Deriving a channel from the stored signals."""

import collections
from collections.abc import Sequence

from sparsejax.data.channels.names import is_common, is_placeholder, split_label

Terms = tuple[tuple[int, int], ...]
"""A channel as a sum of stored signals: the index and the sign of each."""


class Montage:
    """Stored signals as a graph: each is the difference between two electrodes."""

    def __init__(self, labels: Sequence[str]) -> None:
        self._labels = [label.strip().upper() for label in labels]
        self._ends = [split_label(label) for label in labels]
        self._links: dict[str, list[tuple[str, int, int]]] = collections.defaultdict(list)
        for index, (electrode, reference) in enumerate(self._ends):
            if not is_placeholder(labels[index]):
                self._links[electrode].append((reference, index, 1))
                self._links[reference].append((electrode, index, -1))

    def find(self, name: str) -> Terms | None:
        """How to make the channel `name`, from the fewest signals; of equal labels, the first."""
        if name.strip().upper() in self._labels:
            return ((self._labels.index(name.strip().upper()), 1),)
        electrode, reference = split_label(name)
        if reference and (terms := self._path(electrode, reference)):
            return terms
        if is_common(reference):
            for other, index, sign in self._links.get(electrode, ()):
                # An electrode such as Cz is the common reference if most signals share it.
                sharing = {there for there, _, way in self._links[other] if way < 0}
                shared = len(sharing) > max(2, len(self._labels) / 2)
                if sign > 0 and (is_common(other) or shared):
                    return ((index, 1),)
        return None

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
