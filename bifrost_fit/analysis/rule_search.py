"""The result of a search for harvest rules."""

import json
from dataclasses import dataclass

from bifrost_fit.core.display import FAILS_REPLAY, Display, amount
from bifrost_fit.core.errors import UNLIKE_HISTORY
from bifrost_fit.management.rules import HarvestRule
from bifrost_fit.studies.result import Study

RULE_SEARCH = "rule_search"


@dataclass(frozen=True, eq=False, repr=False)
class RuleSearch(Study):
    """The best rule for each set of weights. Its yields and risks are those on fresh seeds."""

    @property
    def rules(self) -> list[HarvestRule]:
        """One for each row of `summary`, ready for `simulate`."""
        return [HarvestRule(**settings) for settings in json.loads(self.dataset.attrs["rules"])]

    @property
    def rule(self) -> HarvestRule:
        """The first of them. Where no rule meets the limits it is the safest found, and the result is not `trusted`."""
        return self.rules[0]

    def _display(self) -> Display:
        shown, rows = super()._display(), self.summary()
        table = rows.loc[:, ~rows.columns.str.endswith(("_se", "max_risk"))].astype(float).T
        heading = shown.heading + FAILS_REPLAY * any(code == UNLIKE_HISTORY for code, _ in self.warnings)
        return shown._replace(heading=heading, table=table, layout={"float_format": amount})
