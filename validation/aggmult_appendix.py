"""Estimates the suitabilities of Aggmult's appendix, and looks for what parts its run from the paper's results.

The paper prints its yearly estimates at two plankton scalings. How much they differ shows how strong its predation
was, whatever its data. Its tables of results are kept out of the estimate: they are the test.
"""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from _shared import run_parts, show, yearly
from aggmult import SEARCH, printed
from scipy.optimize import least_squares

import bifrost_fit as bf
from bifrost_fit.models.papers.aggmult.appendix import Appendix
from bifrost_fit.models.papers.aggmult.groups import AGE, CAPELIN, IS_COD

SCALINGS, YEARS = (2, 5), slice(1973, 1990)
OURS = {"recruits": "recruits", "mortality": "residual_mortality", "length_growth": "length_rate"}
CELLS = [(column, stock) for column in OURS for stock in ("cod", "capelin")]
CELLS.remove(("mortality", "cod"))  # it is the same at both scalings


def papers(scaling: int) -> pd.DataFrame:
    return printed("years").query(f"plankton_scaling == {scaling}").pivot(index="year", columns="stock").loc[YEARS]


def difference(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """By year, scaling 2 less scaling 5: of the mortalities, and of the logarithms of the rest."""
    low, high = (
        {x: one[x] if x[0] == "mortality" else np.log(one[x].where(one[x] > 0)) for x in CELLS} for one in tables
    )
    return pd.DataFrame(low) - pd.DataFrame(high)


@cache
def fitted(ratio: float) -> bf.Fit:
    data = bf.datasets.barents()
    return bf.fit(bf.Aggmult(data, years=(1972, 1993), young_mortality="yearly", predator_prey_ratio=ratio))


def ours(ratio: float, fish: float, plankton: float) -> list[pd.DataFrame]:
    """The histories at the two scalings. The growth and maturation keep their estimates."""
    fit = fitted(ratio)
    fixed = fit.estimates | {"fish_suitability": fish, "plankton_suitability": plankton}
    del fixed["sigma_cod_length"]
    return [yearly(bf.fit(fit.model, fixed=fixed | {"plankton_scaling": x})).loc[YEARS] for x in SCALINGS]


def gaps(*values: float) -> pd.Series:
    return difference([pd.DataFrame({x: one[f"{x[1]}_{OURS[x[0]]}"] for x in CELLS}) for one in ours(*values)]).mean()


def estimate() -> None:
    """A difference has the error of its spread over the years; and of a share of it, since our data are others."""
    theirs = difference([papers(x) for x in SCALINGS])
    rows = {"paper": theirs.mean(), "as a fit assumes": gaps(3, 0.005, 0.5)}
    for ratio, share in ((2, 0.1), (2, 0.2), (2, 0.4), (3, 0.2)):
        error = np.hypot(theirs.std(), share * theirs.mean())
        found = least_squares(
            lambda logs, ratio=ratio, error=error: (gaps(ratio, *np.exp(logs)) - theirs.mean()) / error,
            np.log([0.005, 0.5]),
            diff_step=1e-2,
            xtol=1e-3,
            max_nfev=12,
        )
        fish, plankton = np.exp(found.x)
        name = f"share {share}, ratio {ratio}: fish {fish:.2g}, plankton {plankton:.2g}; misfit {found.cost:.2f}"
        rows[name] = gaps(ratio, fish, plankton)
    show("Scaling 2 less scaling 5", rows)


class Changed(Appendix):
    """The appendix, with factors on the suitability of plankton for cod aged 3+, and of capelin for all cod."""

    factors = (1.0, 1.0)

    def stated_projector(self, options: Any) -> Any:
        projector = super().stated_projector(options)
        constants = projector._world.arrays
        table = np.array(constants.biology.suitability)
        table[:, (IS_COD & (AGE >= 3))[:, 0], :3] *= self.factors[0]
        table[:, IS_COD[:, 0], 3 + CAPELIN.start : 3 + CAPELIN.stop] *= self.factors[1]
        changed = constants._replace(biology=constants.biology._replace(suitability=table))
        projector._world = projector._world._replace(arrays=changed)
        return projector


def experiments() -> None:
    """These look at the paper's results, so they explain the gap and are no estimate."""
    optima, rows = printed("optima"), {}
    rules = [bf.HarvestRule(cod_f=f, capelin_target=0.6) for f in (0.1, 0.3, 0.5, 0.45)]
    for scaling in SCALINGS:
        paper = optima.query(f"plankton_scaling == {scaling}").set_index(["stock", "other_setting"])["catch_mt"]
        rows[scaling, "paper"] = [*paper["capelin"][[0.1, 0.3, 0.5]], paper["cod", 0.6]]
        for factors in ((1, 1), (0.5, 1), (1, 2), (1, 3), (0.5, 2), (0.5, 3), (0.25, 2)):
            Changed.factors = factors
            found = bf.simulate(Changed(scaling), rules, **SEARCH | {"replicates": 30}).summary()
            yields = found.set_index(["stock", "rule"])["yield"]
            rows[scaling, f"plankton × {factors[0]}, capelin × {factors[1]}"] = [
                *yields["capelin"][:3],
                yields["cod", 3],
            ]
    show("Catch", pd.DataFrame(rows, ["capelin at cod F 0.1", "0.3", "0.5", "cod at 0.45"]).T)


def recruits() -> None:
    """The paper's half values, recruits and maximum imply the spawning stocks that it had."""
    standard, rows = printed("standard").set_index(["plankton_scaling", "stock"])["max_recruits"], {}
    for scaling, history in zip(SCALINGS, ours(3, 0.005, 0.5), strict=True):
        rule = bf.HarvestRule(cod_f=0.45, capelin_target=0.6)
        runs = bf.simulate(bf.Aggmult.appendix(plankton_scaling=scaling), rule, **SEARCH).trajectories
        for stock in ("cod", "capelin"):
            one = papers(scaling).xs(stock, axis=1, level="stock")
            implied = one["half_value"] * one["recruits"] / (standard[scaling, stock] - one["recruits"])
            rows[scaling, stock] = {
                "spawners that the paper implies": implied.median(),
                "in our history": history[f"{stock}_ssb"].median(),
                "in the appendix run": float(runs[f"{stock}_ssb"][..., 20:].median()),
                "recruits in the paper": one["recruits"].mean(),
                "in that run": float(runs[f"{stock}_recruits"][..., 20:].mean()),
            }
    show("Spawners and recruits", rows)


if __name__ == "__main__":
    run_parts(estimate, experiments, recruits)
