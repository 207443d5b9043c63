"""Signal-strength fingerprinting (Chen and Juang 2012)."""

__all__: list[str] = []
