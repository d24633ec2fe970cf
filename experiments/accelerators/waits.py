"""Count, on a CPU, how often a GPU would wait for its host.

XLA runs a GPU's control flow on the host. Each test of a `while_loop` and each `cond` copies a flag
there and blocks. A `scan` has a known length, so it never waits.
"""

import itertools
from collections.abc import Callable
from typing import Any

import jax
from jax.extend import core
from jax.interpreters import partial_eval


def count_waits(function: Callable, *arguments: Any) -> int:
    """Run `function`, and count the loop tests and branches that depend on the data.

    The solvers take the accelerators' form only if `SPARSEJAX_VMAP=1` is set.
    """
    counter = itertools.count()

    def add_one() -> None:
        next(counter)

    (tick,) = jax.make_jaxpr(lambda: jax.debug.callback(add_one))().eqns
    with jax.default_device(jax.devices("cpu")[0]):
        traced = jax.make_jaxpr(function)(*arguments)
        # XLA removes a loop whose results are unused, but not once it holds a callback.
        jaxpr, _ = partial_eval.dce_jaxpr(traced.jaxpr, [True] * len(traced.out_avals), True)
        counting = core.jaxpr_as_fun(_with_ticks(traced.replace(jaxpr=jaxpr), tick))
        jax.block_until_ready(jax.jit(counting)(*jax.tree.leaves(arguments)))
    jax.effects_barrier()
    return next(counter)


def _with_ticks(value: Any, tick: core.JaxprEqn, at_start: bool = False) -> Any:
    """A jaxpr, or any parameter of an equation, with `tick` wherever a GPU would wait in it."""
    if type(value) is tuple:
        return tuple(_with_ticks(member, tick) for member in value)
    if isinstance(value, core.ClosedJaxpr):
        return value.replace(jaxpr=_with_ticks(value.jaxpr, tick, at_start))
    if not isinstance(value, core.Jaxpr):
        return value
    equations = [tick] if at_start else []
    for equation in value.eqns:
        name, parameters = equation.primitive.name, equation.params
        if name == "while" or (name == "cond" and not parameters.get("branches_platforms")):
            equations.append(tick)
        if name in ("while", "cond", "scan", "jit", "shard_map") or name.endswith("_call"):
            parameters = {
                key: _with_ticks(parameter, tick, at_start=key == "body_jaxpr")
                for key, parameter in parameters.items()
            }
            equation = equation.replace(params=parameters, effects=equation.effects | tick.effects)
        equations.append(equation)
    return value.replace(eqns=equations, effects=value.effects | tick.effects)
