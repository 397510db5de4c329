# A block in the making: where its windows go, what that costs, and what they are likely to show.

cdef enum:
    MAX_EXPOSURES = 3000

# Free steps may take this many times as long as a jump, because they count photons on the way.
cdef double STEPS_WORTH = 1.3


cdef struct Cell:
    Py_ssize_t at[3]


cdef inline double power(double base, double exponent) noexcept nogil:
    return base if exponent == 1 else expf(<float>exponent * logf(<float>base))


cdef class Path:
    """Exposures of one window over an `Evidence`. Positions are in cells, x first.

    Each one lowers the weights as counts of background alone would, so that the next goes
    elsewhere. The evidence restores them when it is next read.
    """

    cdef Evidence grid
    cdef Py_ssize_t cells[3]
    cdef Py_ssize_t reach[3]
    cdef double origin[3]
    cdef double pitch[3]
    cdef double width[3]
    cdef double margin[3]
    cdef double free_cells[3]
    cdef double at[3]
    cdef double gate_s, move_s, speed, turn_s, longest_s
    cdef bint wide, glides, started
    cdef double[:, :, ::1] kept
    cdef double[:, ::1] centres
    cdef double[::1] gates_s
    cdef Py_ssize_t length
    cdef double elapsed_s, taken, peak_nats

    def __init__(
        self, Evidence grid, width, *, gate_s, glides, free_move, move_s, speed, turn_s, longest_s
    ):
        cdef Axis axis
        self.grid, self.gate_s, self.glides, self.wide = grid, gate_s, glides, any(width)
        self.move_s, self.speed, self.turn_s, self.longest_s = move_s, speed, turn_s, longest_s
        self.centres, self.gates_s = np.empty((MAX_EXPOSURES, grid.dims)), np.empty(MAX_EXPOSURES)
        for index, axis in enumerate((grid.x, grid.y, grid.z)):
            self.cells[index], self.origin[index] = axis.cells, axis.origin
            self.pitch[index] = axis.pitch
            self.width[index] = width[index] if index < grid.dims else 0
            self.margin[index] = max(0.5 * self.width[index] / axis.pitch - 0.5, 0)
            self.free_cells[index] = free_move / axis.pitch
            # Points stay on the centres of cells.
            if not self.wide:
                self.free_cells[index] = floor(self.free_cells[index] + 1e-10)

    cdef expect_background(self, double dim_part):
        """Tabulate the share of each cell's weight that one gate is expected to leave."""
        cdef Evidence grid = self.grid
        cdef double lo[3]
        cdef double hi[3]
        cdef Py_ssize_t axis, k, j, i
        cdef double empty_cps, peak_cps, cps
        for axis in range(3):
            lo[axis] = self.origin[axis] + 0.5 * (self.pitch[axis] - self.width[axis])
            hi[axis] = lo[axis] + self.width[axis]
        grid.cover(lo, hi)
        self.reach[0], self.reach[1], self.reach[2] = grid.x.reach, grid.y.reach, grid.z.reach
        self.kept = np.empty((2 * grid.z.reach + 1, 2 * grid.y.reach + 1, 2 * grid.x.reach + 1))
        empty_cps = grid.empty_cps(grid.mean_background())
        peak_cps = grid.signal_cps * min(1.0, grid.headroom / grid.lit_spots())
        peak_cps *= 1 - dim_part * (1 - grid.dim_share)
        for k in range(-grid.z.reach, grid.z.reach + 1):
            for j in range(-grid.y.reach, grid.y.reach + 1):
                for i in range(-grid.x.reach, grid.x.reach + 1):
                    cps = peak_cps * grid.z.gain(k) * grid.y.gain(j) * grid.x.gain(i)
                    self.kept[k + grid.z.reach, j + grid.y.reach, i + grid.x.reach] = exp(
                        self.gate_s * (empty_cps * log(1 + cps / empty_cps) - cps)
                    )
        self.peak_nats = -log(self.kept[grid.z.reach, grid.y.reach, grid.x.reach] + 1e-30) + 1e-12

    cdef inline bint full(self) noexcept nogil:
        return self.length == MAX_EXPOSURES or (self.length and self.elapsed_s > self.longest_s)

    cdef inline void near(self, const Py_ssize_t *cell, Cell *first, Cell *end) noexcept nogil:
        """The cells that a window on `cell` lights."""
        cdef Py_ssize_t axis
        for axis in range(3):
            first.at[axis] = max(cell[axis] - self.reach[axis], 0)
            end.at[axis] = min(cell[axis] + self.reach[axis] + 1, self.cells[axis])

    cdef void expose(self, const double *position, double gates) noexcept nogil:
        cdef Py_ssize_t node[3]
        cdef Cell first, end
        cdef Py_ssize_t axis, k, j, i, run
        cdef double lost, run_lost, taken = 0
        cdef double *sums
        cdef double *weight
        cdef const double *kept
        if self.full():
            return
        for axis in range(3):
            self.at[axis] = position[axis]
            node[axis] = <Py_ssize_t>(position[axis] + 0.5)
            if axis < self.grid.dims:
                self.centres[self.length, axis] = (
                    self.origin[axis] + (position[axis] + 0.5) * self.pitch[axis]
                )
        self.gates_s[self.length] = gates * self.gate_s
        self.length += 1
        self.elapsed_s += gates * self.gate_s
        self.near(node, &first, &end)
        for k in range(first.at[2], end.at[2]):
            for j in range(first.at[1], end.at[1]):
                weight = &self.grid._weight[k, j, 0]
                kept = &self.kept[k - node[2] + self.reach[2], j - node[1] + self.reach[1], 0]
                kept += self.reach[0] - node[0]
                sums = &self.grid.run_sums[(k * self.cells[1] + j) * self.grid.runs_per_row, 0]
                self.grid.mark(k, j, first.at[0], end.at[0] - 1)
                for run in range(first.at[0] >> RUN_BITS, ((end.at[0] - 1) >> RUN_BITS) + 1):
                    run_lost = 0
                    for i in range(max(first.at[0], run * RUN), min(end.at[0], (run + 1) * RUN)):
                        lost = weight[i] * (1 - power(kept[i], gates))
                        weight[i] -= lost
                        run_lost += lost
                    sums[4 * run] -= run_lost
                    taken += run_lost
        self.taken += taken

    cdef inline void place(self, const Py_ssize_t *cell, double *position) noexcept nogil:
        """The nearest position to a cell at which the window stays inside the grid."""
        cdef Py_ssize_t axis
        for axis in range(3):
            position[axis] = max(
                min(cell[axis], self.cells[axis] - 1 - self.margin[axis]), self.margin[axis]
            )

    cdef inline double free_steps(self, const double *to) noexcept nogil:
        cdef double steps = 1
        cdef Py_ssize_t axis
        for axis in range(3):
            steps = max(steps, fabs(to[axis] - self.at[axis]) / (self.free_cells[axis] + 1e-12))
        return ceil(steps - 1e-10)

    cdef inline double jump_s(self, const double *to) noexcept nogil:
        cdef double distance = 0
        cdef Py_ssize_t axis
        for axis in range(3):
            distance = max(distance, fabs(to[axis] - self.at[axis]) * self.pitch[axis])
        return self.move_s + distance / self.speed

    cdef void visit(self, const double *to, double gates, bint in_line) noexcept nogil:
        """Expose a place, reached by free steps or by a jump."""
        cdef double step[3]
        cdef double steps = self.free_steps(to) if self.started else 1
        cdef Py_ssize_t axis
        self.started = True
        if not (in_line and self.glides and steps < MAX_EXPOSURES):
            self.elapsed_s += self.turn_s
            if steps > 1 and (
                self.turn_s > 0 or (steps - 1) * self.gate_s > STEPS_WORTH * self.jump_s(to)
            ):
                self.elapsed_s += self.jump_s(to)
                steps = 1
        while steps > 1 and not self.full():
            for axis in range(3):
                step[axis] = self.at[axis] + (to[axis] - self.at[axis]) / steps
                if not self.wide:
                    step[axis] = floor(step[axis] + 0.5)
            self.expose(step, 1)
            steps -= 1
        self.expose(to, gates)
