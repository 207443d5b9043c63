"""`inject`, `heal`, `link` and `status`: talking to a run that is going."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from ..protocol.errors import InputError, RunError
from .common import stdout

if TYPE_CHECKING:
    from ..broker.remote import Remote
    from ..protocol.commands import Command

T = TypeVar("T")
Broker = Annotated[
    str | None,
    typer.Option(
        metavar="URL", envvar="ANCHORWATCH_BROKER", help="The broker; else the run on this machine."
    ),
]
RunId = Annotated[
    str | None, typer.Option("--run", metavar="RUN", help="Which run, where several are going.")
]
Nodes = Annotated[str, typer.Argument(metavar="NODE", help="A node's id, or several with commas.")]
Values = Annotated[list[str] | None, typer.Argument(metavar="[KEY=VALUE]...", show_default=False)]


def inject(
    nodes: Nodes,
    kind: Annotated[str, typer.Argument(metavar="KIND", help="Such as uniform, bias or lie.")],
    parameters: Values = None,
    broker: Broker = None,
    run: RunId = None,
) -> None:
    """Give a node a fault: inject A3 bias offset=8."""
    from ..protocol.commands import Inject

    values = _values(parameters or (), "inject")
    commands = [_made(Inject, node=n, kind=kind, parameters=values) for n in nodes.split(",")]
    _send(commands, lambda node: f"{node} has the fault {kind}", broker, run)


def heal(nodes: Nodes, broker: Broker = None, run: RunId = None) -> None:
    """End a node's fault."""
    from ..protocol.commands import Heal

    _send(
        [_made(Heal, node=node) for node in nodes.split(",")], "{} is healthy".format, broker, run
    )


def link(
    settings: Values = None,
    between: Annotated[
        tuple[str, str] | None, typer.Option(metavar="A B", help="Change one pair only.")
    ] = None,
    broker: Broker = None,
    run: RunId = None,
) -> None:
    """Change the links, or show them: link latency=100ms llr.loss=0.2 partition=T1,T2.

    KEY=none unsets a key. Groups of a partition are separated by /.
    """
    from ..protocol.commands import ChangeLink
    from .display import describe_link

    if settings:
        nested: dict[str, Any] = {}
        for key, value in _values(settings, "link").items():
            scope, _, name = key.removeprefix("link.").rpartition(".")
            if name == "partition" and isinstance(value, str):
                value = [group.split(",") for group in value.split("/")]
            if scope and not isinstance(nested.get(scope), dict):
                nested[scope] = {}
            (nested[scope] if scope else nested)[name] = (
                None if value in ("none", [["none"]]) else value
            )
        command = _made(ChangeLink, settings=nested, between=between)
        _send([command], lambda _: "the links are changed", broker, run)
    stdout.print(describe_link(_talk(broker, run, lambda remote, found: remote.status(found)).link))


def status(
    as_json: Annotated[bool, typer.Option("--json", help="Print the status message.")] = False,
    broker: Broker = None,
    run: RunId = None,
) -> None:
    """Show each anchor's true and believed state, and each agent's error."""
    from .display import status_tables

    state = _talk(broker, run, lambda remote, found: remote.status(found))
    stdout.print(state.model_dump_json(indent=2) if as_json else status_tables(state))


def _values(settings: Sequence[str], command: str) -> dict[str, Any]:
    from ..scenarios.document import read_value, split_setting

    values = {}
    for key, text in (split_setting(setting, command) for setting in settings):
        listed = key in ("agents", "anchors") or ("," in text and key != "partition")
        bare = text[:1] not in "[{\"'"
        values[key] = read_value(key, f"[{text}]" if listed and bare else text, command)
    return values


def _made(model: Any, **fields: Any) -> "Command":
    from pydantic import ValidationError

    from ..protocol.values import explain

    try:
        return model(**fields)
    except ValidationError as error:
        raise InputError(explain(error, model)[1]) from None


def _send(
    commands: Sequence["Command"], done: Callable[[str], str], broker: str | None, run: str | None
) -> None:
    acks = _talk(
        broker,
        run,
        lambda remote, found: asyncio.gather(*(remote.command(found, c) for c in commands)),
    )
    for command, ack in zip(commands, acks, strict=True):
        if ack.ok:
            note = f"; {ack.detail}" if ack.detail else ""
            stdout.print(f"{done(getattr(command, 'node', ''))} from {ack.at:.2f} s{note}")
    if refusals := [ack.detail for ack in acks if not ack.ok]:
        raise InputError("\n".join(dict.fromkeys(refusals)))


def _talk(broker: str | None, run: str | None, talk: Callable[["Remote", str], Awaitable[T]]) -> T:
    """Find the run: on the given broker, among this user's, or in a compose stack."""
    from ..broker.address import Address, compose_address
    from ..broker.client import run_async
    from ..broker.directory import local_runs
    from ..broker.remote import Remote

    local = {} if broker else {name: a for name, a in local_runs().items() if run in (None, name)}
    if len(local) > 1:
        raise InputError(f"several runs are going; pick one with --run: {', '.join(local)}")
    if local:
        run, address = local.popitem()
    else:
        address = Address.parse(broker) if broker else compose_address()

    async def session() -> T:
        async with Remote(address) as remote:
            try:
                await remote.connection.established(patience=0.0)
            except RunError:
                if broker or address != compose_address():
                    raise
                raise RunError(
                    f"no run{f' {run}' if run else ''} is going on this machine; "
                    "start one with `anchorwatch run`, or give --broker"
                ) from None
            return await talk(remote, run or await remote.only_run())

    return run_async(session())
