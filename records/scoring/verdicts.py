"""Scoring verdicts on anchors against the truth: delays per fault, and error rates per epoch."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from statistics import fmean
from typing import Any

from ...protocol.messages import Estimate
from ...protocol.status import FaultOutcome
from ...protocol.timeline import Timeline
from ..events import TrueFault

FLAGGED = 0.5
# An agent still hears an anchor that it has missed for this many epochs: otherwise a lost packet
# at the one agent left to convince would pass for a detection.
_MEMORY = 5


class Holdings:
    """What each agent now holds of each anchor that it hears."""

    def __init__(self) -> None:
        self.by_anchor: dict[str, dict[str, float]] = defaultdict(dict)
        self._last_heard: dict[str, dict[str, int]] = defaultdict(dict)

    def update(self, agent: str, estimate: Estimate) -> Collection[str]:
        """Returns the anchors concerned."""
        heard = self._last_heard[agent]
        for anchor, p in estimate.p_faulty.items():
            heard[anchor] = estimate.epoch
            self.by_anchor[anchor][agent] = p
        concerned = list(heard)
        if len(heard) > len(estimate.p_faulty):
            for anchor in [a for a, epoch in heard.items() if estimate.epoch - epoch > _MEMORY]:
                del heard[anchor], self.by_anchor[anchor][agent]
        return concerned

    def forget(self, agent: str) -> Collection[str]:
        heard = self._last_heard.pop(agent, {})
        for anchor in heard:
            del self.by_anchor[anchor][agent]
        return heard


class FaultWatch:
    """Follows each fault from its onset to its detection, and from its end to recovery."""

    def __init__(self) -> None:
        self._faults: list[dict[str, Any]] = []
        self._open: dict[str, dict[str, Any]] = {}
        self._healed: dict[str, dict[str, Any]] = {}
        self._heard: set[str] = set()  # anchors measured since the onset of their open fault

    def change(self, time: float, node: str, fault: TrueFault | None, scored: bool) -> None:
        if old := self._open.pop(node, None):
            old |= {"ended": time, "outcome": self._final_outcome(old)}
            if old["outcome"] == "detected":
                self._healed[node] = old
        self._heard.discard(node)
        if fault:
            self._healed.pop(node, None)
            outcome = "pending" if scored else "unscored"
            self._open[node] = {"node": node, "kind": fault.kind, "onset": time, "outcome": outcome}
            self._faults.append(self._open[node])

    def _final_outcome(self, fault: Mapping[str, Any]) -> str:
        if fault["outcome"] != "pending":
            return fault["outcome"]
        return "missed" if fault["node"] in self._heard else "unscored"

    def measured(self, anchors: Collection[str], measured_at: float) -> None:
        """An honest agent has judged these anchors on a measurement from then."""
        self._heard.update(
            a for a in anchors if a in self._open and measured_at >= self._open[a]["onset"]
        )

    def watches(self, anchor: str) -> bool:
        return anchor in self._healed or self._open.get(anchor, {}).get("outcome") == "pending"

    def judge(self, time: float, anchor: str, beliefs: Collection[float]) -> None:
        """`beliefs` are those of all honest agents that hear a watched anchor."""
        if not beliefs:
            return
        if anchor in self._healed:
            if max(beliefs) <= FLAGGED and time >= self._healed[anchor]["ended"]:
                fault = self._healed.pop(anchor)
                fault["recovery_delay_s"] = round(time - fault["ended"], 9)
        elif min(beliefs) > FLAGGED and anchor in self._heard:
            fault = self._open[anchor]
            fault |= {"outcome": "detected", "detection_delay_s": round(time - fault["onset"], 9)}

    def outcomes(self, final: bool, newest: int = 0) -> list[FaultOutcome]:
        return [
            FaultOutcome.model_validate(f | {"outcome": self._final_outcome(f)} if final else f)
            for f in self._faults[-newest:]
        ]

    def figures(self) -> dict[str, Any]:
        faults = self.outcomes(final=True)
        detection = [f.detection_delay_s for f in faults if f.detection_delay_s is not None]
        recovery = [f.recovery_delay_s for f in faults if f.recovery_delay_s is not None]
        healed = sum(f.outcome == "detected" and f.ended is not None for f in faults)
        return {
            "faults_detected": len(detection),
            "faults_missed": sum(f.outcome == "missed" for f in faults),
            "faults_unrecovered": healed - len(recovery),
            "detection_delay_mean_s": fmean(detection) if detection else None,
            "detection_delay_max_s": max(detection, default=None),
            "recovery_delay_mean_s": fmean(recovery) if recovery else None,
        }


class Confusion:
    """Missed detections and false alarms: one decision per honest agent, anchor and epoch."""

    def __init__(self, truth: Mapping[str, Timeline[TrueFault | None]]) -> None:
        self._truth = truth
        self._counts: Counter[tuple[bool, bool]] = Counter()  # by (faulty, flagged)
        self._latest: dict[str, tuple[float, Estimate]] = {}

    def estimated(self, agent: str, measured_at: float, estimate: Estimate) -> None:
        """An epoch's last estimate is its decision."""
        if (last := self._latest.get(agent)) and last[1].epoch != estimate.epoch:
            self._count(self._counts, agent, *last)
        self._latest[agent] = (measured_at, estimate)

    def _count(
        self, counts: Counter[tuple[bool, bool]], agent: str, time: float, estimate: Estimate
    ) -> None:
        for anchor, p in estimate.p_faulty.items():
            if anchor not in self._truth:
                continue
            fault = self._truth[anchor].at(time)
            if fault and fault.kind == "nlos":  # a healthy anchor, with some links that are not
                blocked = fault.parameters.get("agents")
                if not isinstance(blocked, list) or agent in blocked:
                    continue
                fault = None
            counts[fault is not None, p > FLAGGED] += 1

    def figures(self) -> dict[str, Any]:
        """P_err is eq. 17 of Ferrara et al. 2017, with delta the faulty share of the decisions."""
        counts = self._counts.copy()
        for agent, last in self._latest.items():
            self._count(counts, agent, *last)
        missed, false = counts[True, False], counts[False, True]
        faulty, healthy = missed + counts[True, True], false + counts[False, False]
        return {
            "decisions": faulty + healthy,
            "missed_detections": missed,
            "false_alarms": false,
            "missed_detection_rate": missed / faulty if faulty else None,
            "false_alarm_rate": false / healthy if healthy else None,
            "p_err": (missed + false) / (faulty + healthy) if faulty + healthy else None,
        }
