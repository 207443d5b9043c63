"""Reading what users have: tables in many dialects, run folders and serial logs."""

from .folder import read_dataset as read_dataset
from .folder import read_survey as read_survey

__all__: list[str] = []
