"""Count, on a CPU, how often a GPU would wait for its host.

XLA runs a GPU's control flow on the host. Each test of a `while_loop` and each `cond` copies a flag
there and blocks. A `scan` has a known length, so it never waits.
"""

import collections
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax.extend import core
from jax.interpreters import partial_eval

Site = tuple[int, int]
"""The number of a loop or a conditional, and of its branch. A loop's body is branch 0."""

_PROGRAM, _LAST_TEST = (0, 0), -1


class Run(NamedTuple):
    """What one call of a function did.

    Attributes:
        visits: How often each site ran.
        flops: The operations in its matrix products.
        tagged: The function of the arguments' leaves, with each loop and conditional in a name
            scope `site_N`, by which it can be found once compiled.
    """

    visits: collections.Counter[Site]
    flops: int
    tagged: Callable

    @property
    def waits(self) -> int:
        return self.visits.total()


def count_waits(function: Callable, *arguments: Any) -> int:
    """Run `function`, and count the loop tests and branches that depend on the data."""
    return observe(function, *arguments).waits


def observe(function: Callable, *arguments: Any) -> Run:
    """Run `function` on the CPU. It takes the accelerators' form only under `SPARSEJAX_VMAP=1`."""
    with jax.default_device(jax.devices("cpu")[0]):
        traced = jax.make_jaxpr(function)(*arguments)
        # XLA removes a loop whose results are unused, but not once it holds a callback.
        jaxpr, _ = partial_eval.dce_jaxpr(traced.jaxpr, [True] * len(traced.out_avals), True)
        traced, counter = traced.replace(jaxpr=jaxpr), _Rewriter(counting=True)
        counting = core.jaxpr_as_fun(counter.rewrite(traced))
        jax.block_until_ready(jax.jit(counting)(*jax.tree.leaves(arguments)))
    jax.effects_barrier()
    visits = counter.visits + collections.Counter([_PROGRAM])
    flops = sum(visits[site] * each for site, each in counter.flops.items())
    return Run(counter.visits, flops, core.jaxpr_as_fun(_Rewriter(counting=False).rewrite(traced)))


class _Rewriter:
    """Numbers the loops and conditionals of a jaxpr, and may make each count its visits."""

    def __init__(self, counting: bool) -> None:
        self.counting, self.numbered = counting, 0
        self.visits: collections.Counter[Site] = collections.Counter()
        self.flops: collections.Counter[Site] = collections.Counter()

    def rewrite(self, value: Any, site: Site = _PROGRAM, repeats: int = 1, head: tuple = ()) -> Any:
        """A jaxpr that runs `repeats` times in each visit to `site`, with `head` put first."""
        if isinstance(value, core.ClosedJaxpr):
            return value.replace(jaxpr=self.rewrite(value.jaxpr, site, repeats, head))
        if not isinstance(value, core.Jaxpr):
            return value
        equations = [*head, *(new for old in value.eqns for new in self._new(old, site, repeats))]
        effects = set().union(value.effects, *(equation.effects for equation in equations))
        return value.replace(eqns=equations, effects=effects)

    def _new(self, equation: core.JaxprEqn, site: Site, repeats: int) -> list[core.JaxprEqn]:
        name, parameters = equation.primitive.name, dict(equation.params)
        source, after = equation.source_info, ()
        if name == "dot_general":
            self.flops[site] += repeats * _product_flops(equation)
        if platforms := parameters.get("branches_platforms"):
            # The compiler picks one of these branches, and a GPU's is the default.
            parameters["branches"] = tuple(
                self.rewrite(branch, site, repeats * (named is None))
                for branch, named in zip(parameters["branches"], platforms, strict=True)
            )
        elif name in ("while", "cond"):
            number = self.numbered = self.numbered + 1
            source = source.replace(name_stack=source.name_stack.extend(f"site_{number}"))
            bodies = [
                self.rewrite(body, (number, branch), 1, self._tick((number, branch)))
                for branch, body in enumerate(
                    parameters.get("branches") or [parameters["body_jaxpr"]]
                )
            ]
            if name == "while":
                parameters["body_jaxpr"], after = bodies[0], self._tick((number, _LAST_TEST))
            else:
                parameters["branches"] = tuple(bodies)
        elif name in ("scan", "jit", "shard_map") or name.endswith("_call"):
            repeats *= parameters.get("length", 1)
            parameters = {key: self.rewrite(x, site, repeats) for key, x in parameters.items()}
        else:
            return [equation]
        effects = set().union(equation.effects, *(tick.effects for tick in self._tick(site)))
        return [equation.replace(params=parameters, effects=effects, source_info=source), *after]

    def _tick(self, site: Site) -> tuple:
        """The equation that counts a visit, if visits are counted."""
        callback = functools.partial(self.visits.update, [site])
        return tuple(jax.make_jaxpr(lambda: jax.debug.callback(callback))().eqns * self.counting)


def _product_flops(equation: Any) -> int:
    (summed, _), _ = equation.params["dimension_numbers"]
    terms = math.prod(equation.invars[0].aval.shape[axis] for axis in summed)
    return 2 * terms * equation.outvars[0].aval.size
