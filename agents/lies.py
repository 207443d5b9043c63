"""An agent's one fault: it locates itself honestly, and sends its peers false LLRs."""

from collections.abc import Mapping
from typing import Literal, Self

from pydantic import Field, model_validator

from ..protocol.randomness import draws
from ..protocol.values import Id, Settings


class Lie(Settings):
    """The agent sends its peers false LLRs."""

    mode: Literal["invert", "random", "frame"] = "invert"
    """`invert`: its LLRs times -strength. `random`: normal LLRs whose standard deviation is
    strength, new in each epoch. `frame`: an LLR of strength against healthy anchors."""
    strength: float | None = Field(default=None, gt=0, le=1e6)
    """10 for `invert`, otherwise 50."""
    anchors: list[Id] | None = Field(default=None, min_length=1)
    """Whom `frame` accuses; if unset, every anchor that looks healthy to it."""

    @model_validator(mode="after")
    def _only_frames_name_anchors(self) -> Self:
        if self.anchors and self.mode != "frame":
            raise ValueError("anchors goes with mode=frame")
        return self

    def tell(self, honest: Mapping[str, float], key: tuple[object, ...]) -> dict[str, float]:
        """What it sends in place of its honest LLRs. `key` names the seed, agent and epoch."""
        strength = self.strength or (10.0 if self.mode == "invert" else 50.0)
        if self.mode == "invert":
            return {anchor: -strength * llr for anchor, llr in honest.items()}
        if self.mode == "random":
            return {anchor: strength * draws(*key, "lie", anchor).normal() for anchor in honest}
        accused = self.anchors or [anchor for anchor, llr in honest.items() if llr < 0]
        return {**honest, **dict.fromkeys(accused, strength)}
