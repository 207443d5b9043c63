"""The scenario schema, its loader and the bundled scenarios."""

__all__: list[str] = []
