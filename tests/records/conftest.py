import pytest

from anchorwatch.protocol.commands import Heal, Move
from anchorwatch.protocol.links import Link
from anchorwatch.protocol.messages import Estimate, Poll, Presence, Readings, Signal
from anchorwatch.protocol.packets import Outbox
from anchorwatch.records.board import Board
from anchorwatch.records.events import Applied, Ended, Received, Started, TrueFault
from anchorwatch.records.summary import summarise

STANDING = {"times": [0], "points": [(0, 0, 0)]}


class Story:
    """A run made by hand, in any order. Epoch n is measured at n seconds; the centre is 5 m off."""

    def __init__(self, agents=("T1", "T2"), **start):
        usual = {
            **{"run": "r", "scenario": "s", "seed": 0, "mode": "continuous", "measures": "range"},
            **{"period": 1, "area": (0, 0, 6, 8), "broker": None, "link": Link(), "setup": {}},
            "anchors": {"A": (0, 0, 0), "B": (6, 0, 0)},
            "agents": agents if isinstance(agents, dict) else dict.fromkeys(agents, "m"),
            "routes": dict.fromkeys(agents, STANDING),
        }
        self.start, self._events, self._ranged = Started(**usual | start), [], set()
        for agent in agents:
            self.send(0, agent, Presence())

    def send(self, time, sender, body, to="all", arrives=None, **fields):
        packet = Outbox(sender).wrap(time, body, to)
        at = time if arrives is None else arrives
        self._events.append(Received(at=at, size=10, packet=packet, **fields))

    def polls(self, agent, epoch):
        self.send(epoch, agent, Poll(epoch=epoch, measured_at=epoch, poll_sent=0))

    def ranges(self, time, agent, epoch, anchors, **fields):
        if (agent, epoch) not in self._ranged:
            self._ranged.add((agent, epoch))
            self.polls(agent, epoch)
            values = dict.fromkeys(anchors, 1.0)
            self.send(
                time, agent, Readings(epoch=epoch, measured_at=epoch, values=values), **fields
            )

    def believes(self, time, agent, epoch=None, x=0.0, fields=None, **p_faulty):
        """With x None it has no fix. With a P of None it measured that anchor, and says nothing."""
        epoch = int(time) if epoch is None else epoch
        self.ranges(time, agent, epoch, p_faulty)
        fix = {"status": "no-fix"} if x is None else {"position": (x, 0, 7)}
        said = {anchor: p for anchor, p in p_faulty.items() if p is not None}
        self.send(time, agent, Estimate(epoch=epoch, p_faulty=said, **fix, **(fields or {})))

    def says(self, agent, verdicts, after=0.1):
        """A letter an epoch on anchor A: `F` flags, `.` clears, `?` is silent, ` ` is away."""
        for epoch, letter in enumerate(verdicts):
            on_a = {} if letter == " " else {"A": {"F": 0.9, ".": 0.1, "?": None}[letter]}
            self.believes(epoch + after, agent, epoch, B=0.0, **on_a)

    def replies(self, agent, verdicts):
        """A answers the polls of those epochs at once, however late its answers arrive."""
        for epoch in [epoch for epoch, letter in enumerate(verdicts) if letter != " "]:
            self.send(epoch + 0.05, "A", Signal(epoch=epoch, position=(0, 0, 0), rss=-50), to=agent)

    def fault(self, time, node, kind, **parameters):
        fault = kind and TrueFault(kind=kind, parameters=parameters)
        self._events.append(Applied(at=time, command=Heal(node=node), faults={node: fault}))

    def move(self, time, agent, place):
        self._events.append(Applied(at=time, command=Move(node=agent, position=place)))

    def board(self, until):
        board = Board(self.start)
        for event in sorted(self._events, key=lambda e: (e.at, isinstance(e, Received))):
            if event.at <= until:
                if isinstance(event, Received) and event.packet.body.kind == "estimate":
                    event.truth = board.scorer.truth.position(event.packet.sender, event.at)
                board.take(event)
        return board

    def summary(self, end=10):
        board = self.board(end)
        board.take(Ended(at=end, reason="duration"))
        return summarise(board)


@pytest.fixture(scope="session")
def new_story():
    return Story


@pytest.fixture
def story():
    return Story()
