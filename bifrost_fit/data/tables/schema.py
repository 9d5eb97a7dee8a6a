"""What each table holds. A new table is one entry in ``TABLES``."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import pandas as pd

from bifrost_fit.data.problems import Report
from bifrost_fit.data.tables import rules

BAD = float("inf")
"""The value of a cell whose fault has been reported."""
MAX_AGE = 50
MAX_REPLICATE = 10_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 500
FIRST_YEAR, LAST_YEAR = 1900, 2200


def fold(name: object) -> str:
    """A name without its case, spacing and punctuation, so that ``Weight (kg)`` equals ``weight_kg``."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(name)).casefold())


@dataclass(frozen=True)
class Column:
    """One column. Values outside ``low``–``high`` are errors; a median outside ``usual`` is a warning."""

    name: str
    kind: Literal["number", "integer", "word", "label", "date"] = "number"
    low: float = 0.0
    high: float = 1e9
    usual: tuple[float, float] | None = None
    optional: bool = False  # the column may be absent
    blank: bool = False  # a cell may be empty
    default: float | None = None  # what an empty cell means
    positive: bool = False
    amount: bool = False  # 0 means that there was none, and rows can be added together
    steady: float = 0.0  # a year that stands this many times apart from all others suggests a change of unit
    plus: Literal["no", "oldest", "high", "marked", "alone"] = "no"
    """Which age may be written like 5+: the oldest; the highest allowed; the oldest of a fleet, which the column
    plus_group then marks; or the oldest, with a warning that it is read as that age alone."""
    dispensable: bool = False  # its row may be left out; the table sets this
    aliases: tuple[str, ...] = ()
    units: Mapping[str, float] = field(default_factory=dict)  # other names, and how many of their unit make ours
    words: Mapping[str, int] = field(default_factory=dict)  # folded spelling -> number, or index into choices
    choices: tuple[str, ...] = ()

    def if_unknown(self) -> str:
        """What to do about a cell that has no value. The checks accept each way that this offers."""
        ways = ["Give the value" + " (0 if there was none)" * self.amount]
        ways += ["leave it blank"] if self.blank and self.dispensable else ["delete the row"] * self.dispensable
        return ", or ".join(ways) + " if it is unknown" * (len(ways) > 1) + "."


@dataclass(frozen=True)
class Table:
    """One table: its columns in order, the key that sorts it, and the rule that spans its rows."""

    name: str
    key: tuple[str, ...]
    columns: tuple[Column, ...]
    time: str = "year"  # the column that dates a row; empty for a table that holds in all years
    unique: bool = True
    yearly: bool = True  # a gap in the years is worth a warning
    at_sea: bool = True  # its years should overlap those of the other tables
    closes: bool = False  # it is of a fishery that may close, so a year of nothing is no slip
    whole: bool = False  # a row that is left out would be refused, or taken for 0
    rule: Callable[[pd.DataFrame, Report], pd.DataFrame] | None = None

    def __post_init__(self) -> None:
        columns = (
            replace(x, dispensable=not (self.whole or self.closes) and x.name not in self.key) for x in self.columns
        )
        object.__setattr__(self, "columns", tuple(columns))

    def __getitem__(self, name: str) -> Column:
        return next(column for column in self.columns if column.name == name)

    def spellings(self) -> dict[str, tuple[Column, float]]:
        """Each accepted heading, folded, with its column and the divisor that gives the column's unit."""
        return {
            fold(name): (column, divisor)
            for column in self.columns
            for name, divisor in {**dict.fromkeys((column.name, *column.aliases), 1.0), **column.units}.items()
        }


def _spelled(*groups: str, start: int = 0) -> dict[str, int]:
    return {fold(word): index for index, group in enumerate(groups, start) for word in group.split()}


def _word(name: str, *groups: str, optional: bool = False, aliases: tuple[str, ...] = ()) -> Column:
    choices = tuple(group.split()[0] for group in groups)
    return Column(name, "word", optional=optional, aliases=aliases, words=_spelled(*groups), choices=choices)


def _billions(high: float, usual: tuple[float, float], steady: float = 10) -> Column:
    units = {"number_millions": 1e3, "number_thousands": 1e6}
    return Column("number_billions", high=high, usual=usual, units=units, steady=steady, amount=True)


def _age(name: str, low: int = 0, plus: Literal["oldest", "marked", "alone"] = "oldest") -> Column:
    return Column(name, "integer", low, MAX_AGE, plus=plus, aliases=("age", "alder", "возраст"))


