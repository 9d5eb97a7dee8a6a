"""Checks that span the rows or columns of one table.

A rule takes the parsed table and returns it, perhaps tidied. Its key is sound. Elsewhere a blank is NaN, and a cell
that has been reported already is infinite.
"""

import numpy as np
import pandas as pd

from bifrost_fit.data.problems import Report, cells, spans

SEAL_AGES = range(1, 21)
BIOMASS_AGE = -1
"""Marks a survey index of biomass, as it does in Lowestoft files."""
REGIONS = [f"region_{number}" for number in range(1, 9)]
_FIRST_ASSESSED_COD_AGE = 3
_BY_AGE = ("year", "age")
_ASSESSED = ["number_billions", "maturity", "f", "m"]


def survey(frame: pd.DataFrame, report: Report) -> pd.DataFrame:
    """Fish need a weight, replicates need their survey, and lengths are midpoints."""
    weightless = ~(frame["weight_g"] > 0)
    remedy = "Give the mean weight of the length group, in grams."
    report.rows(frame, weightless & (frame["number_billions"] > 0), "weight_g", "There are fish but no weight.", remedy)
    if "replicate" in frame and (orphans := set(frame["year"]) - set(frame["year"][frame["replicate"] == 0])):
        report.warn(
            f"There are replicates but no survey estimate in {spans(orphans)}.",
            "Add the survey's own estimate as replicate 0.",
            column="replicate",
        )
    lengths = np.unique(frame["length_cm"])
    width = np.diff(lengths).min() if len(lengths) > 5 else 0
    if width in (0.5, 1) and not (lengths % width).any():
        report.warn(
            f"The lengths look like the limits of {width:g} cm groups, not their midpoints.",
            f"If they are lower limits, add {width / 2:g}.",
            column="length_cm",
        )
    return frame.assign(weight_g=frame["weight_g"].fillna(0.0))


def survey_by_age(frame: pd.DataFrame, report: Report) -> pd.DataFrame:
    """The two biomasses are the whole year's. They stand in one of its rows, or alike in several."""
    first = ~frame.duplicated("year")
    for name in ("total_biomass_kt", "maturing_biomass_kt"):
        stated = frame[name].replace(np.inf, np.nan).groupby(frame["year"])
        remedy = "Give the biomass of all ages together, in one row of the year or in all."
        report.rows(frame, first & (stated.transform("nunique") > 1), name, "It differs within a year.", remedy)
        absent = frame[name].groupby(frame["year"]).transform("count") == 0
        report.rows(frame, first & absent, name, "The year has none.", remedy)
        frame = frame.assign(**{name: stated.transform("max")})
    too_large = first & (frame["maturing_biomass_kt"] >= frame["total_biomass_kt"])
    remedy = "Give the part that is 14 cm or longer, in the same unit."
    report.rows(frame, too_large, "maturing_biomass_kt", "It is not below the total biomass.", remedy)
    return frame


def landings(frame: pd.DataFrame, report: Report) -> pd.DataFrame:
    """A year is either split by season or not."""
    report.rows(
        frame,
        (frame["season"] == "annual") & frame.duplicated("year", keep=False),
        "season",
        lambda row: f"{row['year']:.0f} has both an annual and a seasonal catch, which would be counted twice.",
        "Keep either the annual row or the seasonal rows.",
    )
    return frame


def cod(frame: pd.DataFrame, report: Report) -> pd.DataFrame:
    """Cod younger than 3 are modelled, so their rows carry only a weight and a Svalbard share."""
    young = frame["age"] < _FIRST_ASSESSED_COD_AGE
    if (frame.loc[young, _ASSESSED] > 0).to_numpy().any():
        report.warn(
            "Numbers, maturity, f and m of cod younger than 3 are left out, because those ages are modelled.",
            "Leave these cells blank.",
        )
        frame = frame.copy()
    frame.loc[young, _ASSESSED] = np.nan
    return stock(frame, report, _FIRST_ASSESSED_COD_AGE)


def stock(frame: pd.DataFrame, report: Report, first_age: int = 0) -> pd.DataFrame:
    """An assessment holds every age in every year, and every value. An unfinished last year is left out."""
    frame = _without_unfinished_year(frame, report, first_age)
    assessed = frame["age"] >= first_age
    if not assessed.any():
        report.error(f"There are no ages of {first_age} or more.", "Add the assessed ages.", column="age")
        return frame
    none = frame["number_billions"] == 0
    frame = frame.assign(weight_kg=frame["weight_kg"].mask(none & frame["weight_kg"].isna(), 0.0))
    for name in frame.columns.drop(["year", "age", "_file", "_row"]):
        needed = assessed | (name == "weight_kg")
        needed &= ~(none | (frame["f"] == 0)) | (name != "catch_weight_kg")
        report.blanks(frame, needed & frame[name].isna(), name, _BY_AGE, "Give the value.")
    report.rows(
        frame,
        (frame["weight_kg"] == 0) & (frame["number_billions"] > 0) & (frame["maturity"] > 0),
        "weight_kg",
        "There are mature fish but their weight is 0.",
        "Give their mean weight.",
    )
    years, ages = frame["year"].to_numpy(), frame["age"].to_numpy()
    expected = np.arange(ages[assessed].min(), ages.max() + 1)
    for year in np.unique(years):
        if len(absent := np.setdiff1d(expected, ages[years == year])):
            report.error(
                f"{year:.0f} lacks age {spans(absent)}.",
                f"Give ages {spans(expected)} in every year; the oldest is the plus group.",
                column="age",
            )
    return frame


