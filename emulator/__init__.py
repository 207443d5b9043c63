"""Running a scenario: as processes over a broker, in virtual time, or in containers."""

from .runs import run

__all__ = ["run"]