def _biomass(name: str) -> Column:
    units = {f"{name}_t": 1e3, f"{name}_tonnes": 1e3, f"{name}_mt": 1e-3}
    return Column(f"{name}_kt", high=2e4, usual=(10, 1e4), steady=10, blank=True, positive=True, units=units)


def _seals(name: str, usual: tuple[float, float] | None = None, positive: bool = False) -> Column:
    units = {f"{name}_thousands": 1e-3}
    return Column(name, high=1e8, usual=usual, positive=positive, amount=not positive, units=units)


def _stock(numbers: Column, heaviest: float, usual: tuple[float, float]) -> tuple[Column, ...]:
    weight = Column("weight_kg", high=heaviest, usual=usual, steady=3, units={"weight_g": 1e3})
    return (
        YEAR,
        _age("age"),
        replace(numbers, blank=True),
        replace(weight, blank=True),
        Column("maturity", high=1, blank=True),
        Column("f", high=20, usual=(0.001, 2), steady=20, blank=True),
        Column("m", high=20, usual=(0.05, 2), steady=5, blank=True),
        replace(weight, name="catch_weight_kg", optional=True, blank=True, units={"catch_weight_g": 1e3}),
    )


MONTHS = _spelled(
    "jan january januar янв январь января",
    "feb february februar фев февр февраль февраля",
    "mar march mars мар март марта",
    "apr april апр апрель апреля",
    "may mai май мая",
    "jun june juni июн июнь июня",
    "jul july juli июл июль июля",
    "aug august авг август августа",
    "sep sept september сен сент сентябрь сентября",
    "oct october okt oktober окт октябрь октября",
    "nov november ноя нояб ноябрь ноября",
    "dec december des desember дек декабрь декабря",
    start=1,
)

YEAR = Column("year", "integer", FIRST_YEAR, LAST_YEAR, aliases=("år", "aar", "год"))
_PERIOD = (replace(YEAR, name="first_year", aliases=()), replace(YEAR, name="last_year", aliases=()))
_MONTH = Column("month", "integer", 1, 12, aliases=("måned", "месяц"), words=MONTHS)
_QUARTERS = _spelled("q1 k1 i", "q2 k2 ii", "q3 k3 iii", "q4 k4 iv", start=1)
_CAPELIN_AGE = replace(_age("age", 1), high=5, plus="high")
_YES = _spelled("false no nei нет", "true yes ja да")
_REPLICATE = Column("replicate", "integer", 0, MAX_REPLICATE, optional=True, default=0)
_AREA = Column("area", "integer", 0, 1_000_000, aliases=("område", "район"))
_MATURE = Column(
    "mature", high=1, optional=True, blank=True, words=_spelled("false no nei нет immature", "true yes ja да mature")
)
_TEMPERATURE = Column("temperature_c", low=-3, high=25, usual=(0.5, 10), steady=4)
_SD = Column("sd_kg", high=200, optional=True, blank=True, units={"sd_g": 1e3})
_EATEN = Column("kg_per_cod", high=200, usual=(0.002, 20), steady=100, amount=True, units={"g_per_cod": 1e3})
_SEX = _word(
    "sex",
    "female females f hunn hunner ho hokjønn самка самки ж",
    "male males m hann hanner hankjønn самец самцы м",
    optional=True,
    aliases=("kjønn", "пол"),
)
_SEASON = _word(
    "season",
    "annual year år årlig год",
    "autumn fall høst haust осень",
    "winter vinter зима",
    aliases=("sesong", "сезон"),
)
_MAIN_PREY = ("capelin lodde мойва", "cod torsk треска", "other annet anna andre прочее прочие другое")
_PREY = _word("prey", *_MAIN_PREY)
_ANY_PREY = _word(
    "prey", *_MAIN_PREY, "herring sild сельдь", "krill криль", "polar_cod polartorsk сайка", "shrimp reke креветка"
)
_QUARTER = Column("quarter", "integer", 1, 4, aliases=("kvartal", "квартал"), words=_QUARTERS)
_DATE = Column("date", "date", aliases=("dato", "дата"))
_POSITION = (
    Column("latitude", low=-90, high=90, usual=(60, 85), optional=True, blank=True, aliases=("lat",)),
    Column("longitude", low=-180, high=180, optional=True, blank=True, aliases=("lon", "long")),
)
_COD_WEIGHT = Column("weight_kg", high=100, usual=(0.01, 20), steady=30, positive=True, units={"weight_g": 1e3})
_WEIGHT_AT_AGE = replace(_COD_WEIGHT, steady=0, positive=False)
_CAPELIN_LENGTH = Column("length_cm", high=30, usual=(7, 20), positive=True, units={"length_mm": 10})
_CAPELIN_WEIGHT = Column("weight_g", high=200, usual=(1, 50), steady=3, blank=True, units={"weight_kg": 1e-3})
_LANDED = Column(
    "catch_kt", high=2e4, usual=(3, 4000), steady=100, amount=True, units={"catch_t": 1e3, "catch_tonnes": 1e3}
)
_PLUS_GROUP = Column("plus_group", "integer", 0, 1, optional=True, default=0, words=_YES)
_ANY_WEIGHT = Column("weight", high=1e7, blank=True)
_MULTSPEC_AREA = replace(_AREA, low=1, high=7)


