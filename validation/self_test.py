"""200 self-test refits of the simulated example, for docs/evidence/barents-sea.md.

Run: python validation/self_test.py
"""

import bifrost_fit as bf
from bifrost_fit.studies.result import Study

SHORT = {"male_length_offset", "sigma_survey"}
"""The parameters whose coverage the docs name as outside 90–99%."""


def self_test() -> Study:
    """With the default seed."""
    return bf.fit(bf.Bifrost(bf.datasets.example())).diagnose(["self_test"], refits=200)["self_test"]


if __name__ == "__main__":
    study = self_test()
    print(f"{study.dataset.attrs['converged']} of {study.dataset.attrs['refits']} refits converged.")
    print(f"Mean coverage: {study.summary()['coverage'].mean():.1%}\n")
    print("| parameter | truth | mean | sd | mean se | on a bound | coverage |\n|---|--:|--:|--:|--:|--:|--:|")
    for row in study.summary().itertuples():
        numbers = " | ".join(f"{value:.3g}" for value in (row.truth, row.mean, row.sd, row.mean_se))
        print(f"| `{row.parameter}` | {numbers} | {row.at_bound:.1%} | {row.coverage:.1%} |")
    print(*(f"\n[{code}] {message}" for code, message in study.warnings))
