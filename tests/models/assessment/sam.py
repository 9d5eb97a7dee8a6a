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


def last_ssb(fit):
    """It, and the standard error of its logarithm."""
    last = fit.history().query("quantity == 'ssb'").iloc[-1]
    return last["value"], last["se"] / last["value"]
