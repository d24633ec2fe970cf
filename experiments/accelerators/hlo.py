"""Read the loops and kernels of a compiled program from its HLO text."""

import re
from collections.abc import Iterator
from typing import NamedTuple

_KERNELS = {"fusion", "custom-call", "copy", "convolution", "dot", "sort", "fft", "scatter"}

# The TPU's compiler expands these into a loop over their indices unless they move whole rows.
_INDEXING = {"scatter", "gather", "dynamic_slice", "dynamic_update_slice"}


class Loop(NamedTuple):
    """A loop of the compiled program, or the program itself.

    Attributes:
        origin: The JAX operation that it came from, such as `while` or `scatter-add`.
        turns: The number of iterations, or None if the data decide.
        kernels: Kernels in one iteration, apart from those of inner loops. A conditional counts
            as all of its branches.
        inner: The loops directly inside it.
    """

    origin: str
    turns: int | None
    kernels: int
    inner: tuple["Loop", ...]

    def walk(self, depth: int = 0) -> Iterator[tuple[int, "Loop"]]:
        """Every loop inside this one, with the number of other loops around it."""
        for loop in self.inner:
            yield depth, loop
            yield from loop.walk(depth + 1)

    def serial_loops(self) -> list["Loop"]:
        """Loops within a step that the compiler made of indexing, to take the signals in turn."""
        return [
            loop for depth, loop in self.walk() if depth and loop.origin.split("-")[0] in _INDEXING
        ]

    def outline(self) -> str:
        """One indented line for each loop."""
        return "\n".join(
            f"{'  ' * depth}{loop.origin}: {loop.turns or 'some'} turns of {loop.kernels} kernels"
            for depth, loop in self.walk()
        )


def read_program(text: str) -> Loop:
    """The whole program, as a loop of one turn."""
    computations: dict[str, list[str]] = {}
    for line in text.splitlines():
        if header := re.match(r"(ENTRY )?%?([\w.-]+) \(.*\{$", line):
            lines = computations["ENTRY" if header[1] else header[2]] = []
        elif computations and line.startswith("  "):
            lines.append(line)

    def count_turns(line: str) -> int | None:
        if known := re.search(r'"known_trip_count":\{"n":"(\d+)"', line):
            return int(known[1])
        # The TPU's compiler leaves no such note. A counted loop only compares with a constant.
        test = computations[_callees(line, "condition")[0]]
        if sorted(map(_opcode, test)) == ["compare", "constant", "get-tuple-element", "parameter"]:
            bound = re.search(r"s32\S* constant\((\d+)\)", "".join(test))
            return int(bound[1]) if bound else None
        return None

    def read(names: list[str], origin: str, turns: int | None) -> Loop:
        kernels, inner = 0, []
        for line in (line for name in names for line in computations[name]):
            opcode = _opcode(line)
            kernels += opcode in _KERNELS
            if opcode == "while":
                source = re.search(r'op_name="(?:[^"]*/)?([^"/]*)"', line)
                name = source[1] if source else "unnamed"
                inner.append(read(_callees(line, "body"), name, count_turns(line)))
            elif opcode in ("conditional", "call"):
                called = read(_callees(line, r"\w+_computations?|to_apply"), opcode, 1)
                kernels += called.kernels
                inner += called.inner
        return Loop(origin, turns, kernels, tuple(inner))

    return read(["ENTRY"], "program", 1)


def _opcode(line: str) -> str:
    found = re.search(r" ([a-z][a-z-]*)\(", line)
    return found[1] if found else ""


def _callees(line: str, attribute: str) -> list[str]:
    values = re.findall(rf"\b(?:{attribute})=(\{{[^}}]*\}}|%?[\w.-]+)", line)
    return re.findall(r"[\w.-]+", " ".join(values))
