"""The shapes of loop that we ask of XLA: the same results, and the kernels that were meant."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from bifrost_fit.core.programs.compiling import Program
from bifrost_fit.core.programs.pieces import open_loop, piece
from bifrost_fit.core.scanning import scan_apart

pytestmark = pytest.mark.skipif(jax.default_backend() != "cpu", reason="these are for CPUs")


def test_a_loop_in_pieces_has_one_kernel_for_each_and_skips_those_not_needed():
    def run(_, x, count):
        def turn(state):
            k, x = state
            x = piece(k < count, lambda _: jnp.sin(x) + x.mean(), x)
            return k + 1, piece(k == 1, lambda x: 2 * x, x)

        return open_loop(lambda state: state[0] < count, turn, (0, x))[1]

    x = wanted = np.linspace(0, 1, 50)
    for k in range(3):
        wanted = (np.sin(wanted) + wanted.mean()) * (2 if k == 1 else 1)
    program = Program(run, in_pieces=True).prepare(None, x, 3).result()
    np.testing.assert_allclose(program(x, 3), wanted, rtol=1e-14)
    assert program.as_text().count("xla_cpu_small_call") == 2


def test_a_scan_writes_each_of_its_stacks_in_place_also_for_a_gradient():
    def step(carried, given):
        carried = jnp.tanh(carried * given["a"] + given["b"])
        return carried, (2 * carried, carried**2, carried.sum(), carried.sum(keepdims=True) ** 2)

    def run(scan, given):
        def total(given):
            stacks = scan(step, jnp.ones(8), given)[1]
            return sum(jnp.sin(stack).sum() for stack in stacks), stacks

        return jax.grad(total, has_aux=True)(given)

    given = dict(zip("ab", np.random.default_rng(0).normal(size=(2, 12, 8)), strict=True))
    apart, plain = (Program(run).prepare(scan, given).result() for scan in (scan_apart, jax.lax.scan))
    for found, wanted in zip(jax.tree.leaves(apart(given)), jax.tree.leaves(plain(given)), strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-13, strict=True)

    def most_writes_in_a_fusion(program):
        fusions = re.findall(r"^%\S*fused.*?^}", program.as_text(), re.DOTALL | re.MULTILINE)
        return max(fusion.count(" dynamic-update-slice(") for fusion in fusions)

    assert most_writes_in_a_fusion(apart) == 1
    assert most_writes_in_a_fusion(plain) > 1, "XLA no longer fuses these writes, so lax.scan will do"
