"""Run functions written for one device on arrays that are sharded over a mesh."""

import functools
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
from jax.sharding import AbstractMesh, AxisType, Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree


def by_signal(function: Callable[[Any, Any], Any], shared: PyTree, rows: PyTree, axes: int) -> Any:
    """`function(shared, rows)`, which takes and gives one row for each signal, for any batch axes.

    On a mesh, each device gets all of `shared` and its own signals, and the results are sharded as
    the first leaf of `rows` is.

    Args:
        function: Hashable, and equal from call to call, so that it compiles once.
        axes: How many leading axes of `rows` are the batch.
    """
    mesh = mesh_of((rows, shared))
    if mesh is None:
        return _flattened(function, shared, rows, axes)
    if _whole_everywhere((rows, shared), mesh):
        return _within_mesh(function, shared, rows, axes, mesh)
    spec = _batch_spec(jax.tree.leaves(rows)[0], axes, mesh)
    return _on_mesh(function, shared, rows, axes, mesh, spec)


def gathered(function: Callable[..., Any]) -> Callable[..., Any]:
    """Give every device of a mesh all the arguments, for work that signals cannot do apart."""

    def unpack(arguments: Any, _: None) -> Any:
        return function(*arguments[0], **arguments[1])

    @functools.wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        mesh = mesh_of((arguments, named))
        if mesh is None:
            return function(*arguments, **named)
        return _on_mesh(unpack, (arguments, named), None, None, mesh, PartitionSpec())

    return call


def sharded_like(results: PyTree, models: PyTree) -> PyTree:
    """Shard each result as its model is, where that lies on a mesh."""

    def follow(result: Any, model: Any) -> Any:
        sharding = _sharding(model)
        return result if sharding is None else _placed(result, sharding.mesh, sharding.spec)

    return jax.tree.map(follow, results, models)


def sharded_by_signal(results: PyTree, signals: Any, axes: int) -> PyTree:
    """Shard results that have a row for each signal as `by_signal` would have."""
    mesh = mesh_of(signals)
    if mesh is None:
        return results
    spec = _batch_spec(signals, axes, mesh)
    return jax.tree.map(lambda result: _placed(result, mesh, spec), results)


def mesh_of(tree: PyTree) -> Mesh | AbstractMesh | None:
    """The mesh that any leaf lies on, unless this is already inside `shard_map` over all of it."""
    found = filter(None, map(_sharding, jax.tree.leaves(tree)))
    meshes = [sharding.mesh for sharding in found]
    return next((mesh for mesh in meshes if isinstance(mesh, Mesh)), meshes[0] if meshes else None)


def _whole_everywhere(tree: PyTree, mesh: Mesh | AbstractMesh) -> bool:
    """Whether traced types show no sharding, as inside a `vmap` over the sharded axis."""
    if isinstance(mesh, Mesh) or set(_open_axes(mesh).values()) != {AxisType.Explicit}:
        return False
    return not any(any(own.spec) for own in map(_sharding, jax.tree.leaves(tree)) if own)


def _sharding(leaf: Any) -> NamedSharding | None:
    if not isinstance(leaf, jax.Array):
        return None
    sharding = jax.typeof(leaf).sharding if isinstance(leaf, jax.core.Tracer) else leaf.sharding
    return sharding if isinstance(sharding, NamedSharding) and _open_axes(sharding.mesh) else None


def _open_axes(mesh: Mesh | AbstractMesh) -> dict[str, AxisType]:
    kinds = zip(mesh.axis_names, mesh.axis_types or (), strict=False)
    return {name: kind for name, kind in kinds if kind != AxisType.Manual}


def _batch_spec(signals: Any, axes: int, mesh: Mesh | AbstractMesh) -> PartitionSpec:
    sharding, kinds = _sharding(signals), _open_axes(mesh)
    if isinstance(signals, jax.core.Tracer) and set(kinds.values()) == {AxisType.Auto}:
        # Under `jit` such a mesh hides the sharding, so spread the signals over all of it.
        even = axes and signals.shape[0] % math.prod(mesh.shape[name] for name in kinds) == 0
        return PartitionSpec(tuple(kinds)) if even else PartitionSpec()
    return PartitionSpec(*([] if sharding is None else list(sharding.spec)[:axes]))


def _placed(leaf: Any, mesh: Mesh | AbstractMesh, spec: PartitionSpec) -> Any:
    if not isinstance(leaf, jax.core.Tracer):
        return jax.device_put(leaf, NamedSharding(mesh, spec)) if isinstance(mesh, Mesh) else leaf
    if set(_open_axes(mesh).values()) == {AxisType.Explicit}:
        return jax.sharding.reshard(leaf, NamedSharding(mesh.abstract_mesh, spec))
    return leaf


@eqx.filter_jit
def _on_mesh(
    function: Callable[[Any, Any], Any],
    shared: PyTree,
    rows: PyTree,
    axes: int | None,
    mesh: Mesh | AbstractMesh,
    spec: PartitionSpec,
) -> Any:
    arrays, rest = eqx.partition(shared, eqx.is_array)

    def on_device(arrays: PyTree, rows: PyTree) -> Any:
        shared = eqx.combine(arrays, rest)
        return function(shared, rows) if axes is None else _flattened(function, shared, rows, axes)

    specs = (PartitionSpec(), spec)
    return jax.shard_map(
        on_device,
        mesh=mesh,
        in_specs=specs,
        out_specs=spec,
        axis_names=set(_open_axes(mesh)),
        check_vma=False,
    )(
        *(
            jax.tree.map(functools.partial(_placed, mesh=mesh, spec=own), tree)
            for tree, own in zip((arrays, rows), specs, strict=True)
        )
    )


@eqx.filter_jit
def _within_mesh(function: Any, shared: PyTree, rows: PyTree, axes: int, mesh: Any) -> Any:
    with jax.sharding.use_abstract_mesh(mesh):
        return _flattened(function, shared, rows, axes)


def _flattened(function: Callable[[Any, Any], Any], shared: PyTree, rows: PyTree, axes: int) -> Any:
    if axes == 1:
        return function(shared, rows)
    batch = jax.tree.leaves(rows)[0].shape[:axes]
    flat = jax.tree.map(lambda leaf: leaf.reshape(math.prod(batch), *leaf.shape[axes:]), rows)
    return jax.tree.map(lambda leaf: leaf.reshape(batch + leaf.shape[1:]), function(shared, flat))
