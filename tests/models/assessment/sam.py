"""What SAM 0.12.0, the R package stockassessment, gives on public data. Its intervals are exp(log ± 2 se)."""

from math import log
from typing import NamedTuple


class Row(NamedTuple):
    folder: str
    configuration: str | None
    parameters: int
    nll: float
    ssb: float
    lower: float
    upper: float

    @property
    def log_se(self):
        return log(self.upper / self.lower) / 4


ROWS = (
    Row("cod-lowestoft", "conf.cfg", 78, 1306.72232, 552_219, 418_582, 728_522),
    Row("cod-lowestoft", None, 55, 1782.62902, 751_861, 601_542, 939_742),
    Row("herring-lowestoft", None, 27, 900.93768, 4453, 2792, 7101),
    Row("herring-lowestoft", "conf05CorObs.cfg", 36, 685.67328, 3071, 2303, 4094),
    Row("sam-tests/north-sea-cod", "conf.cfg", 34, 145.51668, 147_243, 118_238, 183_364),
    Row("sam-tests/north-sea-herring", "conf.cfg", 17, 580.00003, 2_075_794, 1_549_290, 2_781_223),
    Row("sam-tests/arctic-haddock", "conf.cfg", 35, 977.55768, 187_293, 144_704, 242_418),
)
COD_FORECAST = {
    ("fbar", 2015): (0.396, 0.311, 0.505),
    ("fbar", 2016): (0.31, 0.230, 0.417),
    ("fbar", 2017): (0.31, 0.220, 0.438),
    ("ssb", 2015): (149_368, 120_739, 186_503),
    ("ssb", 2016): (171_004, 130_767, 223_928),
    ("ssb", 2017): (199_258, 145_433, 271_481),
    ("catch", 2015): (55_312,),
    ("catch", 2016): (50_047, 36_934, 69_724),
    ("catch", 2017): (53_971, 37_825, 79_334),
    ("landings", 2015): (41_444,),
    ("landings", 2016): (39_749,),
    ("landings", 2017): (44_212,),
}
"""The median and the 95% interval of its forecast of the North Sea cod at F = 0.31."""
SAITHE_SETTINGS = {
    "blim": 106_000,
    "fbar_ages": (3, 6),
    "curves": ["ricker", "hockey_stick"],
    "biology_years": (2004, 2013),
    "selection_years": (2004, 2013),
    "f_sigma": 0.24,
    "f_autocorrelation": 0.42,
}
"""Those of the run of EqSim that we compare with."""


def last_ssb(fit):
    """It, and the standard error of its logarithm."""
    last = fit.history().query("quantity == 'ssb'").iloc[-1]
    return last["value"], last["se"] / last["value"]
