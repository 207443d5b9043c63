"""The self-calibrating detector with blocked links, memory and trust."""

__all__: list[str] = []
