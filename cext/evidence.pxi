# Likelihood ratios on a grid. Arrays are indexed [z, y, x]; an axis the rig lacks has one cell.

cdef extern from "cells.h" nogil:
    void hl_prefetch(const void *address)
    bint hl_exp_run(const float *logs, double *ratios)
    void hl_weigh_run(
        const float *prior, double *stated, double *dim, double worth, double *weight, double *sums
    )
    void hl_add_quad(float *logs, const float *steps, float least)
    void hl_scale_quad(float *steps, const double *gains, double scale)
    double hl_take_quad(double *weight, const double *shares)

cdef enum:
    # Sums are kept for runs of this many cells along x, so an update costs only what it touches.
    # Sixteen floats fill one cache line.
    RUN_BITS = 4
    RUN = 1 << RUN_BITS
    CACHE_LINE_BYTES = 64
    # Changed runs are scattered, so each is fetched while this many others are worked on.
    RUNS_AHEAD = 6
    # A histogram of the runs' weights, in steps of 9% from 2^-64 to 2^64, gives their median.
    BUCKETS = 1024
    BUCKETS_PER_OCTAVE = 8
    UNIT_BUCKET = 512

# exp overflows at 709, and sums of ratios need room too.
cdef double LOG_CEILING = 600
# A cell with more evidence than this may hold the emitter, so its counts are not background.
# One photon on a spot of 20 times the background gives ln 21 = 3 nats.
cdef float LOG_SUSPECT = 1.0
# A tile's own rate starts to replace the map's at this many standard deviations from it.
# Shot noise alone does that to about 3 tiles in 1,000.
cdef double TILE_SDS = 3.0
# What an emitter this bright adds to its tile is never taken for background, or it would hide.
# It is a little above tuning.DIM_SHARE.
cdef double TILE_SIGNAL_SHARE = 0.4
# Gains that differ by less than this share of the peak are taken as equal. That saves
# logarithms, and errs by 1e-4 nats for each photon expected.
cdef double FLAT_SHARE = 1e-4


cdef struct Cell:
    Py_ssize_t at[3]


cdef aligned_zeros(tuple shape, dtype, Py_ssize_t item_bytes):
    """Zeros that start on a cache line, so that a run takes as few lines as it can."""
    cdef unsigned char[::1] start
    start = memory = np.zeros(prod(shape) * item_bytes + CACHE_LINE_BYTES, np.uint8)
    return np.ndarray(shape, dtype, memory, (0 - <size_t>&start[0]) % CACHE_LINE_BYTES)


cdef inline void exponentiate(const float *logs, double *ratios) noexcept nogil:
    cdef Py_ssize_t i
    if not hl_exp_run(logs, ratios):
        for i in range(RUN):
            ratios[i] = exp(min(logs[i], LOG_CEILING))


