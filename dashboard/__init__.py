"""The live web page and its server."""

__all__: list[str] = []
