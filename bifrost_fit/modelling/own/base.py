"""What a user's own model is, with its code or without."""

from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import pandas as pd

from bifrost_fit.core.errors import FunctionLost, Notice
from bifrost_fit.data.own import OwnData
from bifrost_fit.modelling.parameters import Parameter, Parameters
from bifrost_fit.modelling.protocol import Cells, Series, span_of

OWN_MODELS = ("custom", "state_space")
NO_STATES = "Write it as a StateSpace, with a fishery"


def needs_the_code(what: str) -> str:
    """Return the message for a study of a saved fit that would have to run a user's function."""
    return (
        f"This needs {what}, and a saved fit holds no code. "
        "Open it with load(path, model=model), or give the command its specification with --spec."
    )


class OwnModel:
    """This base class has everything that a saved fit holds of a user's own model."""

    name: Any
    data: OwnData
    years: tuple[int, int]
    replicate: int
    parameters: Parameters
    cells: dict[str, Cells]
    series: dict[str, Series]
    _settings: dict[str, Any]

    @property
    def _random(self) -> list[str]:
        """The names of the random parameters."""
        return list(self._settings.get("random", ()))

    def settings(self) -> dict[str, Any]:
        """Return the function's name, the digest of what it computes, and what each term is a probability of."""
        return self._settings | {"terms": dict(self._settings["terms"])}

    def review_residuals(self, residuals: pd.DataFrame) -> list[Notice]:
        """Return no warnings, since nothing is known of how far a user's observations may stray."""
        return []

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self._settings['function']}, {span_of(self)}; terms: {', '.join(self.cells)}>"


class WithoutCode(OwnModel):
    """This is the model of a saved fit. It labels the stored results, and refuses all that would need the function."""

    def __init__(
        self,
        stated: Mapping[str, Any],
        data: OwnData,
        table: Sequence[Parameter],
        replicate: int,
        residuals: pd.DataFrame,
        history: pd.DataFrame,
    ) -> None:
        self.data, self.parameters, self.replicate = data, Parameters(table), replicate
        self.name, self.years, self._settings = stated["model"], tuple(stated["years"]), stated["options"]
        self.notices: list[Notice] = []
        self.no_projection = NO_STATES if self.name == "custom" else ""
        self.cells = {
            str(name): Cells(str(name), rows["unit"].iloc[0], {})
            for name, rows in residuals.groupby("term", sort=False)
        }
        self.series = {}
        for name, rows in history.groupby("quantity", sort=False):
            year = rows["year"].to_numpy()
            self.series[str(name)] = Series(str(name), rows["unit"].iloc[0], year, year == year, None)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise FunctionLost(needs_the_code(f"the model's function, {self._settings['function']}"))

    no_forecast = ""
    kernel = arrays = property(_refuse)
    derive = current = one_stock = _refuse
