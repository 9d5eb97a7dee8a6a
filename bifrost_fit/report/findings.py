"""What a fit and a projection come to, in a few lines."""

from bifrost_fit.core.display import amount
from bifrost_fit.core.stock_names import ONLY_STOCK
from bifrost_fit.estimation.record import Estimate
from bifrost_fit.management.result import RISK_LIMIT, Projection
from bifrost_fit.report.main_series import main_series


def latest_values(fit: Estimate) -> list[str]:
    """Of each main series, with its 95% interval."""
    history, lines = fit._history.dropna(subset="value"), []
    for name in main_series(fit.model):
        for row in history[history["quantity"] == name].tail(1).itertuples():
            labels, ends = fit.model.series[name], (row.lower, row.upper)
            interval = f" (95%: {' to '.join(map(amount, ends))})" * bool(row.se > 1e-3 * abs(row.value))
            lines.append(f"{labels.title}, {row.year}: {amount(row.value, labels.unit)}{interval}")
    return lines


def best_rules(runs: Projection) -> list[str]:
    """For each stock: the safe rule with the highest yield, or else the safest."""
    lines, several = [], runs.dataset.sizes["rule"] > 1
    for stock, rows in runs.summary().groupby("stock", sort=False):
        safe = rows[rows["risk"] <= RISK_LIMIT]
        row = safe.loc[safe["yield"].idxmax()] if len(safe) else rows.loc[rows["risk"].idxmin()]
        kind = (
            f"best with a risk up to {RISK_LIMIT:.0%}"
            if len(safe)
            else f"no rule has a risk under {RISK_LIMIT:.0%}; safest"
        )
        rule = f" ({kind}: {runs.dataset['label'].sel(rule=row['rule']).item()})" * several
        what = f"{stock}: {row['yield']:.2f} Mt"
        if stock == ONLY_STOCK:
            what = f"Yield: {amount(row['yield'], runs._unit)}"
        lines.append(f"{what} a year, risk {row['risk']:.0%}{rule}")
    return lines
