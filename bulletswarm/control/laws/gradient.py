"""Laws that descend an energy V, whose gradient each robot computes from its own measurements."""

from abc import ABC, abstractmethod
from dataclasses import astuple, replace

import numpy as np
from scipy import sparse

from bulletswarm.control.gains import (
    Gains,
    PlantModel,
    Spectrum,
    design_gains,
    free_motions,
    slowest_decay,
    spectrum_of,
)
from bulletswarm.control.law import Context, Law
from bulletswarm.control.laws.preconditioning import BlockJacobi, Preconditioner
from bulletswarm.control.laws.relay import Relay
from bulletswarm.control.laws.terms import ANY_SCALE, ForceQuery, Term, hessian_of
from bulletswarm.control.settings import ControllerSettings
from bulletswarm.core.arrays import FREEDOMS, Floats
from bulletswarm.errors import InputError, warn
from bulletswarm.geometry import graphs
from bulletswarm.sensing.readings import Links, Measurements, share_of

_FLOPPY = 1e-9  # the softest mode over the stiffest, where it is zero but for rounding


class GradientLaw(Law, ABC):
    """Gradient descent on the velocity interface, and the damped law on the force interface."""

    gains: Gains
    on_any_graph = False
    redesigns = True

    def __init__(self, context: Context) -> None:
        self.context = context
        self.name = context.settings.name or ""
        self.points = context.formation.points  # where V vanishes
        self.band = context.scale_band or ANY_SCALE
        self.terms = self.make_terms()
        pairs = np.concatenate([term.pairs() for term in self.terms])
        self.links = Links.from_pairs(len(self.points), pairs)
        for term in self.terms:
            term.connect(self.links, context.worlds)
        self.warn_about_unread_keys()
        self.has_modes = self._check_graph()  # its modes are real, and each has a stiffness
        self.plant = self.design_plant()
        hessian = self.hessian()
        self.preconditioner = self._make_preconditioner(hessian)
        motions = self.preconditioner.to_symmetric(free_motions(self.points, self.group))
        self.spectrum = spectrum_of(self.preconditioner.symmetrised(hessian), motions, context.held)
        softest = self.spectrum.softest
        stiffest = self.spectrum.stiffest
        if context.graph and softest < _FLOPPY * stiffest:
            warn(
                f"on this sensing.graph, the shape can bend or part at no cost to {self.name}, at "
                "least to first order. `bulletswarm check` gives its rigidity; add edges"
            )
            self.has_modes = False
        # Without such modes, only the stiffest one's damping is sure to be enough for all.
        trusted = self.has_modes or self.plant.interface != "force"
        self._modes = Spectrum(softest if trusted else stiffest, stiffest)
        self.gains = replace(context, plant=self.plant).design_gains(*astuple(self._modes))
        gains = self.gains.stiffness, self.gains.damping, self.gains.viscosity
        self._by_robot = np.outer(gains, np.ones(context.worlds * len(self.points)))
        self._stiffness, self._damping, self._viscosity = self._by_robot
        self._warn_about_given_gains()
        self._relay = Relay(context, self.links) if context.settings.relay else None
        if self._relay:
            self.needs |= {"compass", "deformation"}
            self.outbox = self._relay.outbox
            self.sending = self._relay.sending

    @abstractmethod
    def make_terms(self) -> list[Term]:
        """Make the terms of V. Raises InputError if they cannot hold this shape."""

    def design_plant(self) -> PlantModel:
        """The plant that its gains are designed for."""
        return self.context.plant

    def __call__(
        self, seen: Measurements, stiffer: Floats | None = None, more_damped: Floats | None = None
    ) -> Floats:
        """Compute the commands. `stiffer` and `more_damped` scale each robot's gains this step."""
        stiffness = self._stiffness if stiffer is None else self._stiffness * stiffer
        viscosity = self._viscosity if more_damped is None else self._viscosity * more_damped
        damping = self._damping if more_damped is None else self._damping * more_damped
        if self._relay:
            seen = self._relay.undeformed(seen)
        forces = self.force(seen, stiffness, viscosity)
        if self.gains.consensus:
            robots = seen.observer[seen.valid]
            pulls = self.gains.consensus * seen.relative_velocities[seen.valid]
            if more_damped is not None:
                pulls *= more_damped[robots, None]
            np.add.at(forces, robots, pulls)
        return self.preconditioner.apply(forces, seen) - damping[:, None] * seen.velocities

    def force(self, seen: Measurements, stiffness: Floats, viscosity: Floats) -> Floats:
        """Compute −k ∇V − c D v, with each robot's own k and c.

        D is the Gauss–Newton Hessian of V at the measured positions. It is positive semidefinite
        and damps the rate of strain, not the free motions. A robot leaves out each term for which
        it lacks a valid link.
        """
        query = ForceQuery(
            positions=seen.relative_positions,
            velocities=seen.relative_velocities,
            valid=seen.valid,
            exact=seen.exact,
            stiffness=stiffness,
            viscosity=viscosity,
            force=np.zeros(seen.velocities.shape),
        )
        for term in self.terms:
            term.add_force(query)
        return query.force

    def energy(self, positions: Floats) -> float:
        return sum(term.value(positions) for term in self.terms)

    def hessian(self) -> sparse.csr_array:
        """The Hessian of V in formation, (N d, N d). Row i d + a is axis a of robot i."""
        return hessian_of(self.terms, self.points)

    def shape(self) -> Floats:
        return self.points

    def redesign(self, world: int, plant: PlantModel) -> None:
        gains = design_gains(self._modes, plant, self.context.settings)
        rows = share_of(world, self.context.worlds, len(self._stiffness))
        self._by_robot[:, rows] = [[gains.stiffness], [gains.damping], [gains.viscosity]]

    def gains_of(self, world: int) -> Gains:
        stiffness, damping, viscosity = self._by_robot[:, world * len(self.points)].tolist()
        return replace(self.gains, stiffness=stiffness, damping=damping, viscosity=viscosity)

    def reset(self, world: int) -> None:
        for term in self.terms:
            term.reset(world)
        if self._relay:
            self._relay.reset(world)

    def _make_preconditioner(self, hessian: sparse.csr_array) -> Preconditioner:
        if not self.context.settings.precondition:
            return Preconditioner(self.links)
        turns = "turn" in FREEDOMS[self.group]
        grounded = self.context.grounded
        return BlockJacobi(hessian, self.points, self.links, turns=turns, grounded=grounded)

    def _check_graph(self) -> bool:
        """Refuse a graph that lacks links, and return whether it is fixed and undirected."""
        graph = self.context.graph
        edges = self.links.edges
        if graph is None:
            return True
        formed = graph.formed(self.points)
        if self.on_any_graph:
            return not (graphs.is_directed(formed) or graph.nearest or len(graph.stages) > 1)
        edges = edges[~np.isin(edges[:, 0], self.context.leaders)]
        if len(lacking := edges[~graphs.among(edges, formed, graph.count)]):
            within = ", within sensing.range," if graph.reach < np.inf else ""
            raise InputError(
                f"{self.name} needs every link of its mesh, and sensing.graph{within} lacks "
                f"{len(lacking)} of them, such as {lacking[0].tolist()}. Set sensing.graph = "
                "'mesh', or use displacement, distance or bearing, which run on any graph."
            )
        return True

    def _warn_about_given_gains(self) -> None:
        """Warn if the scenario's own gains do nothing, or make the linear model unstable."""
        settings = self.context.settings
        plant = self.plant
        dampings = (settings.damping, settings.consensus, settings.viscosity)
        if plant.interface == "velocity" and any(dampings):
            warn("controller.damping, consensus and viscosity act on the force interface only")
        if all(gain is None for gain in (settings.stiffness, *dampings)):
            return
        decay = slowest_decay(self.spectrum, self.preconditioner.laplacian_bound, self.gains, plant)
        if decay < -1e-9:
            safe = design_gains(
                self.spectrum, plant, ControllerSettings(precondition=settings.precondition)
            )
            warn(
                f"the given gains look unstable: behind a lag of {plant.total_lag:.2f} s, a "
                f"mode grows at {-decay:.2g}/s. The designed gains are stiffness "
                f"{safe.stiffness:.3g}, damping {safe.damping:.3g}, viscosity {safe.viscosity:.3g}"
            )
