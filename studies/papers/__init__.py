"""The papers' experiments, one module per paper."""

__all__: list[str] = []
