"""Runs a law beside an environment, on what that environment's robots have measured."""

from collections.abc import Sequence
from dataclasses import replace

from bulletswarm.control.law import Law
from bulletswarm.control.per_world import PerWorldLaw
from bulletswarm.control.perception import Perception
from bulletswarm.control.policies.observation_v0 import ObservationV0
from bulletswarm.core.arrays import Floats
from bulletswarm.errors import InputError
from bulletswarm.geometry import graphs
from bulletswarm.rl.batch import BatchedEnv
from bulletswarm.scenario.setup import Setup
from bulletswarm.sensing.readings import LinkSamples
from bulletswarm.sim.build import build_radio


class LawFeed:
    """A setup's law for all worlds of a batch, with a perception and a radio of its own.

    In version 0 its links come from the observation, and in version 1 from the environment's stack.
    """

    def __init__(self, batch: BatchedEnv, setup: Setup) -> None:
        self._simulation = simulation = batch.simulation
        stack = simulation.stack
        observation = batch.runner.observation
        self._setup = setup
        self._name = name = setup.scenario.controller.name
        if batch.worlds > 1 and (setup.links_vary or setup.phase_placements):
            shapes = setup.placement, *setup.phase_placements.values()
            law: Law = PerWorldLaw(list(map(setup.law, shapes)), batch.worlds)
        else:
            law = setup.law(stack.held, batch.worlds)
        self.law = law
        for measuring, wanting in zip(_variants(stack.law), _variants(law), strict=True):
            if not graphs.among(wanting.links.edges, measuring.links.edges, batch.count).all():
                raise InputError(
                    f"{name} needs links that this environment does not measure. Make it with "
                    f"overrides={{'controller.name': '{name}'}}."
                )
        self._links = links = law.links.tiled(batch.worlds)
        self._places = stack.law.links.tiled(batch.worlds).index(links.observer, links.neighbour)
        self._encoder = observation.encoder if isinstance(observation, ObservationV0) else None
        if self._encoder:
            needed = self._encoder.ranks[self._places[: len(law.links)]].max(initial=0) + 1
            if needed > self._encoder.width:
                raise InputError(
                    f"{name} needs neighbours={needed} or more, and the observation has room "
                    f"for {self._encoder.width}."
                )
        exact = stack.perception.exact and not self._encoder
        surroundings = stack.perception.surroundings
        self._perception = Perception("position", None, stack.guidance, surroundings, exact=exact)
        self._perception.connect(self.law, stack.members)
        self._radio = build_radio(setup, simulation.physics, simulation.steps)
        for world in range(batch.worlds):
            self._begin(world)

    def __call__(self, rows: Floats) -> Floats:
        """Compute the commands from the latest observation, whose rows are by slot."""
        simulation = self._simulation
        stack = simulation.stack
        perception = self._perception
        given = frozenset() if self._encoder else stack.law.needs
        if (self.law.needs - given) & {"position", "obstacles"}:
            raise InputError(
                f"{self._name} needs positions or obstacles, which an observation does not hold. "
                "Make it the environment's controller.name, with action_mode='residual'."
            )
        for world in stack.reassigned:
            self._begin(world)
        readings = stack.perception.readings
        linked = None if readings.linked is None else readings.linked[self._places]
        messages = self._radio.carry(perception.outbox, perception.request, linked, ())
        if self._encoder:
            velocities, links = self._encoder.decode(rows, self._links, self._places)
        else:
            seen = stack.seen
            measured = seen.relative_positions, seen.relative_velocities, seen.valid
            velocities = seen.velocities
            links = LinkSamples._make(each[self._places] for each in measured)
        readings = readings._replace(links=links, linked=None, messages=messages)
        perception.observe(readings, simulation.times, planned=False, restarted=())
        perception.seen.velocities[:] = velocities
        commands = self.law(perception.seen)
        perception.post()
        return commands

    def _begin(self, world: int) -> None:
        """Start anew in a world that has been reset, or whose robots have changed slots."""
        simulation = self._simulation
        drawn = self._simulation.setups[world].scenario
        if isinstance(self.law, PerWorldLaw):
            faults = {"sensing": drawn.sensing, "radio": drawn.radio}
            setup = replace(self._setup, scenario=self._setup.scenario.model_copy(update=faults))
            self.law.give(world, setup.law(simulation.stack.placement_of(world)))
        self.law.reset(world)
        self._perception.assign(world, simulation.stack.members)
        self._radio.vary(world, drawn.radio)
        self._radio.reset(world, simulation.seeds[world])
        self._radio.forget(world)


def _variants(law: Law) -> Sequence[Law]:
    """A law for each of the shapes that this one may fly."""
    return law.variants if isinstance(law, PerWorldLaw) else [law]
