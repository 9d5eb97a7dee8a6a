"""The search by gradient beside the Bifrost paper's grid of 84 rules, on the public data.

Both choose on one seed, for the greatest sum of yields, and are judged on the next. The search must keep each stock's
risk at 5%, or at that of the grid's best rule where that is higher. Compiling is not timed.
"""

import time

from _measuring import Targets

import bifrost_fit as bf
from bifrost_fit.analysis.specification import read_specification
from bifrost_fit.management.settings import read_table

SEED, RISK = 1, 0.05


def main() -> None:
    fit, targets = bf.fit(bf.Bifrost(bf.datasets.barents(), years=(1972, 2014))), Targets()
    table = read_table(read_specification("barents").content.simulation or {})
    rules, given = table.grid(), {"seed": SEED, "options": table.options}
    for _ in range(2):
        began = time.perf_counter()
        grid = bf.simulate(fit, rules, **given).summary()
        grid_seconds = time.perf_counter() - began
    best = grid.groupby("rule")["yield"].sum().idxmax()
    allowed = grid.query("rule == @best").set_index("stock")["risk"].clip(lower=RISK).to_dict()
    for _ in range(2):
        began = time.perf_counter()
        found = bf.optimise_rule(fit, max_risk=allowed, **given)
        seconds = time.perf_counter() - began

    judged = bf.simulate(fit, [rules[best], found.rule], **given | {"seed": SEED + 1}).summary()
    print(f"0, the grid's best: {rules[best]}\n1, the search's: {found.rule}")
    print(judged.set_index(["rule", "stock"])[["yield", "yield_se", "risk", "risk_se"]].round(3))
    theirs, ours = judged.groupby("rule")["yield"].sum()
    targets.check("Free settings", len(found.rule), "", least=5)
    targets.check(f"Yield of the grid {theirs:.3f} Mt, of the search {ours:.3f} Mt", ours / theirs, "×", least=1)
    targets.check(
        f"The grid takes {grid_seconds:.1f} s, the search {seconds:.1f} s", seconds / grid_seconds, "×", most=2
    )
    targets.exit()


if __name__ == "__main__":
    main()
