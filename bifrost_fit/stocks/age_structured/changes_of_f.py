"""How log F moves from one year to the next: by a random walk, or in SAM's separable form.

In the separable form, the level V is the mean of the states of log F. The selection U is their distance from that, for
all states but the last. Each is autoregressive: U′ = ρ_U U + α + noise, and V′ = ρ_V V − α_V + noise.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from bifrost_fit.modelling.correlated import CholeskyNormal
from bifrost_fit.modelling.protocol import Values


class ChangeOfF(NamedTuple):
    """Next year's log F is normal about `kept` @ log F + `intercept`; or, where those are None, about log F itself."""

    root: Float[Array, "f_state f_state"]
    """The Cholesky factor of its covariance."""
    inverse: Float[Array, "f_state f_state"]
    kept: Float[Array, "f_state f_state"] | None = None
    intercept: Float[Array, " f_state"] | None = None

    def after(self, log_f: Array) -> CholeskyNormal:
        """Return the distribution of next year's log F."""
        mean = log_f if self.kept is None or self.intercept is None else self.kept @ log_f + self.intercept
        return CholeskyNormal(mean, self.root, self.inverse)


def _with_inverse(root: Array) -> ChangeOfF:
    return ChangeOfF(root, jax.scipy.linalg.solve_triangular(root, jnp.eye(len(root)), lower=True))


def random_walk(p: Values, sd: Float[Array, " f_state"], correlation: str) -> ChangeOfF:
    """The steps of two states have no correlation, an "equal" one, or one that falls "by_distance"."""
    if correlation == "none":
        return ChangeOfF(jnp.diag(sd), jnp.diag(1 / sd))
    apart = np.abs(np.subtract.outer(np.arange(len(sd)), np.arange(len(sd))))
    if correlation == "equal":
        apart = np.minimum(apart, 1)
    powers = jnp.cumprod(jnp.ones(apart.max() + 1).at[1:].set(p["f_correlation"]))
    return _with_inverse(sd[:, None] * jnp.linalg.cholesky(powers[apart]))


def to_selection_and_level(count: int) -> Float[np.ndarray, "f_state f_state"]:
    """Return the matrix that takes the states of log F to U, and last V. Its determinant is 1 / count."""
    return np.vstack([np.eye(count)[:-1] - 1 / count, np.full(count, 1 / count)])


def separable(p: Values, alphas: Float[Array, " selection"]) -> ChangeOfF:
    """`alphas` are those of the selection."""
    forth = to_selection_and_level(len(alphas) + 1)
    back = np.linalg.inv(forth)

    def of_both(selection: str, level: str) -> Array:
        return jnp.append(jnp.full(len(alphas), p[selection]), p[level])

    spread = back * of_both("sigma_f_selection", "sigma_f_level")
    return _with_inverse(jnp.linalg.cholesky(spread @ spread.T))._replace(
        kept=(back * of_both("f_selection_correlation", "f_level_correlation")) @ forth,
        intercept=jnp.dot(back, jnp.append(alphas, -p["f_level_alpha"])),
    )
