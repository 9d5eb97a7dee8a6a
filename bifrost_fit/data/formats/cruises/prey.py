"""From the prey of NMD Biotic, by their numbers in ITIS, to the grams of each kind of food in each stomach."""

import numpy as np
import pandas as pd

_KINDS = {
    "capelin": (162035, 162034),
    "cod": (164712,),
    "polar_cod": (164706,),
    "herring": (161722, 161721, 161700, 161727, 551209),
    "shrimp": (96106, 96965, 96966, 96967),
    "krill": range(95496, 95599),
    "some smelt": (162028,),
    "some codfish": (164665, 164701, 164710),
    "some fish": (161105, 161061, 161030),
    "other codfish": range(164702, 164790),
    "other fish": range(159700, 173420),
}
"""A prey is of the first kind that has its number. The rest are other food."""
COLUMNS = ("capelin", "cod", "other", "herring", "krill", "polar_cod", "shrimp")
_CANDIDATES = {
    "some smelt": ["capelin"],
    "some codfish": ["cod", "polar_cod", "other codfish"],
    "some fish": ["capelin", "herring", "cod", "polar_cod", "other codfish", "other fish"],
}
"""What each kind of unidentified fish may be. Capelin are the only smelt of the open Barents Sea."""
_LENGTH_CLASSES = (30, 50, 70)
"""The limits between classes of cod that eat alike, in cm."""


def kind_of(number: float) -> str:
    """Return the kind of a prey. One with no number is other food."""
    return next((kind for kind, numbers in _KINDS.items() if number == number and int(number) in numbers), "other")


def shared_out(grams: pd.DataFrame, date: pd.Series, length_cm: pd.Series, notes: list[str]) -> pd.DataFrame:
    """Return the grams of each of `COLUMNS`, from those of each kind.

    Unidentified fish are shared out as the identified ones are, among cod of that length class in that quarter. If
    those ate no such fish, cod of all lengths decide. If none did, the unidentified fish are other food.
    """
    grams = grams.reindex(columns=[*_KINDS, "other"], fill_value=0.0)
    found, quarter = grams.copy(), [date.dt.year, date.dt.quarter]
    for kind, candidates in _CANDIDATES.items():
        alike, everyone = (
            grams[candidates].groupby(by).transform("sum")
            for by in ([*quarter, np.digitize(length_cm, _LENGTH_CLASSES)], quarter)
        )
        shares = alike.div(alike.sum(axis=1), axis=0).fillna(everyone.div(everyone.sum(axis=1), axis=0))
        shares = shares.fillna(1.0 if len(candidates) == 1 else 0.0)
        found[candidates] += shares.mul(grams[kind], axis=0)
        found["other"] += grams[kind] * (shares.sum(axis=1) == 0)
    found["other"] += found["other codfish"] + found["other fish"]
    if unidentified := grams[list(_CANDIDATES)].to_numpy().sum():
        added = (found - grams).sum() / 1000
        notes.append(
            f"{unidentified / 1000:.3g} kg of unidentified fish are assumed to be like the identified ones, in cod of "
            f"that size in that quarter. That adds {added['capelin']:.3g} kg to the "
            f"{grams['capelin'].sum() / 1000:.3g} kg of capelin, and {added['cod']:.3g} kg to the "
            f"{grams['cod'].sum() / 1000:.3g} kg of cod."
        )
    identified = (grams["capelin"] / found["capelin"]).fillna(1.0)
    return found[list(COLUMNS)].add_suffix("_g").assign(capelin_identified=identified)