def _without_unfinished_year(frame: pd.DataFrame, report: Report, first_age: int) -> pd.DataFrame:
    """Assessments end with a year that has numbers on 1 January but no mortality yet."""
    year = frame["year"].max()
    last = frame[(frame["year"] == year) & (frame["age"] >= first_age)]
    if year == frame["year"].min() or last.empty or not (last["f"].isna().all() or last["m"].isna().all()):
        return frame
    report.warn(
        f"The last year, {year:.0f}, is left out because it lacks f or m.", "To use it, fill in assumed values."
    )
    return frame[frame["year"] < year]


def catch_at_age(frame: pd.DataFrame, report: Report) -> pd.DataFrame:
    """Where nothing was caught there is no weight. A catch may be unknown, which not every model can bear."""
    if (unknown := frame["number_billions"].isna()).any():
        message = f"The catch is missing for {cells(frame[unknown], _BY_AGE)}."
        report.warn(message, "Write 0 where there was none.", column="number_billions")
    if (unweighed := (frame["number_billions"] > 0) & ~(frame["catch_weight_kg"] > 0)).any():
        message = f"There is a catch but no weight for {cells(frame[unweighed], _BY_AGE)}."
        report.warn(message, "Give it if it is known; until then the mean at age stands in.", column="catch_weight_kg")
    return frame


def biology(frame: pd.DataFrame, report: Report) -> pd.DataFrame:
    """Its files may cover different years. Those that all cover are kept, and they need every value."""
    values = frame.drop(columns=["year", "age", "_file", "_row"])
    covered = values.notna().groupby(frame["year"]).any()
    shared = covered.index[covered.all(axis=1)]
    if len(shared) and (outside := ~frame["year"].between(shared.min(), shared.max())).any():
        lacking = ", ".join(covered.columns[~covered.loc[frame["year"][outside].unique()].all()])
        message = f"The rows of {spans(frame['year'][outside])} are left out, because they lack {lacking}."
        report.warn(message, "To use them, give every quantity for those years.")
        frame = frame[~outside]
    for name in values:
        report.blanks(frame, frame[name].isna(), name, _BY_AGE, "Give the value.")
    if (weightless := (frame["weight_kg"] == 0) & (frame["maturity"] > 0)).any():
        message = f"Mature fish weigh 0 for {cells(frame[weightless], _BY_AGE)}."
        report.warn(message, "Give their mean weight, unless there were none.", column="weight_kg")
    return frame


def fleets(frame: pd.DataFrame, report: Report) -> pd.DataFrame:
    """A fleet is by age or of biomass. It has at most one plus group, which is its oldest age in every year."""
    ages = frame.groupby("fleet")["age"]
    mixed = (frame["age"] == BIOMASS_AGE) & (ages.transform("max") > BIOMASS_AGE)
    message = f"Age {BIOMASS_AGE} marks an index of biomass, but this fleet has ages too."
    report.rows(frame, mixed, "age", message, "Give the age, or give the index of biomass a fleet of its own.")
    if "plus_group" not in frame or not (marked := frame["plus_group"] == 1).any():
        return frame.drop(columns="plus_group", errors="ignore")
    oldest = ages.transform("max")
    report.rows(
        frame.assign(oldest=oldest),
        marked & (frame["age"] < oldest),
        "age",
        lambda row: f"{row['age']:.0f}+ is a plus group, but the ages of this fleet run to {row['oldest']:.0f}.",
        "Add the older ages to it in every year, or give the years with more ages a fleet of their own.",
    )
    plus = (frame["age"] == oldest) & marked.groupby(frame["fleet"]).transform("any")
    if (unmarked := plus & ~marked).any() and not report.errors:
        place = cells(frame[unmarked], ("year", "fleet"))
        message = f"The oldest age is a plus group in other years, and is taken as one for {place}."
        report.warn(message, "Mark it in every year, or give those years a fleet of their own.", column="age")
    return frame.assign(plus_group=plus.astype(float))