@cython.final
cdef class Evidence:
    """For each cell, how much likelier the counts are with an emitter there than with none.

    There are two ratios, for an emitter as bright as stated and for a dim one. Each exposure is
    judged against the background learnt before it, so the split into blocks does not matter.
    `weight` is the prior times the stated ratio plus `dim_worth` times the dim one.
    """

    cdef Axis x, y, z
    cdef Py_ssize_t dims, runs_per_row, rows, stale_count
    cdef double signal_cps, dim_share, dark_cps, headroom, spot_seconds, background_counts
    cdef double emitter_tile_cps
    # The floor lets an emitter that was dark for a while climb back.
    cdef float log_floor
    cdef float[:, ::1] steps
    cdef public double dim_worth
    # Spots already measured, a row each: the peak rate, then the position.
    cdef public const double[:, ::1] sources
    cdef float[:, :, ::1] _prior, _stated, _dim
    cdef double[:, :, ::1] _weight
    # For each tile of cells: the spot-seconds of empty specimen that were lit, and their counts.
    cdef double[:, :, :, ::1] _tiles
    # For each run and each row: the weight, its stated part, its dim part, and the largest cell.
    cdef double[:, ::1] run_sums, row_sums
    # The sum of weight times its logarithm, worked out only when asked for, and nan until then.
    cdef double[::1] run_surprise
    cdef short[::1] run_bucket
    cdef unsigned char[::1] run_stale, row_stale
    cdef Py_ssize_t[::1] stale_runs
    cdef Py_ssize_t histogram[BUCKETS]
    cdef double totals[3]
    cdef readonly object prior, stated, dim, weight, tiles

    def __init__(
        self, axes, prior, *, signal_cps, dim_share, dim_worth, dark_cps, headroom, log_floor,
        background_cps, background_spot_s,
    ):
        self.dims = len(axes)
        axes = list(axes) + [Axis(0, 1, 1, 1, 1) for _ in range(3 - self.dims)]
        self.x, self.y, self.z = axes
        self.signal_cps, self.dim_share, self.dim_worth = signal_cps, dim_share, dim_worth
        self.dark_cps, self.headroom, self.log_floor = dark_cps, headroom, log_floor
        self.spot_seconds = background_spot_s
        self.background_counts = background_cps * background_spot_s
        self.runs_per_row = (self.x.cells + RUN - 1) // RUN
        self.rows = self.y.cells * self.z.cells
        shape = (self.z.cells, self.y.cells, self.runs_per_row * RUN)
        self.prior, self.stated, self.dim = aligned_zeros((3, *shape), np.float32, sizeof(float))
        self.steps = np.empty((2, shape[2]), np.float32)
        self.sources = np.empty((0, 1 + self.dims))
        self._prior, self._stated, self._dim = self.prior, self.stated, self.dim
        self._weight = self.weight = aligned_zeros(shape, np.float64, sizeof(double))
        self.prior[:, :, :self.x.cells] = prior
        self._tiles = self.tiles = np.zeros((self.z.tiles, self.y.tiles, self.x.tiles, 2))
        self.emitter_tile_cps = TILE_SIGNAL_SHARE * signal_cps
        for axis in axes[:self.dims]:
            self.emitter_tile_cps /= (<Axis>axis).tile_spots()
        self.stale_count = runs = self.rows * self.runs_per_row
        self.run_sums, self.row_sums = np.zeros((runs, 4)), np.zeros((self.rows, 4))
        self.run_surprise = np.empty(runs)
        self.run_bucket = np.zeros(runs, np.short)
        self.histogram[0] = runs
        self.run_stale, self.row_stale = np.ones(runs, np.uint8), np.zeros(self.rows, np.uint8)
        self.stale_runs = np.arange(runs, dtype=np.intp)

    @property
    def background_cps(self):
        """The mean rate of one lit spot of empty specimen."""
        return self.mean_background()

    def update(
        self,
        const double[:, ::1] lo,
        const double[:, ::1] hi,
        const double[::1] gate_s,
        const long long[::1] counts,
    ):
        cdef Py_ssize_t row
        if lo.shape[1] != self.dims or counts.shape[0] != lo.shape[0]:
            raise ValueError("The windows, the counts and the grid do not match in shape.")
        with nogil:
            for row in range(lo.shape[0]):
                self.cover(&lo[row, 0], &hi[row, 0])
                self.expose(gate_s[row], counts[row], self.known_cps(&lo[row, 0], &hi[row, 0]))

    def touch(self, first, last):
        """Note that the cells from `first` to `last`, as (z, y, x), were changed from outside."""
        cdef Py_ssize_t k
        for k in range(first[0], last[0] + 1):
            self.mark(k, first[1], last[1], first[2], last[2])

    def sums(self):
        """The total weight, and the prior's mean of the stated and of the dim ratio."""
        self.refresh()
        return self.totals[0], self.totals[1], self.totals[2]

    def surprise(self):
        """The sum over the cells of the weight times its logarithm."""
        cdef const double *weight = &self._weight[0, 0, 0]
        cdef Py_ssize_t run, i
        cdef double total = 0
        self.refresh()
        for run in range(self.run_surprise.shape[0]):
            if isnan(self.run_surprise[run]):
                self.run_surprise[run] = 0
                for i in range(run * RUN, (run + 1) * RUN):
                    self.run_surprise[run] += weight[i] * log(weight[i] + 1e-300)
            total += self.run_surprise[run]
        return total

    def peak(self):
        """The (z, y, x) of the cell with the most weight."""
        cdef Py_ssize_t row = 0, column = 0, each, k, j
        self.refresh()
        for each in range(self.rows):
            if self.row_sums[each, 3] > self.row_sums[row, 3]:
                row = each
        k, j = row // self.y.cells, row % self.y.cells
        for each in range(self.x.cells):
            if self._weight[k, j, each] > self._weight[k, j, column]:
                column = each
        return k, j, column

    cdef inline void cover(self, const double *lo, const double *hi) noexcept nogil:
        self.x.cover(lo[0], hi[0])
        if self.dims > 1:
            self.y.cover(lo[1], hi[1])
        if self.dims > 2:
            self.z.cover(lo[2], hi[2])

    cdef inline double mean_background(self) noexcept nogil:
        return max(self.background_counts / self.spot_seconds, 0)

    cdef inline double lit_spots(self) noexcept nogil:
        return self.x.spots * self.y.spots * self.z.spots

    cdef inline double empty_cps(self, double background_cps) noexcept nogil:
        """The window's rate with no emitter. Its floor keeps one stray count from being proof."""
        cdef double spots = self.lit_spots(), share = min(1.0, self.headroom / spots)
        # The floor is tuning.LEAST_BACKGROUND_SHARE.
        return max(self.dark_cps + share * spots * background_cps, 1e-3 * share * self.signal_cps)

    cdef double known_cps(self, const double *lo, const double *hi) noexcept nogil:
        """What the spots already measured add to this window."""
        cdef double total = 0, cps
        cdef Py_ssize_t row
        for row in range(self.sources.shape[0]):
            cps = self.sources[row, 0] * axis_gain(lo[0], hi[0], self.sources[row, 1], self.x.sigma)
            if cps > 0 and self.dims > 1:
                cps *= axis_gain(lo[1], hi[1], self.sources[row, 2], self.y.sigma)
            if cps > 0 and self.dims > 2:
                cps *= axis_gain(lo[2], hi[2], self.sources[row, 3], self.z.sigma)
            total += cps
        return total * min(1.0, self.headroom / self.lit_spots())

    cdef double learn_background(self, double gate_s, double count) noexcept nogil:
        """The rate expected of this exposure with no emitter. Its count then joins the estimate."""
        cdef Py_ssize_t k = self.z.node, j = self.y.node, i = self.x.node
        cdef double *tile = &self._tiles[self.z.tile(), self.y.tile(), self.x.tile(), 0]
        cdef double spot_s = gate_s * min(self.lit_spots(), self.headroom)
        cdef double rate = self.mean_background(), excess = tile[1] - rate * tile[0]
        cdef double chance = TILE_SDS * TILE_SDS * (rate * tile[0] + 1)
        if excess > 0:
            excess = max(excess - self.emitter_tile_cps * tile[0], 0)
        if excess * excess > chance:
            rate += excess / tile[0] * (1 - chance / (excess * excess))
        # Choosing by earlier counts alone leaves the estimate unbiased.
        if max(self._stated[k, j, i], self._dim[k, j, i]) < LOG_SUSPECT:
            tile[0] += spot_s
            tile[1] += count - self.dark_cps * gate_s
            self.spot_seconds += spot_s
            self.background_counts += count - self.dark_cps * gate_s
        return self.empty_cps(max(rate, 0))

    cdef void expose(self, double gate_s, long long count, double known_cps) noexcept nogil:
        cdef double empty_cps = (
            known_cps + self.learn_background(gate_s, count - known_cps * gate_s)
        )
        cdef double peak_cps = self.signal_cps * min(1.0, self.headroom / self.lit_spots())
        cdef double row_cps, tabulated_cps = -peak_cps
        cdef Py_ssize_t k, j, i, first = (self.x.first >> QUAD_BITS) * QUAD
        cdef Py_ssize_t quads = ((self.x.last - first) >> QUAD_BITS) + 1
        cdef const double *gains = &self.x.gains[self.x.middle + first - self.x.node]
        cdef float *stated_steps = &self.steps[0, 0]
        cdef float *dim_steps = &self.steps[1, 0]
        cdef float *stated
        cdef float *dim
        cdef float least = self.log_floor
        for k in range(self.z.first, self.z.last + 1):
            for j in range(self.y.first, self.y.last + 1):
                row_cps = peak_cps * self.z.gain(k) * self.y.gain(j)
                # The rows under the flat top of a wide window all gain the same.
                if fabs(row_cps - tabulated_cps) > FLAT_SHARE * peak_cps:
                    tabulated_cps = row_cps
                    self.tabulate_dark(gains, quads, row_cps * gate_s)
                    if count:
                        self.tabulate_counted(first, row_cps * gate_s, row_cps / empty_cps, count)
                stated, dim = &self._stated[k, j, first], &self._dim[k, j, first]
                for i in range(quads):
                    hl_add_quad(stated + i * QUAD, stated_steps + i * QUAD, least)
                    hl_add_quad(dim + i * QUAD, dim_steps + i * QUAD, least)
            self.mark(k, self.y.first, self.y.last, first, self.x.last)

    cdef inline void tabulate_dark(
        self, const double *gains, Py_ssize_t quads, double expected
    ) noexcept nogil:
        """What an exposure with no count adds to the two log ratios of each cell in a row."""
        cdef float *stated = &self.steps[0, 0]
        cdef float *dim = &self.steps[1, 0]
        cdef double dim_expected = self.dim_share * expected
        cdef Py_ssize_t i
        for i in range(quads):
            hl_scale_quad(stated + i * QUAD, gains + i * QUAD, -expected)
            hl_scale_quad(dim + i * QUAD, gains + i * QUAD, -dim_expected)

    cdef void tabulate_counted(
        self, Py_ssize_t first, double expected, double contrast, long long count
    ) noexcept nogil:
        """Replace the steps of the lit cells, counted from `first`, by those of `count` photons."""
        cdef double dim_share = self.dim_share, judged = -1, stated_gain = 0, dim_gain = 0, gain
        cdef Py_ssize_t i
        for i in range(self.x.first, self.x.last + 1):
            gain = self.x.gain(i)
            if fabs(gain - judged) > FLAT_SHARE:
                judged = gain
                stated_gain = count * log(1 + contrast * judged)
                dim_gain = count * log(1 + dim_share * contrast * judged)
            self.steps[0, i - first] = <float>(stated_gain - expected * gain)
            self.steps[1, i - first] = <float>(dim_gain - dim_share * expected * gain)

    cdef inline void mark(
        self, Py_ssize_t k, Py_ssize_t first_j, Py_ssize_t last_j, Py_ssize_t first, Py_ssize_t last
    ) noexcept nogil:
        """Note that a rectangle of cells in plane `k` has changed."""
        cdef Py_ssize_t run, column, runs = self.runs_per_row, count = self.stale_count
        cdef Py_ssize_t start = (k * self.y.cells + first_j) * runs
        cdef Py_ssize_t end = start + (last_j + 1 - first_j) * runs
        cdef unsigned char *stale = &self.run_stale[0]
        cdef Py_ssize_t *listed = &self.stale_runs[0]
        for column in range(first >> RUN_BITS, (last >> RUN_BITS) + 1):
            run = start + column
            while run < end:
                if not stale[run]:
                    stale[run], listed[count] = True, run
                    count += 1
                run += runs
        self.stale_count = count

    cdef void refresh(self) noexcept nogil:
        """Bring the weights and the sums up to date with the ratios."""
        cdef Py_ssize_t index, row, part
        if not self.stale_count:
            return
        for index in range(self.stale_count):
            if index + RUNS_AHEAD < self.stale_count:
                self.fetch(self.stale_runs[index + RUNS_AHEAD])
            self.refresh_run(self.stale_runs[index])
        self.stale_count = 0
        self.totals[0] = self.totals[1] = self.totals[2] = 0
        for row in range(self.rows):
            if self.row_stale[row]:
                self.refresh_row(row)
            for part in range(3):
                self.totals[part] += self.row_sums[row, part]

    cdef inline void fetch(self, Py_ssize_t run) noexcept nogil:
        hl_prefetch(&self._prior[0, 0, 0] + run * RUN)
        hl_prefetch(&self._stated[0, 0, 0] + run * RUN)
        hl_prefetch(&self._dim[0, 0, 0] + run * RUN)
        hl_prefetch(&self._weight[0, 0, 0] + run * RUN)
        hl_prefetch(&self._weight[0, 0, 0] + run * RUN + RUN // 2)
        hl_prefetch(&self.run_sums[run, 0])

    cdef void refresh_run(self, Py_ssize_t run) noexcept nogil:
        cdef const float *prior = &self._prior[0, 0, 0] + run * RUN
        cdef const float *log_stated = &self._stated[0, 0, 0] + run * RUN
        cdef const float *log_dim = &self._dim[0, 0, 0] + run * RUN
        cdef double *weight = &self._weight[0, 0, 0] + run * RUN
        cdef double *sums = &self.run_sums[run, 0]
        cdef double stated_ratios[RUN]
        cdef double dim_ratios[RUN]
        exponentiate(log_stated, stated_ratios)
        exponentiate(log_dim, dim_ratios)
        hl_weigh_run(prior, stated_ratios, dim_ratios, self.dim_worth, weight, sums)
        self.histogram[self.run_bucket[run]] -= 1
        self.run_bucket[run] = <short>min(
            max(UNIT_BUCKET + BUCKETS_PER_OCTAVE * log2(sums[0] + 1e-300), 0), BUCKETS - 1
        )
        self.histogram[self.run_bucket[run]] += 1
        self.run_stale[run], self.run_surprise[run] = False, NAN
        self.row_stale[<int>run // <int>self.runs_per_row] = True

    cdef void refresh_row(self, Py_ssize_t row) noexcept nogil:
        cdef const double *sums = &self.run_sums[row * self.runs_per_row, 0]
        cdef double total = 0, stated = 0, dim = 0, largest = 0
        cdef Py_ssize_t _run
        for _run in range(self.runs_per_row):
            total, stated, dim = total + sums[0], stated + sums[1], dim + sums[2]
            largest = max(largest, sums[3])
            sums += 4
        self.row_sums[row, 0], self.row_sums[row, 1] = total, stated
        self.row_sums[row, 2], self.row_sums[row, 3] = dim, largest
        self.row_stale[row] = False

    cdef double typical_weight(self) noexcept nogil:
        """A cell's mean weight in the run at which heavier runs hold half of all the weight."""
        cdef double weight = 0, above = 0
        cdef Py_ssize_t bucket
        if self.histogram[BUCKETS - 1]:
            return self.totals[0] / self.histogram[BUCKETS - 1] / min(RUN, self.x.cells)
        for bucket in range(BUCKETS - 2, 0, -1):
            if self.histogram[bucket]:
                weight = 2 ** ((bucket + 0.5 - UNIT_BUCKET) / BUCKETS_PER_OCTAVE)
                above += weight * self.histogram[bucket]
                if above > 0.5 * self.totals[0]:
                    break
        return weight / min(RUN, self.x.cells)
