import jax
import jax.numpy as jnp
import numpy as np

from bifrost_fit.core.programs import stored_programs
from bifrost_fit.core.programs.compiling import Program


def slope_in_a_loop(_, x):
    slope = jax.grad(lambda x: x[0] * x[1] ** 2)
    return jax.lax.fori_loop(0, 2, lambda _, x: x + slope(x), x)


def test_every_pad_of_a_wide_program_is_fenced_and_its_value_stays(monkeypatch):
    texts, load = [], stored_programs.load_or_compile
    plain, wide = Program(slope_in_a_loop), Program(slope_in_a_loop, spread=True)
    expected = [5 + 6**2, 6 + 2 * 5 * 6, 3]  # from (1, 2, 3), the first turn gives (5, 6, 3)
    np.testing.assert_array_equal(plain(None, jnp.arange(1.0, 4)), expected)
    monkeypatch.setattr(stored_programs, "load_or_compile", lambda *x: texts.append(x[0].as_text()) or load(*x))
    np.testing.assert_array_equal(wide(None, jnp.arange(1.0, 4)), expected)
    assert texts[0].count("stablehlo.optimization_barrier") == texts[0].count("stablehlo.pad") == 2
