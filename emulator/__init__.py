"""Running a scenario: as processes over a broker, in virtual time, or in containers."""

__all__: list[str] = []
