"""Building a plan's nodes. An agent's recipe holds its own settings, and nothing of the truth."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from ..agents.agent import Agent
from ..anchors.anchor import Anchor
from ..anchors.channels import Channel, GaussianRanges, Recording, SignalStrengths
from ..anchors.routes import Route
from ..anchors.signal import SignalField
from ..anchors.world import World
from ..detection import Setup, Survey, make_detector
from ..detection.registry import detector_class
from ..protocol.errors import InputError
from ..protocol.links import Link
from ..protocol.node import Node
from ..protocol.values import in_space
from ..records.dataset import SurveySamples
from .commands import Rules
from .plan import Plan
from .schema import AgentSpec, AnchorSpec, DetectorSpec
from .timeouts import Timeouts


@dataclass(frozen=True)
class Recipe:
    """All that one node's process is given."""

    name: str
    build: Callable[[], Node]
    seed: int
    link: Link
    rules: Rules


def _agent(name: str, method: str, setup: Setup, options: Any, **settings: Any) -> Agent:
    return Agent(name, detector=make_detector(method, setup, options), **settings)


class Cast:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._scenario = plan.scenario
        self._anchors = {anchor.id: anchor for anchor in plan.anchors}
        self._agents = {agent.id: (index, agent) for index, agent in enumerate(plan.agents)}
        self._recorded_setups: dict[object, Setup] = {}
        replay = plan.replay
        self.world = World(
            {
                a.id: replay.anchors[a.id] if replay else in_space(a.position or ())
                for a in plan.anchors
            },
            {a.id: replay.routes.get(a.id) if replay else _route(a) for a in plan.agents},
            math.inf if replay else plan.max_range,
        )

    def names(self) -> list[str]:
        return [*self._anchors, *self._agents]

    def recipe(self, name: str) -> Recipe:
        if name in self._anchors:
            build = self._anchor_builder(self._anchors[name])
        else:
            build = self._agent_builder(*self._agents[name])
        return Recipe(name, build, self._scenario.seed, self._scenario.link, self.plan.rules)

    def check_detectors(self, only: Sequence[AgentSpec] | None = None) -> None:
        """Build each different detector once, so that a wrong one is refused with its line."""
        plan, checked = self.plan, []
        for index, agent in enumerate(plan.agents):
            if only is not None and agent not in only:
                continue
            spec = plan.detector(agent)
            place = ("agents", index, "detector") if agent.detector else ("detector",)
            with plan.blame(*place, "method"):
                if (measures := detector_class(spec.method).measures) != plan.measures:
                    raise InputError(
                        f"{spec.method} works on {measures} measurements, "
                        f"and this scenario has {plan.measures}"
                    )
            setup = self.setup(agent, place)
            if spec not in checked:
                checked.append(spec)
                with plan.blame(*place, "options"):
                    make_detector(spec.method, setup, spec.options)

    @cached_property
    def _channel(self) -> Channel:
        plan, seed = self.plan, self._scenario.seed
        if plan.replay:
            return Recording(self.world, plan.replay.times, plan.replay.values)
        if self._scenario.rss:
            return SignalStrengths(self.world, SignalField(self._scenario.rss, seed))
        sigmas = {anchor.id: anchor.sigma or plan.sigma or 0.0 for anchor in plan.anchors}
        return GaussianRanges(self.world, seed, sigmas)

    def _anchor_builder(self, anchor: AnchorSpec) -> Callable[[], Node]:
        return partial(
            Anchor,
            anchor.id,
            world=self.world,
            channel=self._channel,
            measures=self.plan.measures,
            seed=self._scenario.seed,
            max_range=self.plan.max_range,
            sigma=anchor.sigma,
        )

    @cached_property
    def survey_samples(self) -> SurveySamples | None:
        """The survey of the healthy network that agents are given, in a signal-strength run."""
        plan = self.plan
        if plan.replay or self._scenario.rss is None:
            return plan.replay.samples if plan.replay else None
        field = SignalField(self._scenario.rss, self._scenario.seed)
        height = in_space(plan.agents[0].position or ())[2]
        with plan.blame("rss"):
            return SurveySamples(*field.survey(self.world.anchors, plan.area, height))

    @cached_property
    def _survey(self) -> Survey | None:
        samples = self.survey_samples
        return samples and Survey(samples.points, samples.positions, samples.anchors, samples.rss)

    def setup(self, agent: AgentSpec, place: tuple[str | int, ...] = ("detector",)) -> Setup:
        """What the agent's detector is told."""
        plan, spec = self.plan, self.plan.detector(agent)
        if spec.height_range and (
            spec.height is not None or spec.height_range[0] >= spec.height_range[1]
        ):
            cause = "height_range must be [low, high], and goes without height"
            raise plan.document.error((*place, "height_range"), cause)
        setup = Setup(
            area=plan.area,
            max_range=plan.max_range,
            sigma=spec.sigma or plan.sigma,
            fault_prior=plan.fault_prior(spec),
            height=spec.height,
            height_range=spec.height_range,
            survey=self._survey,
        )
        if plan.replay:
            return self._recorded(setup, spec) if plan.measures == "range" else setup
        if spec.height is not None or spec.height_range:
            return setup
        heights = {point[2] for point in _route(agent).points}
        if len(heights) > 1:
            cause = f"{agent.id} changes height, so give detector.height_range or detector.height"
            raise plan.document.error(("agents", self._agents[agent.id][0], "waypoints"), cause)
        return (
            setup
            if heights == {0.0} == self._anchor_heights
            else replace(setup, height=heights.pop())
        )

    @cached_property
    def _anchor_heights(self) -> set[float]:
        return {0.0, *(position[2] for position in self.world.anchors.values())}

    def _recorded(self, setup: Setup, spec: DetectorSpec) -> Setup:
        """What the scenario leaves out is taken from the recording's ranges, as `locate` does."""
        from ..detection.guess import USUAL_SIGMA, estimate_sigma, guess_setup

        assert self.plan.replay
        observations = self.plan.replay.observations
        learns = detector_class(spec.method).learns_sigma
        if (setup, learns) not in self._recorded_setups:
            known = {k: getattr(setup, k) for k in Setup.__dataclass_fields__}
            guessed = guess_setup(observations, **known)
            if guessed.sigma is None and not learns:
                guessed = replace(
                    guessed, sigma=estimate_sigma(observations, guessed) or USUAL_SIGMA
                )
            self._recorded_setups[setup, learns] = guessed
        return self._recorded_setups[setup, learns]

    @cached_property
    def _timeouts(self) -> Timeouts:
        return Timeouts(self.plan)

    def _agent_builder(self, index: int, agent: AgentSpec) -> Callable[[], Node]:
        spec = self.plan.detector(agent)
        return partial(
            _agent,
            agent.id,
            spec.method,
            self.setup(agent),
            spec.options,
            ranging=self._timeouts.ranging(index, agent.id),
            cooperation=self._timeouts.cooperation() if self.plan.cooperates(agent) else None,
            seed=self._scenario.seed,
        )


def _route(agent: AgentSpec) -> Route:
    start = in_space(agent.position or ())
    if not agent.waypoints:
        return Route.standing(start)
    points = [start, *(in_space(waypoint, start[2]) for waypoint in agent.waypoints)]
    return Route.walked(points, agent.speed, agent.loop)
