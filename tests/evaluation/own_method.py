"""A user's file. Tests copy it elsewhere, and name what it holds by address."""

import os
import time
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp

import sparsejax as sj

GAIN = 1.0


class Encoder(eqx.Module):
    layers: eqx.nn.MLP
    dropout: eqx.nn.Dropout

    def __init__(self, inputs, width, key):
        self.layers = eqx.nn.MLP(inputs, width, width, 1, lambda x: jnp.tanh(GAIN * x), key=key)
        self.dropout = eqx.nn.Dropout(inference=True)

    def __call__(self, row):
        return self.dropout(self.layers(row))


def clip(signals, limit):
    return jnp.clip(signals[:, 0], -limit, limit)


class Net(sj.Method):
    """The nearest class mean, behind a random network."""

    limit: float = 9.0
    tilt: float = 0.0
    width: int = eqx.field(static=True, default=16)

    def features(self, signals, rate):
        return clip(signals, self.limit)

    def learn(self, key, training):
        encoder = Encoder(training.layout.samples, self.width, key)
        members = jax.nn.one_hot(training.labels, training.layout.classes) * training.mask[:, None]
        means = members.T @ jax.vmap(encoder)(training.features) / members.sum(0)[:, None]
        return {"encoder": encoder, "means": means}, None

    def score(self, parameters, features, layout):
        gaps = jax.vmap(parameters["encoder"])(features)[:, None] - parameters["means"][None]
        return (-(gaps**2).sum(-1)).at[:, -1].add(self.tilt), None


class Broken(Net):
    def learn(self, key, training):
        return Path("no-such-weights.npy").read_bytes()


def rendezvous(rows):
    """Hold up a process whose STALL names a file, which it writes, or whose AFTER names one."""
    if "STALL" in os.environ:
        Path(os.environ["STALL"]).touch()
        time.sleep(600)
    while not Path(os.environ.get("AFTER", ".")).exists():
        time.sleep(0.02)
    return rows


class Gated(Net):
    """`Net`, for tests that need a worker to be in the middle of a cell."""

    def learn(self, key, training):
        return super().learn(key, rendezvous(training))


class Fatal(Net):
    """`Net`, but it ends the first process that fits it."""

    mark: str = eqx.field(static=True, default="")

    def learn(self, key, training):
        if not Path(self.mark).exists():
            Path(self.mark).touch()
            os._exit(9)
        return super().learn(key, training)
