"""A live run on this machine: a broker, one process per node, and the recorder in this one."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import structlog

from ..broker import directory
from ..broker.address import Address
from ..broker.client import run_async
from ..broker.connection import Connection
from ..broker.remote import Remote
from ..broker.servers import LOOPBACK, choose_broker, free_port, serve
from ..protocol.errors import InputError, RunError
from ..protocol.status import Status
from ..scenarios.cast import Cast, Recipe
from .coordinator import Coordinator
from .live_node import LiveNode
from .processes import Children
from .recorder import Recorder
from .warm_up import warm_up

log = structlog.get_logger()

MAX_PROCESSES = 400  # within the usual limit of 1,024 open files
_BROKER = "broker"
_STARTUP = 120.0  # seconds
_SHOW_EVERY = 0.25


@dataclass
class Onlooker:
    """How a caller follows a live run, and ends it early."""

    started: Callable[[Address], None] | None = None
    show: Callable[[Status], None] | None = None
    interrupted: Callable[[], bool] = lambda: False
    # Further processes that live as long as the run; each gets the broker and the run's id.
    companions: Mapping[str, Callable[[Address, str], Awaitable[object]]] = field(
        default_factory=dict
    )


async def _serve_node(recipe: Recipe, method: str | None, address: Address, run: str) -> None:
    if method:
        warm_up(method)
    await LiveNode(recipe, address, run).serve()


def launch(
    cast: Cast, make_recorder: Callable[..., Recorder], broker: str, onlooker: Onlooker
) -> dict[str, Any]:
    """Run a scenario live, and return its summary."""
    plan = cast.plan
    names = [node.id for node in (*plan.anchors, *plan.agents) if not node.external]
    if len(names) > MAX_PROCESSES:
        raise InputError(f"a live run is limited to {MAX_PROCESSES} processes; use --virtual")
    methods = {agent.id: plan.detector(agent).method for agent in plan.agents}
    kind = None if "://" in broker else choose_broker(broker)
    address = Address(LOOPBACK, free_port()) if kind else Address.parse(broker)
    if kind is None:
        run_async(_probe(address))
    recorder = make_recorder(broker=kind or str(address))
    run = recorder.board.start.run
    with Children(set(methods.values())) as children:

        def look_after() -> None:
            for name in children.killed():
                if name == _BROKER and kind:
                    children.start(_BROKER, partial(serve, kind, address.port))
                elif name in names and not recorder.board.seen:
                    raise RunError(f"the process of {name} ended before the run began")
                log.warning("a process has ended", process=name, restarted=name == _BROKER)

        if kind:
            children.start(_BROKER, partial(serve, kind, address.port))
        for name in names:
            job = partial(_serve_node, cast.recipe(name), methods.get(name), address, run)
            children.start(name, job)
        for name, companion in onlooker.companions.items():
            children.start(name, partial(companion, address, run))
        return run_async(coordinate(recorder, address, onlooker, look_after=look_after))


async def _probe(address: Address) -> None:
    """Fail once and clearly, before a dozen processes each fail in their own way."""
    async with Remote(address) as remote:
        await remote.connection.established(patience=1.0)


async def _await_broker(connection: Connection, interrupted: Callable[[], bool]) -> None:
    """For as long as it takes: nodes and broker start in any order."""
    try:
        await connection.established(patience=1.0)
    except RunError as error:
        connection.check()
        log.warning(f"waiting: {error}")
    while not connection.connected and not interrupted():
        connection.check()
        await asyncio.sleep(0.05)


async def coordinate(
    recorder: Recorder,
    address: Address,
    onlooker: Onlooker,
    *,
    look_after: Callable[[], None] | None = None,
    patience: float = _STARTUP,
) -> dict[str, Any]:
    """Be the recorder. Nodes that are not our own processes may be late: the run then begins."""
    coordinator = Coordinator(recorder, address)
    next_show = 0.0

    def interrupted() -> bool:
        nonlocal next_show
        if time.monotonic() >= next_show:
            next_show = time.monotonic() + _SHOW_EVERY
            if look_after:
                look_after()
            if onlooker.show and recorder.recording:
                onlooker.show(coordinator.status())
        return onlooker.interrupted()

    async with coordinator.connection as connection:
        if look_after is None:
            await _await_broker(connection, interrupted)
        await coordinator.gather(patience, interrupted)
        if onlooker.interrupted():
            raise RunError("interrupted before the run began")
        if (missing := coordinator.missing()) and look_after:
            raise RunError(f"not ready after {patience:g} s: {', '.join(missing)}")
        with directory.listed(recorder.board.start.run, address):
            if onlooker.started:
                onlooker.started(address)
            return await coordinator.record(interrupted)
