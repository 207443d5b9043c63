"""A protocol of your own: agents agree on the average of their LLRs by gossip (push-sum).

    anchorwatch run li2011 --virtual --set detector.method=gossip:Gossip   # in this folder

Each agent keeps handing shares of its LLRs, and of a weight of 1, to its peers. The ratio of the
two tends to the network's average. Messages carry running totals, so a lost one is made up for.
"""

from collections import Counter

from pydantic import BaseModel, PositiveFloat

from anchorwatch.detection import Observation, Protocol, make_detector

WEIGHT = "#weight"  # no anchor can have this id


class Shares(BaseModel):
    turn: int
    given: dict[str, dict[str, float]]  # by peer: all that it has been handed so far


class Gossip(Protocol):
    messages = (Shares,)

    class Options(Protocol.Options):
        every: PositiveFloat = 0.05  # seconds between turns

    def start(self, now: float) -> None:
        self.detector = make_detector("factor-graph", self.setup)
        self.own: dict[str, float] = {}
        self.turn = 0
        self.given: dict[str, Counter] = {}
        self.got: dict[str, Shares] = {}

    def observe(self, now: float, observation: Observation) -> None:
        self.detector.observe(observation)
        self.own = dict(self.detector.solve({}).llr)
        if not self.turn:
            self.wake(now, "turn")

    def receive(self, now: float, sender: str, message: Shares, age: float) -> None:
        if sender not in self.got or message.turn > self.got[sender].turn:
            self.got[sender] = message

    def wake(self, now: float, timer: str) -> None:
        held = Counter({**self.own, WEIGHT: 1.0})
        for peer, shares in self.got.items():
            held.update(shares.given.get(self.id, {}))
            held.subtract(self.given.setdefault(peer, Counter()))
        agents = len(self.got) + 1  # all of them, if every agent hears every other
        # Shares that are on their way hold most of the weight when messages are slow.
        if held[WEIGHT] > 1e-6:
            total = {anchor: agents * held[anchor] / held[WEIGHT] for anchor in self.own}
            others = {anchor: total[anchor] - own for anchor, own in self.own.items()}
            self.report(self.detector.solve({"others": others}))
        for given in self.given.values():
            given.update({key: value / agents for key, value in held.items()})
        self.turn += 1
        self.send(Shares(turn=self.turn, given=self.given))
        self.set_timer("turn", self.options.every)
