"""The flags that say how to read a data set, for every command that reads one."""

import inspect
import shlex
import sys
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
    return _with_flags(command, with_truth=True)


def reads_a_dataset_without_truth(command: Callable[..., None]) -> Callable[..., None]:
    """The same, for a command that must never see the truth."""
    return _with_flags(command, with_truth=False)


def _with_flags(command: Callable[..., None], *, with_truth: bool) -> Callable[..., None]:
    flags = dict(inspect.signature(_reading).parameters)
    if not with_truth:
        del flags["truth"]
    own = [p for p in inspect.signature(command).parameters.values() if p.name != "reading"]

    @wraps(command)
    def with_flags(*arguments: Any, **keywords: Any) -> None:
        from ..records.readers.options import UnsettledError  # brings NumPy

        given = {name: keywords.pop(name) for name in flags if name in keywords}
        try:
            command(*arguments, **keywords, reading=_reading(**given) | {"with_truth": with_truth})
        except UnsettledError as error:
            line = shlex.join(["anchorwatch", *sys.argv[1:], *error.flags])
            raise InputError(
                f"{error.problem}. If this is right, it settles it:\n  {line}"
            ) from None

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
    columns: Annotated[
        list[str] | None,
        option("ROLE=TITLE", "A table's column, by title or number; repeatable.", "--column"),
    ] = None,
    pattern: Annotated[
        str | None, option("REGEX", "A log's readings, with groups such as anchor and range.")
    ] = None,
    missing: Annotated[
        list[str] | None, option("VALUE", "What a failed reading is written as; repeatable.")
    ] = None,
) -> dict[str, Any]:
    return {
        "anchors": anchors,
        "truth": truth,
        "unit": unit,
        "window": _duration("--window", window),
        "period": _duration("--period", period),
        "columns": _columns(columns or []),
        "pattern": pattern,
        "missing": missing,
    }


def _columns(texts: list[str]) -> dict[str, str]:
    columns: dict[str, str] = {}
    for text in texts:
        role, _, title = text.partition("=")
        if not (role and title):
            raise InputError(
                f"--column takes ROLE=TITLE, such as anchor=mac or range=3, not {text!r}"
            )
        if columns.setdefault(role, title) != title:
            raise InputError(f"--column names {role} twice")
    return columns


def _duration(flag: str, text: str | None) -> float | None:
    from ..protocol.values import seconds

    if text is None:
        return None
    try:
        return seconds(text)
    except ValueError:
        raise InputError(f"{flag} takes a time such as 0.1 or 100ms, not {text!r}") from None
