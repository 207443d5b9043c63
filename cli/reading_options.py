"""The flags that say how to read a data set, for every command that reads one."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from ..protocol.errors import InputError
from .common import option

DatasetPath = Annotated[
    Path,
    typer.Argument(metavar="DATASET", help="A data set's or run's folder, a table or a log."),
]


def reads_a_dataset(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the reading flags. Its keyword `reading` gets `read_dataset`'s keywords."""
    flags = inspect.signature(_reading).parameters
    own = [p for p in inspect.signature(command).parameters.values() if p.name != "reading"]

    @wraps(command)
    def with_flags(*arguments: Any, **keywords: Any) -> None:
        given = {name: keywords.pop(name) for name in flags if name in keywords}
        command(*arguments, **keywords, reading=_reading(**given))

    parameters = [*own, *flags.values()]
    vars(with_flags)["__signature__"] = inspect.Signature(parameters)
    with_flags.__annotations__ = {p.name: p.annotation for p in parameters}
    return with_flags


def _reading(
    *,
    anchors: Annotated[
        Path | None, option("FILE", "The anchors' positions, in place of the data set's.")
    ] = None,
    truth: Annotated[
        Path | None, option("FILE", "The true positions, in place of the data set's.")
    ] = None,
    unit: Annotated[str | None, option("mm|cm|m", "The unit of the ranges.  [default: m]")] = None,
    window: Annotated[
        str | None, option("TIME", "Readings within this time, such as 100ms, are one fix.")
    ] = None,
    period: Annotated[
        str | None, option("TIME", "Between fixes, where a file has no times.  [default: 100ms]")
    ] = None,
) -> dict[str, Any]:
    return {
        "anchors": anchors,
        "truth": truth,
        "unit": unit,
        "window": _duration("--window", window),
        "period": _duration("--period", period),
    }


def _duration(flag: str, text: str | None) -> float | None:
    from ..protocol.values import seconds

    if text is None:
        return None
    try:
        return seconds(text)
    except ValueError:
        raise InputError(f"{flag} takes a time such as 0.1 or 100ms, not {text!r}") from None
