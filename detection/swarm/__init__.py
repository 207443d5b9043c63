"""The `spawn` method: agents that place each other from their ranges and their beliefs."""

__all__: list[str] = []