def _assessment_inputs(
    stock: str, caught: Column, weight: Column, more_biology: tuple[Column, ...] = ()
) -> tuple[Table, Table, Table]:
    """Return the tables of a named stock's catch, biology and surveys."""
    catch = (
        YEAR,
        _age("age"),
        replace(caught, blank=True),
        replace(weight, name="catch_weight_kg", blank=True, units={"catch_weight_g": 1e3}),
    )
    biology = (
        YEAR,
        _age("age"),
        replace(weight, blank=True),
        Column("maturity", high=1, blank=True),
        Column("m", high=5, usual=(0.05, 2), optional=True, blank=True),
        *more_biology,
    )
    survey = (
        YEAR,
        Column("fleet", "label"),
        _age("age", rules.BIOMASS_AGE, "marked"),
        Column("abundance", high=1e15),
        Column("time_of_year", high=1),
        _PLUS_GROUP,
    )
    return (
        Table(f"{stock}_catch", ("year", "age"), catch, whole=True, rule=rules.catch_at_age),
        Table(f"{stock}_biology", ("year", "age"), biology, whole=True, rule=rules.biology),
        Table(f"{stock}_survey", ("year", "fleet", "age"), survey, yearly=False, rule=rules.fleets),
    )


_TABLES = (
    Table(
        "capelin_survey",
        ("year", "age", "length_cm", "sex", "replicate"),
        (
            YEAR,
            _CAPELIN_AGE,
            _CAPELIN_LENGTH,
            _billions(1e4, (0.005, 200)),
            _CAPELIN_WEIGHT,
            _SEX,
            _REPLICATE,
        ),
        whole=True,
        rule=rules.survey,
    ),
    Table(
        "capelin_survey_by_age",
        ("year", "age"),
        (YEAR, _CAPELIN_AGE, _billions(1e4, (0.5, 500)), _biomass("total_biomass"), _biomass("maturing_biomass")),
        whole=True,
        rule=rules.survey_by_age,
    ),
    Table(
        "capelin_catch",
        ("year", "month", "age"),
        (YEAR, _MONTH, _CAPELIN_AGE, _billions(1e3, (1e-4, 20), steady=100)),
        closes=True,
    ),
    Table(
        "capelin_landings",
        ("year", "season"),
        (YEAR, _SEASON, _LANDED),
        closes=True,
        rule=rules.landings,
    ),
    Table(
        "cod",
        ("year", "age"),
        (
            *_stock(_billions(200, (1e-4, 2)), 100, (0.2, 20)),
            Column("svalbard_share", high=1, optional=True, blank=True),
        ),
        whole=True,
        rule=rules.cod,
    ),
    Table(
        "herring",
        ("year", "age"),
        _stock(_billions(1e4, (0.005, 200), steady=50), 3, (0.01, 0.6)),
        whole=True,
        rule=rules.stock,
    ),
    Table("temperature", ("year", "month"), (YEAR, _MONTH, _TEMPERATURE), rule=rules.temperature),
    Table(
        "consumption",
        ("year", "quarter", "cod_age", "prey", "mature", "area", "replicate"),
        (
            YEAR,
            _QUARTER,
            _age("cod_age", plus="alone"),
            _PREY,
            _EATEN,
            _MATURE,
            Column("stomachs", high=1e7, optional=True, blank=True),
            _SD,
            replace(_AREA, optional=True),
            _REPLICATE,
        ),
        rule=rules.maturity_flag,
    ),
    Table(
        "cannibalism",
        ("year", "prey_age"),
        (YEAR, _age("prey_age", plus="alone"), _billions(2e3, (1e-3, 20), steady=30)),
    ),
    Table(
        "ration",
        ("first_year", "last_year", "cod_age"),
        (
            *_PERIOD,
            _age("cod_age", plus="alone"),
            replace(_EATEN, usual=(0.1, 40)),
            _SD,
        ),
        time="last_year",
        yearly=False,
        rule=rules.period,
    ),
    Table(
        "stomachs",
        ("date", "area", "station", "length_cm"),
        (
            _DATE,
            _AREA,
            Column("station", "label", aliases=("stasjon", "станция")),
            Column("length_cm", high=200, usual=(10, 120), steady=4, positive=True, units={"length_mm": 10}),
            replace(_COD_WEIGHT, blank=True),
            replace(_TEMPERATURE, blank=True),
            *(Column(f"{prey}_g", high=3e4, usual=(0.2, 1000), steady=100, amount=True) for prey in _PREY.choices),
            replace(_age("age", plus="alone"), optional=True, blank=True),
            _MATURE,
            *_POSITION,
            *(Column(f"{prey}_g", high=3e4, optional=True) for prey in ("small_capelin", *_ANY_PREY.choices[3:])),
            Column("capelin_identified", high=1, optional=True, blank=True),
            replace(_word("flaw", "sound", "everted", "not_weighed", "no_empty_ones", optional=True), blank=True),
        ),
        time="date",
        unique=False,
        yearly=False,
        rule=rules.stomachs,
    ),
    Table(
        "station_temperature",
        ("date", "area"),
        (_DATE, _AREA, _TEMPERATURE, *_POSITION),
        time="date",
        unique=False,
        yearly=False,
    ),
    Table(
        "cod_by_area",
        ("year", "quarter", "area", "age"),
        (
            YEAR,
            replace(_QUARTER, optional=True),
            _AREA,
            replace(_age("age", plus="alone"), optional=True),
            _billions(200, (1e-5, 5), steady=0),
        ),
        yearly=False,
    ),
    Table(
        "evacuation_trials",
        ("year", "prey", "hours"),
        (
            YEAR,
            _ANY_PREY,
            _COD_WEIGHT,
            _TEMPERATURE,
            Column("meal_g", high=3e4, usual=(0.5, 1000), positive=True),
            Column("hours", high=2000, usual=(3, 300)),
            Column("left_g", high=3e4),
        ),
        unique=False,
        yearly=False,
        at_sea=False,
        rule=rules.trials,
    ),
    Table(
        "daily_consumption",
        ("year", "month", "area", "cod_age", "prey", "replicate"),
        (
            YEAR,
            _MONTH,
            _AREA,
            replace(_age("cod_age", plus="alone"), optional=True),
            _PREY,
            Column("g_per_day", high=1e4, usual=(0.05, 200), steady=100, amount=True),
            Column("stomachs", high=1e7, positive=True),
            Column("sd_g_per_day", high=1e4, optional=True, blank=True),
            Column("meal_factor", low=1, high=10, optional=True),
            _REPLICATE,
        ),
        yearly=False,
    ),
    Table(
        "capelin_by_area",
        ("year", "area", "length_cm", "sex", "replicate"),
        (YEAR, _MULTSPEC_AREA, _CAPELIN_LENGTH, _billions(1e4, (0.001, 200)), _CAPELIN_WEIGHT, _SEX, _REPLICATE),
        whole=True,
        rule=rules.survey,
    ),
    Table(
        "maturing_capelin",
        ("year", "area", "maturation"),
        (
            YEAR,
            _MULTSPEC_AREA,
            _word("maturation", "working_group", "capsex", optional=True),
            _billions(1e3, (0.005, 200), steady=50),
            replace(_CAPELIN_WEIGHT, optional=True, blank=False, positive=True),
        ),
    ),
    Table(
        "catch_by_area",
        ("year", "month", "area"),
        (
            YEAR,
            _MONTH,
            _MULTSPEC_AREA,
            _billions(1e3, (1e-4, 20), steady=100),
            Column("maturing_share", high=1, optional=True, blank=True),
        ),
        closes=True,
    ),
    Table("area_temperature", ("year", "month", "area"), (YEAR, _MONTH, _MULTSPEC_AREA, _TEMPERATURE)),
    *_assessment_inputs(
        "cod",
        caught=_billions(5, (1e-4, 0.2), steady=0),
        weight=_WEIGHT_AT_AGE,
        more_biology=(Column("svalbard_share", high=1, optional=True, blank=True),),
    ),
    *_assessment_inputs(
        "herring",
        caught=_billions(100, (1e-3, 2), steady=0),
        weight=replace(_WEIGHT_AT_AGE, high=3, usual=(0.01, 0.6)),
    ),
    Table(
        "annual_consumption",
        ("year",),
        (
            YEAR,
            Column(
                "capelin_kt",
                high=3e4,
                usual=(30, 1e4),
                steady=100,
                positive=True,
                units={"capelin_t": 1e3, "capelin_tonnes": 1e3, "capelin_mt": 1e-3},
            ),
        ),
    ),
    Table(
        "stock_catch",
        ("year", "age"),
        (
            YEAR,
            _age("age"),
            Column("number", high=1e15, amount=True, blank=True),
            replace(_ANY_WEIGHT, name="catch_weight"),
        ),
    ),
    Table(
        "stock_biology",
        ("year", "age"),
        (
            YEAR,
            _age("age"),
            _ANY_WEIGHT,
            Column("maturity", high=1, blank=True),
            Column("m", high=10, blank=True),
            Column("f_before_spawning", high=1, optional=True, blank=True),
            Column("m_before_spawning", high=1, optional=True, blank=True),
        ),
        whole=True,
    ),
    Table(
        "stock_survey",
        ("year", "fleet", "age"),
        (
            YEAR,
            Column("fleet", "label"),
            _age("age", rules.BIOMASS_AGE, "marked"),
            Column("abundance", high=1e15, blank=True),
            Column("time_of_year", high=1),
            _PLUS_GROUP,
            Column("position", "integer", 1, MAX_COLUMNS, optional=True),
        ),
        yearly=False,
        rule=rules.fleets,
    ),
    Table(
        "stock_landings",
        ("year", "age"),
        (
            YEAR,
            _age("age"),
            Column("landed_share", high=1.001, blank=True, optional=True),
            replace(_ANY_WEIGHT, name="landing_weight", optional=True),
        ),
    ),
    Table(
        "observation_weights",
        ("fleet", "year", "age"),
        (
            Column("fleet", "label"),
            YEAR,
            _age("age", rules.BIOMASS_AGE),
            Column("weight", high=1e12, blank=True, positive=True),
        ),
        time="",  # each fleet may have a file of its own, and a weight without an observation does no harm
        yearly=False,
        at_sea=False,
    ),
    Table(
        "seal_catch",
        ("year",),
        (YEAR, _seals("pups", (300, 5e5)), _seals("adults", (100, 5e5))),
        closes=True,
    ),
    Table(
        "seal_pup_survey",
        ("year", "survey"),
        (
            YEAR,
            replace(_seals("pups", (3e3, 3e6), positive=True), steady=10),
            Column("cv", high=2, usual=(0.02, 0.6), positive=True),
            Column("survey", "label", optional=True),
        ),
        unique=False,
        yearly=False,
        rule=rules.pup_surveys,
    ),
    Table(
        "seal_fecundity",
        ("year",),
        (YEAR, Column("fecundity", high=1, usual=(0.2, 1), positive=True)),
        yearly=False,
    ),
    Table(
        "seal_maturity",
        ("first_year", "last_year", "age"),
        (*_PERIOD, replace(_age("age", 1), high=rules.SEAL_AGES[-1]), Column("maturity", high=1)),
        time="last_year",
        yearly=False,
        whole=True,
        rule=rules.ogives,
    ),
    Table(
        "seal_priors",
        ("year",),
        (
            YEAR,
            replace(_seals("initial_adults", (2e4, 2e7)), low=1, amount=False),
            _seals("initial_adults_sd", (2e3, 1e8), positive=True),
            Column("mortality", low=1e-3, high=2, usual=(0.03, 0.3)),
            Column("mortality_sd", high=10, positive=True),
            Column("pup_mortality", low=1e-3, high=2, usual=(0.05, 1)),
            Column("pup_mortality_sd", high=10, positive=True),
        ),
        yearly=False,
        at_sea=False,
    ),
    Table(
        "distribution",
        ("species", "mature", "from_age", "month"),
        (
            _word(
                "species", *_MAIN_PREY[:2], "herring sild сельдь", "minke minke_whale vågehval", "seal harp_seal sel"
            ),
            replace(_MATURE, kind="integer", optional=False, blank=False),
            Column("from_age", "integer", 1, 15),
            _MONTH,
            *(Column(name, high=1) for name in rules.REGIONS),
            replace(_MATURE, name="assumed", words=_YES),
        ),
        time="",
        yearly=False,
        at_sea=False,
        whole=True,
        rule=rules.distribution,
    ),
    Table(
        "minke_whales",
        ("year",),
        (YEAR, Column("animals", high=1e6, usual=(1e4, 3e5), steady=10, units={"animals_thousands": 1e-3})),
        yearly=False,
        at_sea=False,
    ),
)

TABLES = {table.name: table for table in _TABLES}