def temperature(frame: pd.DataFrame, report: Report) -> pd.DataFrame:
    """Only the first and last year may lack months unremarked."""
    months = frame["year"].value_counts().sort_index().iloc[1:-1]
    if len(short := months.index[months < 12]):
        report.warn(f"Some months are missing in {spans(short)}.", "Add them if they are known.", column="month")
    return frame


def maturity_flag(frame: pd.DataFrame, report: Report) -> pd.DataFrame:
    """``mature`` is a flag, not a share."""
    if "mature" in frame:
        share = (frame["mature"] > 0) & (frame["mature"] < 1)
        report.rows(frame, share, "mature", "This is a flag, not a share.", "Write 0, 1 or nothing.")
    return frame


def period(frame: pd.DataFrame, report: Report) -> pd.DataFrame:
    """A period runs forwards."""
    backwards = frame["last_year"] < frame["first_year"]
    report.rows(frame, backwards, "last_year", "The period ends before it starts.", "Swap or correct the years.")
    return frame


def pup_surveys(frame: pd.DataFrame, report: Report) -> pd.DataFrame:
    """Each survey counts all the pups, so two of one year are told apart, and never added together."""
    repeated = frame.duplicated([name for name in ("year", "survey") if name in frame])
    remedy = "Delete the row if it is a copy. Otherwise give each survey of the year its own label in column survey."
    report.rows(frame, repeated, "year", lambda row: f"{row['year']:.0f} has this survey already.", remedy)
    return frame


def ogives(frame: pd.DataFrame, report: Report) -> pd.DataFrame:
    """Each period has one whole ogive, with some mature seals, and no year is in two periods."""
    reached = -np.inf
    for (first, last), rows in frame.groupby(["first_year", "last_year"]):
        name = f"The ogive of {first:.0f}-{last:.0f}"
        if absent := set(SEAL_AGES) - set(rows["age"]):
            report.error(f"{name} lacks age {spans(absent)}.", f"Give ages {spans(SEAL_AGES)}.", column="age")
        elif (rows["maturity"] == 0).all():
            report.error(f"{name} has no mature seals.", "Give the share mature at each age.", column="maturity")
        if first <= reached:
            report.error(f"{name} overlaps an earlier one.", "Keep each year in one period.", column="first_year")
        reached = max(reached, last)
    return period(frame, report)


def distribution(frame: pd.DataFrame, report: Report) -> pd.DataFrame:
    """All of a group is somewhere. Mammals are not split by stage or age."""
    total = frame[REGIONS].sum(axis=1, skipna=False)
    astray = np.isfinite(total) & ((total - 1).abs() > 0.0101)
    report.rows(frame, astray, REGIONS[0], "The shares of the regions do not add up to 1.", "Correct the row.")
    split = frame["species"].isin(["minke", "seal"]) & ((frame["mature"] != 0) | (frame["from_age"] != 1))
    remedy = "Give one row a month, with mature = 0 and from_age = 1."
    report.rows(frame, split, "species", "Whales and seals have one distribution for all their ages.", remedy)
    return frame


def stomachs(frame: pd.DataFrame, report: Report) -> pd.DataFrame:
    """Two cod can be alike, but not many; and a cod outweighs its meal."""
    if "small_capelin_g" in frame:
        excess = np.isfinite(frame["small_capelin_g"]) & (frame["small_capelin_g"] > frame["capelin_g"])
        remedy = "Give all capelin in capelin_g, and the part of it that is under 10 cm here."
        report.rows(frame, excess, "small_capelin_g", "There is more small capelin than capelin.", remedy)
    meal = sum(frame[name] for name in frame if name.endswith("_g") and name != "small_capelin_g")
    if count := int((np.isfinite(meal) & (meal > 1000 * frame["weight_kg"])).sum()):
        report.warn(
            f"{count} of the stomachs hold more than the cod weighs.",
            "Check that prey are in grams and cod in kilograms.",
            column="weight_kg",
        )
    fed = pd.DataFrame({"meal": meal, **{name: frame[name] for name in ("date", "length_cm", "weight_kg")}})[meal > 0]
    if (count := int(fed.duplicated().sum())) > max(5, len(fed) // 10):
        report.warn(
            f"{count} cod with food repeat another in date, length, weight and stomach content.",
            "Check that no rows were added twice.",
        )
    if "flaw" in frame:
        frame = frame.assign(flaw=frame["flaw"].fillna("sound"))
    return maturity_flag(frame, report)


def trials(frame: pd.DataFrame, report: Report) -> pd.DataFrame:
    """A meal may swell a little in the stomach, but does not double."""
    grown = np.isfinite(frame["left_g"]) & (frame["left_g"] > 2 * frame["meal_g"])
    report.rows(frame, grown, "left_g", "More than twice the meal is left.", "Give both in grams, not in per cent.")
    return frame
