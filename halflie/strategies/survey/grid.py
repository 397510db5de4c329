"""A survey's exposures, added up on a grid, and the way the beam travels between its nodes."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ...core.block import Block, Floats
from ...core.errors import InputError
from ...core.rig import Rig
from ...spots.probes import whole_gates_s
from ..scripted import Script

Nodes = NDArray[np.intp]
Area = tuple[slice, slice]

# Fine enough to measure a spot of half the PSF's width. A sweep takes every other node.
_PITCH_SIGMAS = 0.84
_MAX_NODES = 2**26
# Bounds the work between two blocks, whatever the field's size.
_TILE_SHAPE = (208, 512)
_BAND_ROWS = (2, 4, 8, 16, 32, 64)


class SurveyMap:
    """`counts` and `gate_s` are indexed [row, column]. A rig with one axis has one row."""

    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        sizes = [math.ceil(span / (_PITCH_SIGMAS * rig.sigma[0])) for span in rig.field.width]
        if math.prod(sizes) > _MAX_NODES:
            widest_um = math.isqrt(_MAX_NODES) * _PITCH_SIGMAS * rig.sigma[0]
            raise InputError(
                f"The field is {rig.field.width.max():g} µm wide, but a survey with this PSF "
                f"covers at most {widest_um:.0f} µm squared; choose a region."
            )
        self.pitch_um = float(_PITCH_SIGMAS * rig.sigma[0])
        # Centred in the field, so that no place is more than half a pitch from a node.
        self._origin_um = rig.field.centre - (np.array(sizes) - 1) * self.pitch_um / 2
        self.shape = (sizes[1] if rig.dims > 1 else 1, sizes[0])
        self.counts = np.zeros(self.shape)
        self.gate_s = np.zeros(self.shape)

    def tiles(self) -> Iterator[Area]:
        spans = []
        for size, most in zip(self.shape, _TILE_SHAPE, strict=True):
            edges = np.linspace(0, size, math.ceil(size / most) + 1).round().astype(int).tolist()
            spans.append(list(map(slice, edges[:-1], edges[1:])))
        return ((rows, columns) for rows in spans[0] for columns in spans[1])

    def grown(self, area: Area, nodes: int) -> Area:
        rows, columns = (
            slice(max(span.start - nodes, 0), min(span.stop + nodes, size))
            for span, size in zip(area, self.shape, strict=True)
        )
        return rows, columns

    def positions(self, nodes: Nodes) -> Floats:
        """The positions, (n, dims), of nodes given as (n, 2) rows and columns."""
        at = self._origin_um + nodes[:, ::-1][:, : self.rig.dims] * self.pitch_um
        return np.asarray(np.clip(at, *self.rig.field))

    def node_at(self, position: Floats) -> Floats:
        """The row and column of a position, with their fractions."""
        return np.append((position - self._origin_um) / self.pitch_um, 0.0)[1::-1]

    def around(self, position: Floats, radius_um: float) -> tuple[Nodes, Floats]:
        """The nodes within a radius of a position, or else the nearest, and their distances."""
        middle = self.node_at(position)
        row, column = np.clip(middle.round(), 0, np.array(self.shape) - 1).astype(int)
        nearest = (slice(row, row + 1), slice(column, column + 1))
        area = self.grown(nearest, math.ceil(radius_um / self.pitch_um) + 1)
        nodes = np.mgrid[area].reshape(2, -1).T
        distance_um = np.linalg.norm(nodes - middle, axis=1) * self.pitch_um
        near = distance_um <= max(radius_um, distance_um.min())
        return nodes[near], distance_um[near]

    def exposures(self, position: Floats, radius_um: float) -> tuple[Floats, Floats, Floats]:
        """The points, gates and counts of the nodes round a position that have had light."""
        nodes, _ = self.around(position, radius_um)
        nodes = nodes[self.gate_s[tuple(nodes.T)] > 0]
        return self.positions(nodes), self.gate_s[tuple(nodes.T)], self.counts[tuple(nodes.T)]

    def expose(self, nodes: Nodes, gate_s: Floats) -> Script[None]:
        """Expose each node for about its gate, by a short route, and add up what is counted."""
        if not len(nodes):
            return
        gate_s = whole_gates_s(self.rig, gate_s)
        if self.rig.instrument == "simulator":
            orders = [_banded(nodes, rows) for rows in _BAND_ROWS]
            order = min(orders, key=lambda each: float(self._steps(nodes[each])[1].sum()))
            nodes, gate_s = self._bridged(nodes[order], gate_s[order])
        else:
            # Real mirrors lag, so even a short step costs time unless it is part of a straight run.
            order = _by_rows(nodes)
            nodes, gate_s = nodes[order], gate_s[order]
        counts = yield Block.points(self.positions(nodes), gate_s)
        np.add.at(self.counts, tuple(nodes.T), counts)
        np.add.at(self.gate_s, tuple(nodes.T), gate_s)

    def _steps(self, nodes: Nodes) -> tuple[Nodes, Floats]:
        """In how many steps to make each move, and its time.

        Sweeping across a short gap, counting on the way, is quicker than a jump and its settling.
        """
        rig = self.rig
        gap = np.maximum(np.abs(np.diff(nodes[:, 0])), np.abs(np.diff(nodes[:, 1])))
        jump_s = rig.move_s + gap * (self.pitch_um / rig.move_speed_um_per_s)
        free = math.floor(rig.free_move_um / self.pitch_um)
        if not free:
            return np.ones_like(gap), jump_s
        steps = -(-gap // free)
        sweep_s = (steps - 1) * rig.min_gate_s
        return np.where(sweep_s < jump_s, steps, 1), np.minimum(sweep_s, jump_s)

    def _bridged(self, nodes: Nodes, gate_s: Floats) -> tuple[Nodes, Floats]:
        steps = np.append(self._steps(nodes)[0], 1)
        leg = np.repeat(np.arange(len(nodes)), steps)
        step = np.arange(len(leg)) - (steps.cumsum() - steps)[leg]
        moves = np.diff(nodes, axis=0, append=nodes[-1:])
        path = nodes[leg] + moves[leg] * step[:, None] // steps[leg, None]
        return path, np.where(step == 0, gate_s[leg], self.rig.min_gate_s)


def _by_rows(nodes: Nodes) -> Nodes:
    """An order that snakes along each row that has a node."""
    rank = np.unique(nodes[:, 0], return_inverse=True)[1]
    return np.lexsort((np.where(rank % 2, -nodes[:, 1], nodes[:, 1]), rank))


def _banded(nodes: Nodes, band_rows: int) -> Nodes:
    """An order that snakes along bands of rows."""
    rows, columns = nodes.T
    band = rows // band_rows
    along = np.where(band % 2, -columns, columns)
    across = np.where(columns // 2 % 2, band_rows - 1 - rows % band_rows, rows % band_rows)
    return np.argsort((band * (4 * _MAX_NODES) + along) * band_rows + across)
