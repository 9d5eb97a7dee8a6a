"""The names of a stock's settings and quantities. They start with the stock's, unless a model has only one."""

ONLY_STOCK = "stock"
"""What the stock of an assessment or of a user's model is called, where it needs a name."""


def name_for(stock: str, kind: str) -> str:
    """Return the name of a setting or a quantity: ``cod_ssb`` for the cod, and ``ssb`` for the only stock."""
    return kind if stock == ONLY_STOCK else f"{stock}_{kind}"
