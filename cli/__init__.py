"""The command line: argument parsing and printing only."""

__all__: list[str] = []
