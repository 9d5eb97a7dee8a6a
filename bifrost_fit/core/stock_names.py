"""The names of a stock's settings and quantities. They start with the stock's, unless a model has only one."""

from collections.abc import Mapping

ONLY_STOCK = "stock"
"""What the stock of an assessment or of a user's model is called, where it needs a name."""


def name_for(stock: str, kind: str) -> str:
    """Return the name of a setting or a quantity: ``cod_ssb`` for the cod, and ``ssb`` for the only stock."""
    return kind if stock == ONLY_STOCK else f"{stock}_{kind}"


def by_stock(values: Mapping[str, float], digits: int) -> str:
    """Return one value for each stock in words, as "cod 0.22, herring 2.5". That of the only stock stands alone."""
    return ", ".join(
        f"{value:.{digits}g}" if stock == ONLY_STOCK else f"{stock} {value:.{digits}g}"
        for stock, value in values.items()
    )
