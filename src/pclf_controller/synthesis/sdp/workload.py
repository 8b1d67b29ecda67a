"""Estimates of a solve's time and memory. No clock is read, so every choice is repeatable.

The figures are fits, good to about a factor of two, to solves with 2 to 72 states and 2 to 20,000
edges on one core of an AMD EPYC. On another machine they still rank the solvers.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from pclf_controller.proof.graph import Graph
from pclf_controller.synthesis.sdp.structured.block_cholesky import pattern_of
from pclf_controller.synthesis.sdp.structured.schur import worth_splitting

MEMORY = 4e9
"""The bytes that a solve may take, unless the user raises the size limit."""

_SLOWDOWN = 0.1  # Larger graphs take more iterations: as this power of the edges.
_COST_FACTOR = 2.5  # A cost takes larger blocks and twice the iterations of one step in the rate.

# Clarabel holds and factors a dense matrix per edge, whose side is the entries of the edge's block.
_GENERAL_START = 1e-3
_GENERAL_EDGE_SECONDS = (0.0, 1.8e-5, 3.5e-7, 6e-10)  # A polynomial in those entries.
_GENERAL_ITERATIONS = 14  # It starts from nothing, and ends no solve early.
_GENERAL_BYTES = 150  # Per entry of that matrix.

# Ours pays for each call to numpy, takes eigenvalues per edge, and factors the unknowns.
_STRUCTURED_START = 6e-3
_START_PER_DOUBLING = 2.4e-3  # More nodes take more rounds to eliminate.
_STRUCTURED_EDGE_SECONDS = (1e-5, 4e-5, 1.3e-5)  # A polynomial in the states.
_STRUCTURED_EDGE_BYTES = 2000  # Per entry of A.
_STRUCTURED_ITERATIONS = 7
_FLOPS = 5e10  # Per second, in the dense core.
_BYTES_PER_SECOND = 1e9  # In assembling and moving blocks.
_CORE_COPIES = 4  # Blocks in memory for each block of the core.
_BLOCKS_PER_NODE = 10  # Blocks in memory for each node outside the core.
_SPLIT_STATES = 8  # With fewer, or one gain, splitting the blocks gains less than the fit errs.
_THINNING = 0.1  # The share of a De Bruijn graph left in the core falls as this power of the nodes.

# A Newton step of the output feedback's barrier method assembles each edge, and factors as we do.
_BARRIER_START = 2.5e-3
_BARRIER_ENTRY_SECONDS = 7e-7  # Per entry of A.
_BARRIER_FACTORINGS = 2


@dataclass(frozen=True)
class Workload:
    """The size of one solve. ``core`` is how many nodes are factored densely, if that is known."""

    states: int
    inputs: int
    gains: int
    nodes: int
    edges: int
    cost: bool = False
    core: int | None = None

    def on(self, graph: Graph, edges: int) -> Workload:
        """Return the workload of so many LMIs on a graph, which may fill in less than most."""
        sized = replace(self, nodes=len(graph), edges=edges)
        pattern = pattern_of(len(graph), graph.edges[:, :2], sized._blocks[1])
        return replace(sized, core=pattern.nodes - pattern.core)

    @property
    def general_bytes(self) -> float:
        """Clarabel's memory."""
        return float(_GENERAL_BYTES * self.edges * self._entries**2)

    @property
    def general_seconds(self) -> float:
        """Clarabel's time."""
        edges = self.edges * _polynomial(_GENERAL_EDGE_SECONDS, self._entries)
        # The graph fills in as for us, but a gain that one mode has to itself adds nothing to that.
        filling = self if self.gains == 1 else replace(self, gains=0)
        return self._seconds(_GENERAL_START, edges + _GENERAL_ITERATIONS * filling._factor_seconds)

    @property
    def structured_bytes(self) -> float:
        """The structured solver's memory."""
        return self._factor_bytes + _STRUCTURED_EDGE_BYTES * self.edges * self.states**2

    @property
    def structured_seconds(self) -> float:
        """The structured solver's time."""
        edges = self.edges * _polynomial(_STRUCTURED_EDGE_SECONDS, self.states)
        start = _STRUCTURED_START + _START_PER_DOUBLING * math.log2(self.nodes)
        return self._seconds(start, edges + _STRUCTURED_ITERATIONS * self._factor_seconds)

    @property
    def barrier_seconds(self) -> float:
        """The time of one Newton step that moves a linear controller and its proof together."""
        edges = _BARRIER_ENTRY_SECONDS * self.edges * self.states**2
        return _BARRIER_START + edges + _BARRIER_FACTORINGS * self._factor_seconds

    @property
    def _factor_seconds(self) -> float:
        flops = (self._core * self._blocks[1]) ** 3 / 3
        return flops / _FLOPS + self._factor_bytes / _BYTES_PER_SECOND

    def _seconds(self, start: float, work: float) -> float:
        return float(start + work * self.edges**_SLOWDOWN) * (_COST_FACTOR if self.cost else 1)

    @property
    def _entries(self) -> int:
        """In the triangle of one edge's block."""
        return self.states * (2 * self.states + 1)

    @property
    def _blocks(self) -> tuple[int, int]:
        """How many the factorisation has on its diagonal, and their side."""
        Q, Y = self.states * (self.states + 1) // 2, self.inputs * self.states
        joint, split = Q + self.gains * Y, max(Q, Y)
        several = self.gains > 1 and self.states >= _SPLIT_STATES
        if several and worth_splitting(self.nodes, joint, split):
            return self.nodes * (1 + self.gains), split
        return self.nodes, joint

    @property
    def _core(self) -> float:
        if self.core is not None:
            return self.core
        linked = max(0, self.nodes - self.nodes**2 / self.edges)  # With one edge each, none.
        return float(min(self.nodes, 1 + linked * self.nodes**-_THINNING))

    @property
    def _factor_bytes(self) -> float:
        count, side = self._blocks
        blocks = _CORE_COPIES * self._core**2 + _BLOCKS_PER_NODE * (count - self._core)
        return 8 * side**2 * blocks


def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    return sum(coefficient * x**power for power, coefficient in enumerate(coefficients))
