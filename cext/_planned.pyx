"""The cuts of the `planned` strategy. halflie/strategies/planned/cuts.py explains the method."""

from heapq import heappop, heappush

import numpy as np

cimport cython
from draws cimport hl_geometric, hl_geometric_scale, hl_scale_down, hl_stream, hl_word
from libc.math cimport INFINITY
from libc.stdint cimport int16_t, int64_t, uint64_t

cdef enum:
    AXES = 3
    MOST = 10

MAX_SECTIONS = MOST


cdef struct Cut:
    # Section i is a slab of `width[i]` cells off the low end of `axis[i]` of what is left.
    int sections
    int axis[MOST]
    int64_t width[MOST]


@cython.final
cdef class Cutter:
    """Says how to cut a box of cells into sections.

    `shares[q]` holds the running totals of the shares of q sections, and `ranking` the values
    of q from best to worst. They cut any side longer than `table_shape`. Smaller boxes are solved
    exactly here, given `repeats`, the mean number of rounds that miss.
    """

    cdef int64_t limit[AXES]
    cdef Py_ssize_t stride[AXES]
    cdef const double[:, ::1] shares
    cdef const int64_t[::1] ranking
    # By box: the queries of all its searches, one for each cell, and its cut.
    cdef double[::1] total
    cdef int16_t[::1] sections
    cdef int16_t[:, ::1] axis
    cdef int16_t[:, ::1] width

    def __init__(self, table_shape, double repeats, shares, ranking):
        self.limit = table_shape
        self.stride = [self.limit[1] * self.limit[2], self.limit[2], 1]
        self.shares = shares
        self.ranking = ranking
        boxes = self.limit[0] * self.stride[0]
        self.total = np.zeros(boxes)
        self.sections = np.zeros(boxes, dtype=np.int16)
        self.axis = np.zeros((boxes, MOST), dtype=np.int16)
        self.width = np.zeros((boxes, MOST), dtype=np.int16)
        cdef double[:, ::1] divided = np.empty((boxes, MOST))
        cdef Py_ssize_t box
        with nogil:
            for box in range(self.total.shape[0]):
                self.solve(box, repeats, divided)

    cdef inline int64_t side(self, Py_ssize_t box, int axis) noexcept nogil:
        return box // self.stride[axis] % self.limit[axis] + 1

    cdef void solve(self, Py_ssize_t box, double repeats, double[:, ::1] divided) noexcept nogil:
        """Fill in one box from the smaller ones.

        `divided[box, k]` is the least total for k + 1 sections if the first round never misses:
        every cell pays for the first section's query, and the rest is a smaller problem.
        """
        cdef double least[MOST]
        cdef double cells = self.side(box, 0) * self.side(box, 1) * self.side(box, 2)
        cdef double slab, total
        cdef const double* rest
        cdef int64_t side, width
        cdef int axis, k
        for k in range(MOST):
            least[k] = INFINITY
        for axis in range(AXES):
            side = self.side(box, axis)
            for width in range(1, side):
                slab = self.total[box - (side - width) * self.stride[axis]]
                rest = &divided[box - width * self.stride[axis], 0]
                for k in range(MOST):
                    least[k] = min(least[k], slab + rest[k])
        for k in range(1, MOST):
            divided[box, k] = cells + least[k - 1]
            total = divided[box, k] + cells * (k + 1) * repeats
            if total < (self.total[box] if self.sections[box] else INFINITY):
                self.total[box] = total
                self.sections[box] = k + 1
        divided[box, 0] = cells + self.total[box]
        self.trace(box, divided)

    cdef void trace(self, Py_ssize_t box, double[:, ::1] divided) noexcept nogil:
        """Recover the best slabs. Tracking them in `solve` would slow its loop threefold."""
        cdef Py_ssize_t left = box
        cdef double least, total
        cdef int64_t side, width
        cdef int axis, section, later
        for section in range(self.sections[box] - 1):
            least, later = INFINITY, self.sections[box] - section - 1
            for axis in range(AXES):
                side = self.side(left, axis)
                for width in range(1, side):
                    total = (
                        self.total[left - (side - width) * self.stride[axis]]
                        + divided[left - width * self.stride[axis], later - 1]
                    )
                    if total < least:
                        least = total
                        self.axis[box, section] = axis
                        self.width[box, section] = width
            left -= self.width[box, section] * self.stride[self.axis[box, section]]

    cdef inline void cut_by_shares(self, int axis, int64_t side, Cut* cut) noexcept nogil:
        cdef int64_t edge, previous = 0
        cdef Py_ssize_t rank
        cdef int section, q = 2
        for rank in range(self.ranking.shape[0]):
            q = self.ranking[rank]
            if (1 - self.shares[q, q - 2]) * side >= 1:
                break
        cut.sections = q
        for section in range(q):
            edge = <int64_t>(self.shares[q, section] * side + 0.5)
            cut.axis[section] = axis
            cut.width[section] = edge - previous
            previous = edge

    cdef inline void cut(self, const int64_t* shape, Cut* cut) noexcept nogil:
        """The cut of a box. The last slab is not stated, and one cell has no sections."""
        cdef int axis, section, longest = -1
        cdef Py_ssize_t box = 0
        for axis in range(AXES):
            if shape[axis] <= self.limit[axis]:
                box += (shape[axis] - 1) * self.stride[axis]
            elif longest < 0 or shape[axis] > shape[longest]:
                longest = axis
        if longest >= 0:
            self.cut_by_shares(longest, shape[longest], cut)
            return
        cut.sections = self.sections[box]
        for section in range(cut.sections - 1):
            cut.axis[section] = self.axis[box, section]
            cut.width[section] = self.width[box, section]

    def slabs(self, shape):
        """The axis and width of every section of a box but the last, which is what they leave."""
        cdef int64_t sides[AXES]
        cdef Cut cut
        sides = shape
        if min(shape) < 1:
            raise ValueError("A box has at least one cell on each axis.")
        self.cut(sides, &cut)
        return [(cut.axis[section], cut.width[section]) for section in range(cut.sections - 1)]

    def table_totals(self):
        """The mean queries times the cells of each box of the table, indexed by sides less one."""
        return np.array(self.total).reshape(self.limit)

    def narrow(self, int axis, int64_t cells, double repeats):
        """Follow every search down one axis until its side is in the table.

        Returns the mean queries spent, and the chance of arriving at each side less one.
        """
        cdef double[::1] arrivals = np.zeros(self.limit[axis])
        cdef double queries = 0, boxes
        cdef int64_t side, width
        cdef int section
        cdef Cut cut
        # Longest first, so that each side is cut once, however many boxes have it.
        cdef dict boxes_by_side = {cells: 1.0}
        cdef list waiting = [-cells]
        while waiting:
            side = -heappop(waiting)
            boxes = boxes_by_side[side]
            if side <= self.limit[axis]:
                arrivals[side - 1] = boxes * side / cells
                continue
            self.cut_by_shares(axis, side, &cut)
            for section in range(cut.sections):
                width = cut.width[section]
                queries += boxes * width / cells * (section + 1 + cut.sections * repeats)
                if width not in boxes_by_side:
                    heappush(waiting, -width)
                boxes_by_side[width] = boxes_by_side.get(width, 0.0) + boxes
        return queries, np.asarray(arrivals)

    cdef inline int descend(self, int64_t* first, int64_t* sides, const int64_t* emitter,
                            int* sections) noexcept nogil:
        """Shrink the box to the section that holds the emitter, and return its place from 1."""
        cdef Cut cut
        cdef int axis, section, place = 1
        cdef int64_t width, inside, passed = -1
        self.cut(sides, &cut)
        sections[0] = cut.sections
        # Masks in place of branches, which the processor would guess wrong half of the time.
        for section in range(cut.sections - 1):
            axis, width = cut.axis[section], cut.width[section]
            inside = passed & -<int64_t>(emitter[axis] < first[axis] + width)
            passed &= ~inside
            first[axis] += width & passed
            sides[axis] += ((width - sides[axis]) & inside) - (width & passed)
            place -= <int>passed
        return place

    def play(self, cells, fixed_cell, double alpha, uint64_t seed, uint64_t start,
             int64_t[::1] out):
        """Write the queries of trials from `start` into `out`, with one geometric draw a level.

        The emitter is in `fixed_cell`, or uniform on any axis where that is negative. Returns the
        number of wrong answers.
        """
        cdef int64_t whole[AXES]
        cdef int64_t fixed[AXES]
        cdef int64_t emitter[AXES]
        cdef int64_t first[AXES]
        cdef int64_t sides[AXES]
        cdef double scale = hl_geometric_scale(alpha)
        cdef uint64_t stream, draw
        cdef int64_t queries, lost, wrong = 0
        cdef Py_ssize_t trial
        cdef int axis, sections
        whole, fixed = cells, fixed_cell
        with nogil:
            for trial in range(out.shape[0]):
                stream, draw, queries = hl_stream(seed, start + trial), AXES, 0
                for axis in range(AXES):
                    first[axis], sides[axis], emitter[axis] = 0, whole[axis], fixed[axis]
                    if fixed[axis] < 0:
                        emitter[axis] = hl_scale_down(hl_word(stream, axis), whole[axis])
                while sides[0] > 1 or sides[1] > 1 or sides[2] > 1:
                    lost = hl_geometric(hl_word(stream, draw), scale)
                    queries += self.descend(first, sides, emitter, &sections)
                    queries += lost * sections
                    draw += 1
                out[trial] = queries
                wrong += first[0] != emitter[0] or first[1] != emitter[1] or first[2] != emitter[2]
        return wrong
