"""Prints the figures in the manual: the public fit, and how it moves with its assumptions."""

import pandas as pd

import bifrost_fit as bf


def row(fit: bf.Fit) -> dict[str, float]:
    stock = fit.history().set_index(["quantity", "year"])["value"]
    return {
        "converged": fit.converged,
        **fit.estimates,
        "pups 2013": stock["seal_pups", 2013],
        "total 2019": stock["seal_total", 2019],
        "chi squared": (fit.residuals()["residual"] ** 2).sum(),
    }


def main() -> None:
    data = bf.datasets.harp_seal()
    model, fecundity = bf.HarpSeal(data), data["seal_fecundity"]
    fecundity.loc[fecundity["year"] == 2018, "fecundity"] = 0.86
    fits = {
        "default": bf.fit(model),
        "fecundity 0.86 in 2018": bf.fit(bf.HarpSeal(data.replace(seal_fecundity=fecundity))),
        "prior of 2 million": bf.fit(model, priors={"initial_adults": "normal(2e6, 2e5)"}),
        "lognormal": bf.fit(bf.HarpSeal(data, errors="lognormal")),
        "surveys to 2003": bf.fit(bf.HarpSeal(data.replace(seal_pup_survey=data.until(2003)["seal_pup_survey"]))),
        "surveys from 2005": bf.fit(bf.HarpSeal(data, years=(2005, 2019))),
    }
    default = fits["default"]
    print(default, default.residuals().to_string(), default.history().query("year == 2019"), sep="\n\n")
    print(pd.DataFrame({name: row(fit) for name, fit in fits.items()}).T.to_string())
    print(default.diagnose(["jitter", "peels", "self_test"]))


if __name__ == "__main__":
    main()
