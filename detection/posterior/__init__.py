"""The position posterior: a plain grid, and a fast engine that agrees with it."""

__all__: list[str] = []
