"""Wire messages, topics, ranging arithmetic and the I/O-free node interface."""

__all__: list[str] = []
