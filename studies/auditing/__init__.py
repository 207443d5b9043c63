"""Finding the wrong anchors of a site from a whole log, with no truth."""

__all__: list[str] = []
