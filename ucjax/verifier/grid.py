"""Flows from voltage angles, and every line under every contingency."""

from typing import NamedTuple

import numpy as np

from ucjax.model.parts import Grid

_CHUNK = 128  # contingencies at a time


class Flows(NamedTuple):
    """By period and line."""

    flow: np.ndarray
    excess: np.ndarray  # MW over the limit, in the intact grid or after the worst loss
    lost: np.ndarray  # the line whose loss that is, or -1


class Angles:
    """The grid's islands and its factorised susceptance matrix."""

    def __init__(self, grid: Grid) -> None:
        from scipy import sparse
        from scipy.sparse.csgraph import connected_components
        from scipy.sparse.linalg import splu

        network, self.grid = grid.network, grid
        self.buses = len(network.bus_names)
        a, b = self.ends = np.array(network.line_from, int), np.array(network.line_to, int)
        self.susceptance = y = 1 / np.array(network.reactance, float)
        shape = self.buses, self.buses
        _, self.island = connected_components(sparse.coo_array((abs(y), (a, b)), shape), False)
        self.first_buses = grounded = np.unique(self.island, return_index=True)[1]
        # Grounding one bus of each island fixes the angles, and takes no power if it balances.
        ground = np.full(len(grounded), np.median(abs(y)) if y.size else 1.0)
        entries = (
            np.r_[y, y, -y, -y, ground],
            (np.r_[a, b, a, b, grounded], np.r_[a, b, b, a, grounded]),
        )
        self.solve = splu(sparse.csc_array(entries, shape), "MMD_AT_PLUS_A", 0.01).solve

    def imbalance(self, injection: np.ndarray) -> np.ndarray:
        """Each island's net injection, by period."""
        return np.array([np.bincount(self.island, row) for row in injection])

    def flows(self, injection: np.ndarray) -> Flows:
        """The flows of these injections, [periods, buses], and each line's worst excess."""
        flow = self._flow(injection.T).T
        excess, lost = np.abs(flow) - self.grid.limit, np.full(flow.shape, -1)
        emergency = np.broadcast_to(self.grid.emergency_limit, flow.shape)
        margin, peak = (emergency - np.abs(flow)).min(axis=0), np.abs(flow).max(axis=0)
        contingencies = np.unique(np.array(self.grid.network.contingencies, int))
        for first in range(0, len(contingencies), _CHUNK):
            for line, shares in self._rerouted(contingencies[first : first + _CHUNK]):
                near = np.flatnonzero(np.abs(shares) * peak[line] >= margin)
                near = near[near != line]
                after = np.abs(flow[:, near] + shares[near] * flow[:, [line]]) - emergency[:, near]
                worse = after > excess[:, near]
                excess[:, near] = np.where(worse, after, excess[:, near])
                lost[:, near] = np.where(worse, line, lost[:, near])
        return Flows(flow, np.where(np.isnan(excess), np.inf, np.maximum(excess, 0)), lost)

    def _flow(self, injection: np.ndarray) -> np.ndarray:
        angle, (a, b) = self.solve(injection), self.ends
        return np.asarray(self.susceptance[:, None] * (angle[a] - angle[b]))

    def _rerouted(self, lines: np.ndarray) -> list[tuple[int, np.ndarray]]:
        """How each lost line's flow spreads. One whose loss splits the grid is left out."""
        transfer = np.zeros((self.buses, len(lines)))
        for ends, sign in zip(self.ends, (1, -1)):
            transfer[ends[lines], np.arange(len(lines))] += sign
        carried = np.ascontiguousarray(self._flow(transfer).T)
        return [
            (line, row / (1 - row[line]))
            for line, row in zip(lines.tolist(), carried)
            if abs(1 - row[line]) > 1e-8
        ]
