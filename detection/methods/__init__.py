"""The papers' estimators, one module per family."""

__all__: list[str] = []
