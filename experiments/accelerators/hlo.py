"""Read the loops, kernels and memory traffic of a compiled program from its HLO text."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

_KERNELS = {"fusion", "custom-call", "copy", "convolution", "dot", "sort", "fft", "scatter"}

# The TPU's compiler expands these into a loop over their indices when they move part of a row.
_INDEXING = {"scatter", "gather", "dynamic_slice", "dynamic_update_slice"}

_PARTIAL_READS = {"gather", "dynamic-slice", "slice"}

# Operations that write in place, and which of their operands is the update.
_PARTIAL_WRITES = {"dynamic-update-slice": 1, "scatter": 2}


class Block(NamedTuple):
    """The body of a loop, a branch of a conditional, or the whole program.

    Attributes:
        origin: The JAX operation that a loop came from, such as `while` or `scatter-add`.
        turns: A loop's number of iterations, or None if the data decide.
        site: Its `waits.Site`, if the program was tagged.
        kernels: The kernels in one pass, apart from those of inner blocks.
        traffic: The bytes that those kernels read and write.
        inner: The blocks directly inside it.
    """

    origin: str
    turns: int | None
    site: tuple[int, int] | None
    kernels: int
    traffic: int
    inner: tuple["Block", ...]

    def loops(self, depth: int = 0) -> Iterator[tuple[int, "Block"]]:
        """Every loop inside this block, with the number of other loops around it."""
        for block in self.inner:
            is_loop = block.origin != "branch"
            if is_loop:
                yield depth, block
            yield from block.loops(depth + is_loop)

    def serial_loops(self) -> list["Block"]:
        """Loops within a step that the compiler made of indexing, to take the signals in turn."""
        return [x for depth, x in self.loops() if depth and x.origin.split("-")[0] in _INDEXING]

    def outline(self) -> str:
        """One indented line for each loop."""
        return "\n".join(
            f"{'  ' * depth}{loop.origin}: {loop.turns or 'some'} turns of {loop.kernels} kernels"
            for depth, loop in self.loops()
        )


class _Instruction(NamedTuple):
    opcode: str
    size: int
    operands: list[str]
    text: str

    def callees(self, attribute: str) -> list[str]:
        values = re.findall(rf"\b(?:{attribute})=(\{{[^}}]*\}}|%?[\w.-]+)", self.text)
        return re.findall(r"[\w.-]+", " ".join(values))


_Computations = dict[str, dict[str, _Instruction]]


def read_program(text: str) -> Block:
    """The whole program."""
    computations: _Computations = {}
    for line in text.splitlines():
        if header := re.match(r"(ENTRY )?%?([\w.-]+) \(.*\{$", line):
            instructions = computations["ENTRY" if header[1] else header[2]] = {}
        elif parts := re.match(r"  (?:ROOT )?%([\w.-]+) = (.*?) ([a-z][a-z0-9-]*)\(([^)]*)", line):
            name, shapes, opcode, operands = parts.groups()
            operands = re.findall(r"%([\w.-]+)", operands)
            instructions[name] = _Instruction(opcode, _bytes(shapes), operands, line)
    return _read_block(computations, "ENTRY", "program", 1, None)


def _read_block(
    computations: _Computations, name: str, origin: str, turns: int | None, site: tuple | None
) -> Block:
    kernels, traffic, inner, instructions = 0, 0, [], computations[name]
    for one in instructions.values():
        tag = re.search(r'op_name="[^"]*site_(\d+)\)*/(?:while|cond)"', one.text)
        if one.opcode == "while":
            source = re.search(r'op_name="(?:[^"]*/)?([^"/]*)"', one.text)
            details = source[1] if source else "unnamed", _turns(computations, one)
            body = one.callees("body")[0]
            inner.append(_read_block(computations, body, *details, tag and (int(tag[1]), 0)))
        elif one.opcode in ("conditional", "call"):
            names = one.callees("branch_computations|false_computation|to_apply")
            for branch, body in enumerate(names + one.callees("true_computation")):
                own = tag and (int(tag[1]), branch)
                inner.append(_read_block(computations, body, "branch", None, own))
        elif one.opcode == "fusion":
            kernels += 1
            traffic += _fused_traffic(computations.get(next(iter(one.callees("calls")), ""), {}))
        elif one.opcode in _KERNELS:
            kernels += 1
            # A library call also returns its workspace, which it hardly touches.
            written = _bytes(re.split(r"\bs8\[| custom-call\(", one.text)[0]) or one.size
            traffic += min(written, one.size) + sum(instructions[x].size for x in one.operands)
    return Block(origin, turns, site, kernels, traffic, tuple(inner))


def _turns(computations: _Computations, loop: _Instruction) -> int | None:
    if known := re.search(r'"known_trip_count":\{"n":"(\d+)"', loop.text):
        return int(known[1])
    # The TPU's compiler leaves no such note. A counted loop only compares with a whole number.
    test = computations[loop.callees("condition")[0]].values()
    if sorted(x.opcode for x in test) != ["compare", "constant", "get-tuple-element", "parameter"]:
        return None
    bound = re.search(r"s32\S* constant\((\d+)\)", " ".join(x.text for x in test))
    return int(bound[1]) if bound else None


def _fused_traffic(fused: dict[str, _Instruction]) -> int:
    """The bytes of a fusion's inputs and output, or of the parts of them that it indexes."""

    def source(name: str) -> str:
        return source(fused[name].operands[0]) if fused[name].opcode == "bitcast" else name

    read: dict[str, int] = {}
    for one in (x for x in fused.values() if x.opcode != "bitcast"):
        for position, name in enumerate(map(source, one.operands)):
            if fused[name].opcode == "parameter" and (
                position or one.opcode not in _PARTIAL_WRITES
            ):
                partly = position == 0 and one.opcode in _PARTIAL_READS
                read[name] = max(read.get(name, 0), one.size if partly else fused[name].size)
    if not fused:
        return 0
    root = fused[source(list(fused)[-1])]
    if root.opcode in _PARTIAL_WRITES:
        root = fused[root.operands[_PARTIAL_WRITES[root.opcode]]]
    return sum(read.values()) + root.size


def _bytes(shapes: str) -> int:
    return sum(
        int(bits or 8) // 8 * math.prod(int(size) for size in sizes.split(",") if size)
        for bits, sizes in re.findall(r"\b[a-z]+(\d*)\[([\d,]*)\]", shapes)
    )
