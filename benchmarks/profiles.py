"""A profile of 25 points of Bifrost on the public Barents Sea data, once its programs are compiled.

The files are downloaded unless BIFROST_SOURCES names a copy. Exits with 1 if a target is missed.
"""

import sys
import time

import bifrost_fit as bf

POINTS, SECONDS = 25, 15.0
NAMES = ("max_consumption", "length_at_maturity", "other_food", "capelin_ssb:1990")


def main() -> int:
    """Time each profile, and print it beside the target."""
    fit, missed = bf.fit(bf.Bifrost(bf.datasets.barents(), years=(1972, 2014))), False
    for name in NAMES:
        began = time.perf_counter()
        profile = fit.profile(name, points=POINTS)
        seconds, points = time.perf_counter() - began, int(profile.details()["converged"].sum())
        met = seconds <= SECONDS and points >= POINTS and profile.ends == ("closed", "closed")
        missed |= not met
        verdict = "met" if met else "MISSED"
        print(f"{name:<20}{points:>3} points {seconds:6.2f} s   target: {POINTS} in {SECONDS:g} s   {verdict}")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
