"""The numbers of the harvest rules in force in the Barents Sea, and the limits that ICES judges them by, in Mt.

The cod's rule is that of the Joint Norwegian–Russian Fisheries Commission from 2016. Its floor under F dates from 2009,
and we could not confirm that it still holds. The herring's is the coastal states', with ICES's reference points from
2025. The capelin's is the method of Gjøsæter, Bogstad and Tjelmeland (2002).
"""

BLIM = {"capelin": 0.068, "cod": 0.22, "herring": 2.286}
ESCAPEMENT = 0.2
"""The capelin that a fishery should leave to spawn. It is a target, and lies well above Blim."""
SURVEY_CV, PREDATOR_CV = 0.2, 0.3
"""The errors that the official method assumes for the capelin and for the cod, for each age on its own."""

IN_FORCE: dict[str, dict[str, float]] = {
    "cod": {
        "f": 0.4,
        "trigger": 0.46,
        "high_f": 0.6,
        "high_from": 0.92,
        "high_ssb": 1.38,
        "forecast_years": 3,
        "max_change": 0.2,
        "floor_f": 0.3,
        "lag": 1,
    },
    "herring": {
        "f": 0.14,
        "trigger": 3.177,
        "low_f": 0.05,
        "low_ssb": BLIM["herring"],
        "max_decrease": 0.2,
        "max_increase": 0.25,
        "lag": 1,
    },
    "capelin": {
        "target": ESCAPEMENT,
        "probability": 0.95,
        "official": True,
        "survey_cv": SURVEY_CV,
        "predator_cv": PREDATOR_CV,
    },
}
PER_MT = {"t": 1e6, "kt": 1e3, "Mt": 1.0}
