"""Link settings: what is done to a message on its way to one receiver."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from .errors import InputError
from .values import Delay, Id, Probability, Settings, explain

Traffic = Literal["ranging", "llr"]


class Impairment(Settings):
    """What is left unset is inherited from the wider setting, and in the end is zero."""

    latency: Delay | None = None
    """The one-way delay of a message."""
    jitter: Delay | None = None
    """The spread of the delay: see `distribution`."""
    distribution: Literal["normal", "uniform", "exponential"] | None = None
    """`normal` (the default): jitter is the standard deviation. `uniform`: latency plus or minus
    jitter. `exponential`: an added delay whose mean is jitter. No delay is below zero."""
    loss: Probability | None = None
    """The probability that a message is lost, for each receiver."""
    duplication: Probability | None = None
    """The probability that a message arrives twice, each copy with its own delay."""


class ByTraffic(Impairment):
    ranging: Impairment | None = None
    """The same five keys, for polls and replies alone."""
    llr: Impairment | None = None
    """The same five keys, for messages between agents alone: LLRs, relays and own protocols."""


class Pair(ByTraffic):
    between: tuple[Id, Id]
    """The two nodes; the settings hold in both directions."""


class Link(ByTraffic):
    pairs: list[Pair] = Field(default_factory=list, max_length=500)
    """Settings for single pairs of nodes, which override those for all links."""
    partition: list[Annotated[list[Id], Field(min_length=1)]] = Field(default_factory=list)
    """Groups that hear only each other: `[[T1, A1], [T2]]`. The other nodes form one more."""

    @field_validator("partition", mode="before")
    @classmethod
    def _has_groups(cls, groups: object) -> object:
        if isinstance(groups, list) and any(isinstance(group, str) for group in groups):
            raise ValueError("is a list of groups, such as [[T1, A1], [T2]]")
        return groups

    @model_validator(mode="after")
    def _is_unambiguous(self) -> Self:
        listed = [node for group in self.partition for node in group]
        if len(listed) != len(set(listed)):
            raise ValueError("a node can be in only one group of the partition")
        ends = [frozenset(pair.between) for pair in self.pairs]
        if len(ends) != len(set(ends)) or any(len(pair) == 1 for pair in ends):
            raise ValueError("each pair needs two different nodes, and is listed once")
        return self

    def nodes(self) -> list[str]:
        """Every node that these settings name."""
        return [n for group in (*self.partition, *(p.between for p in self.pairs)) for n in group]

    def between(self, one: str, other: str, traffic: Traffic) -> Impairment:
        """The settings in force on one link, with every key filled in."""
        pair = [p for p in self.pairs if {one, other} == set(p.between)]
        merged: dict[str, Any] = {**dict.fromkeys(Impairment.model_fields, 0.0)}
        merged["distribution"] = "normal"
        for scope in (self, *pair):
            for layer in (scope, getattr(scope, traffic)):
                merged |= {k: v for k in merged if (v := getattr(layer, k, None)) is not None}
        if any((one in group) != (other in group) for group in self.partition):
            merged["loss"] = 1.0
        return Impairment.model_construct(**merged)

    def changed(self, settings: Mapping[str, Any], between: tuple[str, str] | None = None) -> Self:
        """These settings with some replaced. A value of None unsets its key."""
        data = self.model_dump(exclude_defaults=True)
        if between is None:
            data = _merged(data, settings)
        else:
            try:
                ByTraffic.model_validate(settings)
            except ValidationError as error:
                raise InputError(explain(error, ByTraffic, ("link",))[1]) from None
            pairs = {frozenset(pair["between"]): pair for pair in data.get("pairs", [])}
            ends = frozenset(between)
            pairs[ends] = _merged(pairs.get(ends, {"between": between}), settings)
            data["pairs"] = [pair for pair in pairs.values() if len(pair) > 1]
        try:
            return self.model_validate(data)
        except ValidationError as error:
            raise InputError(explain(error, Link, ("link",))[1]) from None


def _merged(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(old)
    for key, value in new.items():
        if isinstance(value, Mapping) and key in ("ranging", "llr"):
            value = _merged(old.get(key, {}), value) or None
        if value is None and key in Link.model_fields:
            merged.pop(key, None)
        else:
            merged[key] = value
    return merged
