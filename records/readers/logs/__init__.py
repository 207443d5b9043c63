"""Serial logs: what a terminal saved of a device's output."""

__all__: list[str] = []
