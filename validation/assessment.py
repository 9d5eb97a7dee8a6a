"""The assessment beside SAM 0.12.0 on seven public cases, and the checks of the two shipped fits."""

import os
from pathlib import Path

import pandas as pd

import bifrost_fit as bf
from tests.models.assessment.sam import ROWS, last_ssb

SOURCES = Path(os.environ["BIFROST_SOURCES"])

rows = []
for row in ROWS:
    fit = bf.fit(bf.Assessment(SOURCES / row.folder, configuration=row.configuration))
    ssb, se = last_ssb(fit)
    found = {"converged": fit.converged, "parameters": len(fit.parameters), "nll": fit.nll, "ssb": ssb}
    gaps = {"nll_gap": fit.nll - row.nll, "ssb_gap": ssb / row.ssb - 1, "se_gap": se / row.log_se - 1}
    rows.append({"folder": row.folder, "configuration": row.configuration, **found, **gaps})
    if row.configuration and "lowestoft" in row.folder:
        print(row.folder, fit.diagnose(["one_step", "laplace", "peels", "hindcast"]), sep="\n")
print(pd.DataFrame(rows).to_string(float_format="{:.9g}".format))

paper = bf.fit(bf.Cod(bf.datasets.barents_cod(), mortality="table")).history().query("quantity == 'cod_ssb'")
ours = bf.fit(bf.Assessment(SOURCES / "cod-lowestoft", configuration="conf.cfg")).history().query("quantity == 'ssb'")
both = paper.merge(ours.eval("value = value / 1e6").eval("se = se / 1e6"), on="year", suffixes=("_paper", ""))
print("The cod paper's method beside it, in Mt", both.set_index("year").loc[[1946, 1987, 2013, 2024]], sep="\n")
print(both.eval("value_paper / value").groupby(both["year"] > 2005).median())
