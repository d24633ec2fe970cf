"""Sharing out a sweep: each host takes the next cells when it is free."""

import contextlib
import itertools
import math
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from sparsejax.errors import InputError, InputWarning
from sparsejax.evaluation.sweeps.cells import Cell, Record, write_record
from sparsejax.evaluation.sweeps.hosts import Link

Runner = Callable[[list[Cell]], Iterator[Record]]
"""Runs some cells on this host, and yields the record of each as soon as it is done."""

_DISAGREE = "the hosts disagree: give each the same config, data and sparsejax"


class Board:
    """The cells still to do, in groups that share a program. Every host's thread may call."""

    def __init__(
        self, groups: list[list[Cell]], hosts: int, save: Callable[[Record], None]
    ) -> None:
        self._free = [list(group) for group in groups]
        self._taken: dict[str, tuple[int, int, Cell]] = {}
        self._group_of: dict[int, int] = {}
        self._hosts, self._save = hosts, save
        self._changed = threading.Condition()
        self._error: BaseException | None = None

    def take(self, host: int, width: int) -> list[Cell]:
        """Cells for a host that runs `width` fits at once; none when the sweep is done.

        While the last cells are with other hosts it waits, since one of those may be lost.
        """
        with self._changed:
            self._changed.wait_for(lambda: self._error or any(self._free) or not self._taken)
            if self._error:
                raise self._error
            if not any(self._free):
                return []
            number = self._group_of[host] = self._choose_group(host)
            free = self._free[number]
            # Near the end shares shrink, so that a slow host is not left holding much.
            most = max(1, sum(map(len, self._free)) // (2 * self._hosts))
            count = _filling(free[:most], width)
            cells, free[:count] = free[:count], []
            self._taken |= {cell.name: (host, number, cell) for cell in cells}
            return cells

    def hand_in(self, record: Record) -> None:
        with self._changed:
            if record["name"] in self._taken:
                self._save(record)
                del self._taken[record["name"]]
                self._changed.notify_all()

    def give_back(self, host: int) -> None:
        """Free the cells of a host that is gone."""
        with self._changed:
            self._group_of.pop(host, None)
            for name, (holder, number, cell) in list(self._taken.items()):
                if holder == host:
                    self._free[number].insert(0, cell)
                    del self._taken[name]
            self._changed.notify_all()

    def stop(self, error: BaseException) -> None:
        """Make every `take` raise. It returns once no record is being saved."""
        with self._changed:
            self._error = self._error or error
            self._changed.notify_all()

    def _choose_group(self, host: int) -> int:
        """The host's last group, or else the least crowded, so that few compile each program."""
        if host in self._group_of and self._free[self._group_of[host]]:
            return self._group_of[host]
        crowds = list(self._group_of.values())
        waiting = [number for number, free in enumerate(self._free) if free]
        return min(waiting, key=lambda n: (crowds.count(n), -len(self._free[n])))


def lead(
    links: Sequence[Link],
    cells: Sequence[Cell],
    board: Board,
    records: dict[str, Record],
    run: Runner,
    width: int,
) -> None:
    """Serve the other hosts and work beside them, until `board` has saved all into `records`."""
    names, reused = [cell.name for cell in cells], len(records)

    def serve(host: int, link: Link) -> None:
        try:
            own_names, own_width = link.receive()
            link.send(own_names == names)
            if own_names != names:
                warnings.warn(f"a host is left out, since {_DISAGREE}", InputWarning, 1)
                return
            while taken := board.take(host, own_width):
                link.send([cell.name for cell in taken])
                for _ in taken:
                    board.hand_in(link.receive())
                    link.send("saved")
            link.send([])
            link.send([records, reused])
        except ConnectionError:
            if not ended.is_set():
                warnings.warn("a host was lost, so the others take its cells", RuntimeWarning, 1)
            board.give_back(host)
        except BaseException as error:
            board.stop(error)

    ended = threading.Event()
    threads = [threading.Thread(target=serve, args=x, daemon=True) for x in enumerate(links, 1)]
    for thread in threads:
        thread.start()
    try:
        while taken := board.take(0, width):
            for record in run(taken):
                board.hand_in(record)
    except BaseException as error:
        ended.set()
        board.stop(error)
        raise
    for thread in threads:
        thread.join()


def follow(
    link: Link, cells: Sequence[Cell], run: Runner, width: int, folder: Path
) -> tuple[dict[str, Record], int]:
    """Run what the first host hands out. Return all records, and how many were done before."""
    named, kept = {cell.name: cell for cell in cells}, ""
    try:
        link.send([list(named), width])
        if not link.receive():
            raise InputError(_DISAGREE)
        while names := link.receive():
            for record in run([named[name] for name in names]):
                try:
                    link.send(record)
                    link.receive()
                except ConnectionError:
                    with contextlib.suppress(OSError):
                        write_record(folder, record)
                        kept = f"; this host's last cell is in {folder}"
                    raise
        records, reused = link.receive()
    except ConnectionError:
        raise ConnectionError(f"the first host has stopped: start all again{kept}") from None
    return records, reused


def _filling(cells: list[Cell], width: int) -> int:
    """The fewest of these cells whose fits leave under a tenth of their rounds empty."""
    for count, fits in enumerate(itertools.accumulate(cell.fits for cell in cells), 1):
        if fits >= 0.9 * width * math.ceil(fits / width):
            return count
    return len(cells)
