# One axis of an `Evidence`.

cdef enum:
    # Cells along x are worked on in aligned groups of this many, which never straddle two runs.
    QUAD_BITS = 2
    QUAD = 1 << QUAD_BITS
    # A cubic errs by step^4 / 384 times the fourth derivative, which is below 4.5: 3e-12.
    ERF_STEPS = 256
    # 1 - erf(6) is 2e-17, which a double cannot hold beside 1.
    ERF_END = 6

# erf and its rise over one step, at each step up to where it is 1.
cdef double erf_knots[ERF_STEPS * ERF_END + 1][2]


cdef void tabulate_erf() noexcept:
    cdef Py_ssize_t knot
    cdef double x
    for knot in range(ERF_STEPS * ERF_END + 1):
        x = <double>knot / ERF_STEPS
        erf_knots[knot][0] = erf(x)
        # The slope of erf is 2 / sqrt(pi) times the Gaussian.
        erf_knots[knot][1] = 1.1283791670955126 * exp(-x * x) / ERF_STEPS


tabulate_erf()


cdef inline double quick_erf(double x) noexcept nogil:
    """The cubic between two knots, which is good to 1e-11."""
    if not fabs(x) < ERF_END:
        return copysign(1, x)
    cdef double steps = fabs(x) * ERF_STEPS
    cdef Py_ssize_t knot = <Py_ssize_t>steps
    cdef double t = steps - knot, rise = erf_knots[knot + 1][0] - erf_knots[knot][0]
    cdef double early = erf_knots[knot][1] - rise, late = rise - erf_knots[knot + 1][1]
    return copysign(erf_knots[knot][0] + t * (rise + (1 - t) * (early + t * (late - early))), x)


@cython.final
cdef class Axis:
    """One axis of the grid, and the gains of the window that last covered it."""

    cdef double origin, pitch, sigma, blur, shift, width, spots, peak_gain, edge_erf
    cdef Py_ssize_t cells, tile_cells, tiles, node, reach, first, last, middle
    # Indexed from `middle`, and 0 for a quad beyond the reach.
    cdef double[::1] gains

    def __init__(self, double origin, double pitch, Py_ssize_t cells, double sigma, tile_cells):
        self.origin, self.pitch, self.cells, self.sigma = origin, pitch, cells, sigma
        # The last tile takes the cells that are left over.
        self.tile_cells, self.tiles = tile_cells, max(cells // tile_cells, 1)
        # The emitter lies anywhere in its cell, which widens the PSF.
        self.blur = sqrt(sigma * sigma + pitch * pitch / 12)
        self.middle = cells + QUAD
        self.gains = np.ones(2 * self.middle + 1)
        self.width, self.spots = -1, 1

    cdef inline void cover(self, double lo, double hi) noexcept nogil:
        """Light cells `first` to `last`. Windows that differ by whole cells share their gains."""
        cdef double centre = (0.5 * (lo + hi) - self.origin) / self.pitch - 0.5
        self.node = <Py_ssize_t>min(max(centre + 0.5, 0), self.cells - 1)
        if fabs(hi - lo - self.width) > 1e-9:
            self.resize(hi - lo)
            self.tabulate(centre - self.node)
        # A fiftieth of a cell is finer than the grid can tell.
        elif fabs(centre - self.node - self.shift) > 0.02:
            self.tabulate(centre - self.node)
        self.first = max(self.node - self.reach, 0)
        self.last = min(self.node + self.reach, self.cells - 1)

    cdef void resize(self, double width) noexcept nogil:
        self.width, self.spots = width, axis_spots(width, self.sigma)
        self.peak_gain = self.spots * self.sigma / (axis_spots(width, self.blur) * self.blur)
        self.edge_erf = erf(0.5 * width * M_SQRT1_2 / self.blur)

    cdef void tabulate(self, double shift) noexcept nogil:
        cdef double *gains = &self.gains[self.middle]
        cdef double half = 0.5 * self.width, scale = M_SQRT1_2 / self.blur, x
        cdef double height = 0.5 * self.peak_gain / (self.edge_erf + 1e-300)
        # At 2.7 widths the bare spot is down to 2.6% of its peak.
        cdef Py_ssize_t offset, reach = <Py_ssize_t>min(
            (half + 2.7 * self.blur) / self.pitch + fabs(shift), self.cells
        )
        self.shift, self.reach = shift, reach
        for offset in range(-reach, reach + 1):
            x = fabs(offset - shift) * self.pitch
            # A narrow window's gain is the small difference of two erfs, which needs every digit.
            if self.width < self.blur:
                gains[offset] = self.peak_gain * axis_gain(-half, half, x, self.blur)
            else:
                gains[offset] = height * (
                    quick_erf((half - x) * scale) + quick_erf((half + x) * scale)
                )
        for offset in range(reach + 1, reach + QUAD):
            gains[offset] = gains[-offset] = 0

    cdef inline Py_ssize_t tile(self) noexcept nogil:
        return min(<int>self.node // <int>self.tile_cells, self.tiles - 1) if self.tiles > 1 else 0

    cdef double tile_spots(self) noexcept:
        # One spot is sqrt(2 pi) sigma long.
        return max(min(self.tile_cells, self.cells) * self.pitch / (2.5066 * self.sigma), 1)

    cdef inline double gain(self, Py_ssize_t cell) noexcept nogil:
        return self.gains[self.middle + cell - self.node]
