"""The measures behind .ci/accelerators are right, and its limits can fail."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from experiments.accelerators import hlo
from experiments.accelerators.checks import check_waits
from experiments.accelerators.compilers import routes_out
from experiments.accelerators.waits import count_waits
from experiments.accelerators.workloads import Workload


def count_down(start):
    return lax.while_loop(lambda left: left > 0, lambda left: left - 1, start)


def test_each_test_of_a_loop_and_each_branch_is_a_wait():
    def branching(starts):
        def turn(_, start):
            return None, lax.cond(start > 2, jax.jit(count_down), jnp.negative, start)

        count_down(starts[0] + 100)  # unused, so never run
        return lax.scan(turn, None, starts)[1]

    starts = np.array([5, 1, 3])
    assert count_waits(branching, starts) == 3 + (5 + 1) + (3 + 1)
    assert count_waits(jax.vmap(count_down), starts) == 5 + 1


def test_limits_on_waits_can_fail():
    def start(seed=0):
        return (np.int32(9),)

    in_turn = jax.custom_batching.sequential_vmap(count_down)
    assert not list(check_waits("toy", Workload(count_down, start, max_waits=10, dictionaries=4)))
    assert list(check_waits("toy", Workload(in_turn, start, max_waits=9, dictionaries=4))) == [
        "10 waits, above 9",
        "4 dictionaries wait 40 times, and one 10",
    ]


PROGRAM = """
%fused (p: f32[61]) -> f32[61] {
  %p = f32[61] parameter(0)
  %angle = f32[61] atan2(%p, %p)
  ROOT %sum = f32[61] add(%angle, %p)
}
%each_row (s: (s32[], f32[61])) -> (s32[], f32[61]) {
  %write = f32[61]{0:T(128)} fusion(%s), kind=kLoop
}
%rows_left (s: (s32[], f32[61])) -> pred[] {
  %s = (s32[], f32[61]) parameter(0)
  %row = s32[] get-tuple-element(%s), index=0
  %rows = s32[]{:T(128)} constant(61)
  ROOT %less = pred[] compare(%row, %rows), direction=LT
}
%unfinished (s: (f32[], f32[61])) -> pred[] {
  %s = (f32[], f32[61]) parameter(0)
  %error = f32[] get-tuple-element(%s), index=0
  %bound = f32[] constant(9)
  ROOT %less = pred[] compare(%error, %bound), direction=LT
}
%step (s: (f32[], f32[61])) -> (f32[], f32[61]) {
  %one = f32[61] fusion(%s), kind=kLoop, calls=%fused
  %two = f32[61] copy(%one)
  %loop = f32[61] while(%two), condition=%rows_left, body=%each_row, metadata={op_name="a/scatter"}
}
ENTRY %main (x: f32[61]) -> f32[61] {
  %once = f32[61] while(%x), condition=%rows_left, body=%each_row, metadata={op_name="a/gather"}
  %solve = f32[61] while(%x), condition=%unfinished, body=%step, metadata={op_name="a/while"}
}
"""


def test_a_loop_that_the_compiler_made_within_a_step_is_found():
    program = hlo.read_program(PROGRAM)
    assert program.outline().splitlines() == [
        "gather: 61 turns of 1 kernels",
        "while: some turns of 2 kernels",
        "  scatter: 61 turns of 1 kernels",
    ]
    assert [loop.origin for loop in program.serial_loops()] == ["scatter"]
    # The fusion and the copy each read and write 61 floats.
    assert program.inner[1].traffic == 4 * 61 * 4


def test_any_route_but_loopback_counts_as_a_way_out(tmp_path):
    (tmp_path / "route").write_text("Iface\tDestination\n")
    assert routes_out(tmp_path) == set()
    (tmp_path / "ipv6_route").write_text("0000 00 0000 00 lo\nfe80 40 0000 00 wlan0\n")
    (tmp_path / "route").write_text("Iface\tDestination\neth0\t00000000\n")
    assert routes_out(tmp_path) == {"eth0", "wlan0"}
