"""The `Monitoring` of an assessed stock: its catches and surveys in the years to come."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from bifrost_fit.models.assessment.inputs import gaps
from bifrost_fit.models.assessment.kernel import ALL, BLANK, AssessmentKernel, Shared
from bifrost_fit.models.assessment.options import CATCH
from bifrost_fit.statespace.monitoring import Record
from bifrost_fit.statespace.states import State
from bifrost_fit.statespace.years import Years
from bifrost_fit.stocks.age_structured.fishing import BIOLOGY

MEETING = 0.5
"""The time of year at which an assessment is made. It has that year's earlier surveys, and not its catch."""
IS_OPEN = "is_open"


@dataclass(frozen=True)
class AssessmentMonitoring:
    """Catches are reported in full, whatever scale the catches of some historic years had."""

    kernel: AssessmentKernel
    always_known: tuple[str, ...] = (IS_OPEN,)

    def inputs(self, years: Years) -> dict[str, Any]:
        biology = {name: getattr(years.rows, field) for name, field in BIOLOGY.items()}
        return biology | {IS_OPEN: years.rows.effort > 0}

    def observations(self, years: Years) -> dict[str, np.ndarray]:
        return self.kernel.fleets.by_term(np.where(years.mask[ALL], years.observed[ALL], np.nan))

    def drawn(self, shared: Shared, state: State, year: Years, key: Array) -> dict[str, Array]:
        fleets = self.kernel.fleets
        row = fleets.in_a_coming_year(shared.fleets, year.rows)
        found = fleets.by_term(
            fleets.distribution(shared.fleets, self.kernel.stock.at_age(state, row), row).sample(key)
        )
        return found | {CATCH: jnp.where(row.effort > 0, found[CATCH], jnp.nan)}

    def at_hand(self, year: Years, lag: int) -> Collection[str]:
        times = zip(self.kernel.fleets.members, year.rows.time, strict=True)
        return [fleet.term for fleet, time in times if fleet.term != CATCH and (time < MEETING or lag == 0)]

    def written(self, year: Years, record: Record) -> Years:
        unseen = np.full(len(self.kernel.ages), np.nan)
        values = np.array([record.observed.get(fleet.term, unseen) for fleet in self.kernel.fleets.members])
        mask = values > 0
        rows = year.rows._replace(
            **{field: record.inputs[name] for name, field in BIOLOGY.items() if name in record.inputs},
            effort=float(record.inputs.get(IS_OPEN, True)),
            gap=gaps(mask),
            scale=np.zeros_like(year.rows.scale),
        )
        if rows.extra_sigma is not None:
            rows = rows._replace(extra_sigma=np.zeros_like(rows.extra_sigma))
        masks = {ALL: mask, BLANK: np.zeros_like(mask)}
        return year._replace(rows=rows, observed={ALL: np.where(mask, values, 1.0)}, mask=masks)
