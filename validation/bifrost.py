"""Prints the figures in the manual: Bifrost on the public data in three forms, and the maturation model."""

import numpy as np
import pandas as pd

import bifrost_fit as bf


def figures(fit: bf.Fit) -> dict[str, str]:
    rows = fit.summary().query("status != 'fixed'")
    found = {str(name): f"{row.estimate:.4g} ± {row.se:.2g}" for name, row in rows.iterrows()}
    history = fit.history().pivot(index="year", columns="quantity", values="value")
    mortality, cells = history["capelin_residual_mortality"].dropna(), fit.residuals().query("observed > 0")
    for term in ("consumption_capelin", "cannibalism"):
        logs = np.log(cells.loc[cells["term"] == term, ["observed", "fitted"]])
        found[f"correlation of logs, {term}"] = f"{logs.corr().iloc[0, 1]:.2f}"
    winter = cells.loc[cells["term"] == "consumption_capelin", "residual"]
    return found | {
        "lag-1 correlation of residuals, consumption_capelin": f"{winter.autocorr():.2f}",
        "years of negative residual mortality": f"{(mortality < 0).sum()} of {len(mortality)}",
        "lowest residual mortality": f"{mortality.min():.2f}",
        "capelin eaten, mean of 1984-2013": f"{history['capelin_eaten'].loc[1984:2013].mean():.2f}",
        "median spawning stock": f"{history['capelin_ssb'].median():.3f}",
        "mean spawning stock, 2009-2014": f"{history['capelin_ssb'].loc[2009:2014].mean():.2f}",
        "winters with a capped catch": str((history["winter_catch_not_taken"] > 1e-6).sum()),
        "converged": str(fit.converged),
        "gradient; inner residual": f"{fit.max_gradient:.0e}; {fit.inner_residual:.0e}",
    }


def main() -> None:
    data = bf.datasets.barents()
    model, unconstrained = bf.Bifrost(data), bf.Bifrost(data, residual_mortality="unconstrained")
    fits = {
        "default": bf.fit(model),
        "unconstrained": bf.fit(unconstrained),
        "autumn_exposure 1": bf.fit(model, fixed={"autumn_exposure": 1}),
        "winter_residual_share 1": bf.fit(model, fixed={"winter_residual_share": 1}),
        "survey_cv 0.3": bf.fit(model, fixed={"survey_cv": 0.3}),
        "survey_scale 1.5": bf.fit(model, fixed={"survey_scale": 1.5}),
        "winter_share 0.25": bf.fit(bf.Bifrost(data, winter_share=0.25)),
        "unconstrained, zeros dropped": bf.fit(bf.Bifrost(data, residual_mortality="unconstrained", zeros="drop")),
    }
    print(pd.DataFrame({name: figures(fit) for name, fit in fits.items()}).fillna("").to_string())
    for free in (["capelin_overlap_half", "cod_overlap_half"], ["feeding_half"], ["weight_exponent"], ["survey_scale"]):
        fit = bf.fit(model, free=free)
        print(
            f"\nconverged {fit.converged}, nll lower by {fits['default'].nll - fit.nll:.2f}\n{fit.summary().loc[free]}"
        )
    maturation = bf.fit(bf.Maturation(data, years=(1972, 2010)))
    print(f"\nmaturation: nll {maturation.nll:.5f}\n{maturation.summary().to_string(float_format='{:.7g}'.format)}")


if __name__ == "__main__":
    main()
