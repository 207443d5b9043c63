"""The state of a run, folded from its events: the source of its status and of its summary."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

from ..protocol.messages import CLOCK_TOLERANCE, Estimate, Llr, Poll, Presence, Readings
from ..protocol.packets import Packet
from ..protocol.status import AgentStatus, AnchorStatus, Status
from ..protocol.timeline import Timeline
from .events import Applied, Ended, Event, Received, Started, TrueFault
from .scoring.convergence import Convergence
from .scoring.errors import ErrorStats
from .scoring.traffic import Traffic, lateness_warning
from .scoring.verdicts import FLAGGED, Confusion, FaultWatch, Holdings

Point = tuple[float, float, float]
OFFLINE_AFTER = 3.5  # seconds without a word, in a live run


def horizontal_error(estimate: Estimate, truth: Point | None) -> float | None:
    if estimate.position is None or truth is None:
        return None
    return math.dist(estimate.position[:2], truth[:2])


@dataclass
class _Agent:
    estimate: Estimate | None = None
    truth: Point | None = None
    readings: Readings | None = None
    polled: bool = False
    errors: ErrorStats = field(default_factory=ErrorStats)


class Board:
    def __init__(self, start: Started) -> None:
        self.start = start
        self.time = 0.0
        self.link = start.link
        self.end: Ended | None = None
        self.online: set[str] = set()
        self.announced: dict[str, Point] = {}
        self.recorder_dropped: dict[str, int] = {}
        self._faults: dict[str, Timeline[TrueFault | None]] = {
            node: Timeline(None) for node in (*start.anchors, *start.agents)
        }
        self._agents = {name: _Agent() for name in start.agents}
        self._unreported = set(start.agents)
        self._liars: set[str] = set()
        self.seen: dict[str, tuple[int, float]] = {}  # each node's incarnation, and when
        self._next_roll_call = 1.0
        self._clock_errors: dict[str, float] = {}
        self._left_early: set[str] = set()
        self._errors = ErrorStats()
        self._statuses: Counter[str] = Counter()
        self._holdings, self._watch, self._traffic = Holdings(), FaultWatch(), Traffic()
        self._confusion = Confusion({anchor: self._faults[anchor] for anchor in start.anchors})
        self._convergence = Convergence(start.agents) if start.mode == "snapshot" else None

    def take(self, event: Event) -> None:
        self.time = max(self.time, event.at)
        if isinstance(event, Received):
            self._traffic.count(event.packet.body.kind, event.size)
            if event.packet.sender in self._faults:
                self._message(event.at, event.packet, event.truth)
        elif isinstance(event, Applied):
            self._command(event)
        elif isinstance(event, Ended):
            self.end, self.recorder_dropped = event, event.dropped
        if self.start.broker and self.time > self._next_roll_call:
            self._next_roll_call = self.time + 1
            for node in [n for n in self.online if self.time - self.seen[n][1] > OFFLINE_AFTER]:
                self._gone(node)

    def _command(self, event: Applied) -> None:
        self.link = event.link or self.link
        for node, fault in event.faults.items():
            self._faults[node].change(event.at, fault)
            scored = node in self.start.anchors and fault is not None and fault.kind != "nlos"
            self._watch.change(event.at, node, fault, scored)
            if node in self._agents:
                (self._liars.add if fault else self._liars.discard)(node)
                self._judge(event.at, self.start.anchors)

    def _message(self, at: float, packet: Packet, truth: Point | None) -> None:
        node, body = packet.sender, packet.body
        if body.kind == "presence":
            self._presence(at, packet, body)
            return
        self.seen[node] = (packet.incarnation, at)
        self.online.add(node)
        agent = self._agents.get(node)
        if agent is None:
            if body.kind == "announce":
                self.announced[node] = body.position
        elif isinstance(body, Estimate):
            self._estimate(node, agent, packet.time, body, truth)
        elif isinstance(body, Poll):
            agent.polled = True
        elif isinstance(body, Readings):
            agent.readings = body
            if self._convergence:
                self._convergence.ranged(node, packet.time)
        elif isinstance(body, Llr) and self._convergence:
            self._convergence.sent(node, body)

    def _presence(self, at: float, packet: Packet, presence: Presence) -> None:
        node = packet.sender
        timed = not presence.done  # a last report is recorded at the end, but sent after it
        self._traffic.report(node, packet.incarnation, presence)
        if presence.clock_behind:
            self._clock_errors[node] = -presence.clock_behind
        elif packet.time - at > max(CLOCK_TOLERANCE, self._clock_errors.get(node, 0.0)) and timed:
            self._clock_errors[node] = packet.time - at
        if presence.online:
            self.seen[node] = (packet.incarnation, at)
            self.online.add(node)
        elif packet.incarnation >= self.seen.get(node, (0, 0.0))[0]:  # not a predecessor's will
            self._gone(node)

    def _gone(self, node: str) -> None:
        self.online.discard(node)
        self._left_early.add(node)
        self._judge(self.time, self._holdings.forget(node))

    def _estimate(
        self, name: str, agent: _Agent, time: float, estimate: Estimate, truth: Point | None
    ) -> None:
        agent.estimate, agent.truth = estimate, truth
        concerned = self._holdings.update(name, estimate)
        if name in self._unreported:
            self._unreported.remove(name)
            concerned = self.start.anchors
        honest = name not in self._liars
        if self._convergence:
            self._convergence.estimated(name, time, estimate)
        else:
            self._score(agent, honest)
        if honest:
            readings = agent.readings
            known = readings is not None and readings.epoch == estimate.epoch
            measured_at = readings.measured_at if readings and known else time
            self._confusion.estimated(name, measured_at, estimate)
            self._watch.measured(estimate.p_faulty, measured_at)
        self._judge(time, concerned)

    def _score(self, agent: _Agent, honest: bool) -> None:
        if agent.estimate is None:
            return
        self._statuses[agent.estimate.status] += honest
        if (error := horizontal_error(agent.estimate, agent.truth)) is not None:
            agent.errors.add(error)
            if honest:
                self._errors.add(error)

    def _judge(self, time: float, anchors: Iterable[str]) -> None:
        if self._unreported and any(
            self._agents[name].polled or time < self.start.period
            for name in self._unreported & self.online - self._liars
        ):
            return  # one that has yet to report may hear any anchor
        for anchor in filter(self._watch.watches, anchors):
            self._watch.judge(time, anchor, self._beliefs(anchor))

    def _beliefs(self, anchor: str) -> list[float]:
        held = self._holdings.by_anchor.get(anchor, {})
        return [p for agent, p in held.items() if agent not in self._liars]

    def quiet(self) -> bool:
        """Whether this is a snapshot run in which nothing can change any more."""
        return self._convergence is not None and self._convergence.quiet(self.link, self.online)

    def _warnings(self, p99: float | None) -> list[str]:
        warnings = [
            f"{node}'s clock is {'ahead of' if error > 0 else 'behind'} the recorder's, "
            f"by at least {abs(error) * 1e3:.0f} ms: its latencies are off by as much"
            for node, error in self._clock_errors.items()
        ]
        if late := lateness_warning(p99, self.link):
            warnings.append(late)
        if self._left_early:
            warnings.append(f"offline for part of the run: {', '.join(sorted(self._left_early))}")
        if self.end and (idle := sorted(self._unreported & self.online)):
            warnings.append(
                f"no estimate from {', '.join(idle[:10])}: no reply came before the end. "
                "Check the ranging latency, the loss and ranging.max_range"
            )
        if self.end and self.end.reason == "cut-short":
            warnings.append("the recording breaks off; the figures cover what was recorded")
        return warnings + (self.end.warnings if self.end else [])

    def status(self) -> Status:
        median, p99 = self._traffic.lateness() if self.start.broker else (None, None)
        return Status(
            run=self.start.run,
            scenario=self.start.scenario,
            time=self.time,
            ended=self.end is not None,
            mode=self.start.mode,
            measures=self.start.measures,
            area=self.start.area,
            link=self.link,
            anchors=[self._anchor_status(name) for name in self.start.anchors],
            agents=[self._agent_status(name, agent) for name, agent in self._agents.items()],
            faults=self._watch.outcomes(final=self.end is not None, newest=200),
            messages=self._traffic.messages.total(),
            dropped=self._traffic.dropped(self.recorder_dropped),
            lateness_median_s=median,
            lateness_p99_s=p99,
            warnings=self._warnings(p99),
        )

    def _node_status(self, name: str) -> dict[str, Any]:
        fault = self._faults[name].values[-1]
        return {
            "id": name,
            "online": name in self.online,
            "fault": fault and fault.kind,
            "parameters": fault.parameters if fault else {},
        }

    def _anchor_status(self, name: str) -> AnchorStatus:
        beliefs = self._beliefs(name)
        return AnchorStatus(
            **self._node_status(name),
            position=self.start.anchors[name],
            announced=self.announced.get(name),
            p_faulty=fmean(beliefs) if beliefs else None,
            heard_by=len(beliefs),
            flagged_by=sum(p > FLAGGED for p in beliefs),
        )

    def _agent_status(self, name: str, agent: _Agent) -> AgentStatus:
        return AgentStatus(
            **self._node_status(name),
            method=self.start.agents[name],
            position=agent.truth,
            estimate=agent.estimate,
            error=agent.estimate and horizontal_error(agent.estimate, agent.truth),
            readings=agent.readings.values if agent.readings else {},
        )

    def summary(self) -> dict[str, Any]:
        """The run's figures. Call it once, after the end."""
        assert self.end
        start, settled = self.start, None
        if self._convergence:  # only each agent's last word counts
            honest = [name for name in self._agents if not any(self._faults[name].values)]
            for name, agent in self._agents.items():
                self._score(agent, name in honest)
            settled = self._convergence.time(honest, self.quiet())
        traffic = self._traffic.figures(self.recorder_dropped, live=start.broker is not None)
        return {
            "run": start.run,
            "scenario": start.scenario,
            "seed": start.seed,
            "mode": start.mode,
            "broker": start.broker,
            "duration_s": self.end.at,
            "ended_by": self.end.reason,
            "converged": settled is not None if self._convergence else None,
            "convergence_time_s": settled,
            **self._errors.figures(),
            "fixes": self._statuses.total(),
            "ambiguous": self._statuses["ambiguous"],
            "no_fixes": self._statuses["no-fix"],
            **self._watch.figures(),
            **self._confusion.figures(),
            **traffic,
            "agents": {
                name: {"method": start.agents[name], **agent.errors.figures()}
                for name, agent in self._agents.items()
            },
            "faults": [fault.model_dump() for fault in self._watch.outcomes(final=True)],
            "setup": start.setup,
            "warnings": self._warnings(traffic["lateness_p99_s"]),
        }
