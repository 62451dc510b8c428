"""The scenario's graph, and which of a law's links it has at each step."""

import math

import numpy as np

from bulletswarm.core.arrays import Bools, Floats, Ints
from bulletswarm.errors import InputError
from bulletswarm.geometry import graphs
from bulletswarm.geometry.graphs import Graph
from bulletswarm.limits import MAX_COMPLETE_ROBOTS
from bulletswarm.sensing.readings import Links
from bulletswarm.sensing.settings import Nearest, Sensing, as_stages


def refuse_too_many_to_join(sensing: Sensing, count: int) -> None:
    """Refuse a graph that may join any two robots, if their pairs are too many to keep."""
    if count > MAX_COMPLETE_ROBOTS and (
        sensing.graph == "complete" or isinstance(sensing.graph, Nearest)
    ):
        raise InputError(
            f"sensing.graph may join any two of {count:,} robots, and the limit for that is "
            f"{MAX_COMPLETE_ROBOTS:,}. Use 'mesh', 'ring' or rows of edges."
        )


def graph_of(sensing: Sensing, count: int, kept: Ints) -> Graph | None:
    """Make the graph among the slots `kept` of `count`, numbered anew.

    None stands for the law's own mesh.
    """
    given = sensing.graph
    reach = sensing.range or math.inf
    if given == "mesh":
        return None
    if given == "ring":
        return Graph(len(kept), (graphs.ring(len(kept)),), reach=reach)
    if isinstance(given, str | Nearest):
        nearest = given.nearest if isinstance(given, Nearest) else None
        return Graph(len(kept), (graphs.complete(len(kept)),), nearest=nearest, reach=reach)
    stages = as_stages(given)
    renumbered = np.full(count, -1)
    renumbered[kept] = np.arange(len(kept))
    rows = [np.array(stage.edges, dtype=np.int64).reshape(-1, 2) for stage in stages]
    if (last := max(each.max(initial=0) for each in rows)) >= count:
        raise InputError(f"sensing.graph names robot {last}; they run from 0 to {count - 1}.")
    left = tuple(each[each.min(axis=1) >= 0] for each in (renumbered[each] for each in rows))
    return Graph(len(kept), left, tuple(stage.time for stage in stages), reach=reach)


class Topology:
    """Tells which of a law's links are in the graph at each step."""

    def __init__(self, graph: Graph, links: Links, members: Ints) -> None:
        """`links` are one world's. `members` (worlds, n) has the robot's row for each slot."""
        self._graph = graph
        self._members = members
        self._edges = links.edges
        self._in_stage = [graphs.among(self._edges, each, graph.count) for each in graph.stages]
        self._linked = np.zeros((len(members), len(links)), dtype=bool)

    def linked(self, times: Floats, positions: Floats) -> Bools:
        """Whether each link of each world is in the graph, with the robots at `positions`."""
        graph = self._graph
        if len(graph.stages) == 1 and not graph.follows_places:
            self._linked[:] = self._in_stage[0]
            return self._linked.ravel()
        for linked, time, members in zip(self._linked, times, self._members, strict=True):
            linked[:] = self._in_stage[graph.stage_at(time)]
            if graph.follows_places:
                linked &= graph.keeps(self._edges, positions[members])
        return self._linked.ravel()
