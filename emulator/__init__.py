"""Running a scenario: as processes over a broker, in virtual time, or in containers."""

from .runs import run, start

__all__ = ["run", "start"]
