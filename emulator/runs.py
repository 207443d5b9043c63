"""Running a scenario from start to report, or playing one part in it."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from ..broker.access import Access
from ..broker.address import Address
from ..broker.client import run_async
from ..protocol.errors import InputError, RunError, suggest
from ..protocol.values import DASHBOARD, RECORDER
from ..scenarios.cast import Cast
from ..scenarios.plan import Plan, load
from .disk import DiskWatch
from .launcher import Onlooker, coordinate, launch
from .live_node import LiveNode, find_run
from .processes import run_until_stopped
from .recorder import Recorder, new_run_id
from .virtual import VirtualNetwork
from .warm_up import warm_up

_PATIENCE = 60.0  # seconds that a recorder waits for nodes which it did not start


def run(
    scenario: str | Path = "demo",
    *,
    overrides: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    virtual: bool = False,
    broker: str = "auto",
    force: bool = False,
) -> dict[str, Any]:
    """Run a bundled scenario or a YAML file, and return what summary.json holds.

    `overrides` maps dotted keys to values, as --set does. With `out`, the run folder is written
    there. A live run starts processes, so call it under `if __name__ == "__main__":`.
    Raises ValueError for bad input, and RuntimeError if the run fails.
    """
    if virtual and broker != "auto":
        raise InputError("a run in virtual time has no broker")
    folder = None if out is None else Path(out)
    return play(load(scenario, overrides), None if virtual else broker, folder=folder, force=force)


def play(
    plan: Plan,
    broker: str | None,
    *,
    run_id: str | None = None,
    folder: Path | None = None,
    force: bool = False,
    onlooker: Onlooker | None = None,
    access: Access | None = None,
) -> dict[str, Any]:
    """Live over `broker`, or with None in virtual time."""
    cast = Cast(plan)
    cast.check_detectors()
    onlooker = onlooker or Onlooker()
    make_recorder = partial(Recorder, cast, run=run_id or new_run_id(), folder=folder, force=force)
    disk = DiskWatch(folder)
    if broker is None:
        network = VirtualNetwork(cast, make_recorder(broker=None))
        summary = network.run(lambda: onlooker.interrupted() or disk.is_low())
    else:
        summary = launch(cast, make_recorder, broker, onlooker, disk=disk, access=access)
    _conclude(folder, disk)
    return summary


def record(
    plan: Plan,
    address: Address,
    *,
    run_id: str,
    folder: Path,
    force: bool,
    onlooker: Onlooker,
    access: Access | None = None,
) -> dict[str, Any]:
    """Be the recorder of nodes that others start. Latecomers join a run under way."""
    cast = Cast(plan)
    cast.check_detectors()
    recorder = Recorder(cast, run=run_id, broker=str(address), folder=folder, force=force)
    disk = DiskWatch(folder)
    summary = run_async(
        coordinate(recorder, address, onlooker, disk=disk, access=access, patience=_PATIENCE)
    )
    _conclude(folder, disk)
    return summary


def _conclude(folder: Path | None, disk: DiskWatch) -> None:
    if folder:
        from ..records.reports.run import write_report

        write_report(folder)
    if disk.warning:
        raise RunError(f"{disk.warning}. Its results up to then are complete, in {folder}")


def take_part(plan: Plan, name: str, address: Address, *, run_id: str | None, stay: bool) -> None:
    """Be one node, in the run of this scenario that lacks it. `stay` goes on to the next run."""
    cast = Cast(plan)
    if name not in cast.names():
        hint = suggest(name, [*cast.names(), RECORDER, DASHBOARD])
        raise InputError(f"{name} is not a node of {plan.name}; {hint}")
    if agent := next((agent for agent in plan.agents if agent.id == name), None):
        cast.check_detectors([agent])
        warm_up(plan.detector(agent).method)

    async def serve() -> None:
        ended = False
        while stay or not ended:
            found = await find_run(address, name, plan.fingerprint(), run_id)
            ended = await LiveNode(cast.recipe(name), address, found).serve()

    run_until_stopped(serve)
