"""MULTSPEC's parameter table."""

import numpy as np

from bifrost_fit.modelling.parameters import Parameter, assumed, estimated
from bifrost_fit.models.common.stomach_means import error_scale
from bifrost_fit.models.papers.multspec.kernel import MIGRATIONS
from bifrost_fit.processes.feeding.evacuation import DOS_SANTOS

PUBLISHED_MAX_CONSUMPTION = 1.94
"""The paper's P4, for a meal of twice the stomach content."""
_MATURATION = {
    "working_group": {"female_": (10.0, 13.94), "male_": (10.0, 13.94), "": (10.0, 13.94)},
    "capsex": {"female_": (0.6, 13.64), "male_": (0.6, 13.93), "": (0.6, (13.64 + 13.93) / 2)},
}
_MEANINGS = ("x1: westward shift of the migration", "x2: southward shift in February", "x3: southward shift in March")
# With x1 or x2 at a bound, area 4 may be empty, and then nothing depends on the later shifts. This prior varies by
# 2% over the whole range, and leaves such a shift at 0 with an error of 5.
_PRIORS = ("", "normal(0, 5)", "normal(0, 5)")


def max_consumption(meal_factor: float, bound: float) -> Parameter:
    """Return the parameter P4, fixed at the paper's value or just above `bound`, whichever is more.

    The paper's value is scaled by the meal size, as consumption is.
    """
    lower = max(1.001 * bound, 0.01)  # at the bound itself, the other food of an area can be infinite
    start = max(PUBLISHED_MAX_CONSUMPTION * (2 / meal_factor) ** float(DOS_SANTOS.meal), lower)
    text = "P4: scale of the most that a cod eats"
    return assumed("max_consumption", "kg/month", start, lower, 50 * start, text)


def parameter_table(
    winters: np.ndarray, informed: np.ndarray, sexes: tuple[str, ...], maturation: str, most: Parameter
) -> tuple[Parameter, ...]:
    """Return MULTSPEC's parameters. `informed` says, by migration and winter, whether any stomachs depend on it."""
    rows = [
        estimated("feeding_half", "kt/nmi²", 0.01, 1e-5, 10, "P3: food at a feeding level of one half"),
        most,
        assumed("monthly_mortality", "1/month", 0, 0, 1, "Natural mortality besides cod", scale=0.05),
        error_scale("error_scale", "the mean consumptions"),
    ]
    for sex in sexes:
        slope, length = _MATURATION[maturation][sex]
        rows += [
            assumed(f"{sex}maturation_slope", "1/cm", slope, 0.02, 50, "P1: slope of maturation"),
            assumed(f"{sex}length_at_maturity", "cm", length, 10, 18, "P2: length of half mature", scale=1),
        ]
    for column, winter in enumerate(winters):
        rows += [
            estimated(f"{name}_{winter}", "", 0, -1, 1, meaning, fixed=not free, scale=1, prior=prior)
            for name, meaning, prior, free in zip(MIGRATIONS, _MEANINGS, _PRIORS, informed[:, column], strict=True)
        ]
    return tuple(rows)
