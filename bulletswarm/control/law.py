"""What the element laws and the baselines have in common."""

from abc import ABC, abstractmethod

from scipy import sparse

from bulletswarm.arrays import Floats, Group
from bulletswarm.control.measurements import Measurements
from bulletswarm.sensing.links import Links


class Law(ABC):
    """An energy V whose gradient each robot can compute from its own measurements.

    A law may serve several independent copies of its swarm at once. `links`, `value`, `hessian`
    and `shape` describe one copy; `force` works on all, with links as in `links.tiled(copies)`.
    """

    links: Links
    group: Group
    needs_compass: bool

    @abstractmethod
    def force(self, seen: Measurements, stiffness: Floats, viscosity: Floats) -> Floats:
        """(N, d): −k ∇V − c D v, with each robot's own k and c, both (N,).

        D is the Gauss–Newton Hessian of V at the measured positions. It is positive semidefinite
        and damps the rate of strain, not the free motions. A robot leaves out each term for
        which it lacks a valid link. Call once per control step: a law may have memory.
        """

    @abstractmethod
    def value(self, positions: Floats) -> float:
        """V for one copy's true positions (N, d). It is zero in formation."""

    @abstractmethod
    def hessian(self) -> sparse.csr_array:
        """(N d, N d): the Hessian of V in formation; row i d + a is axis a of robot i."""

    @abstractmethod
    def shape(self) -> Floats:
        """(N, d): the shape that the law now aims for, up to its group."""

    def reset(self, copy: int) -> None:  # noqa: B027 - most laws have no memory
        """Forget what one copy has been through."""
