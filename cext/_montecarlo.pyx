"""The Monte Carlo kernels of the paper's game. halflie/montecarlo/ is their interface."""

import numpy as np

cimport cython
from draws cimport hl_geometric, hl_geometric_scale, hl_scale_down, hl_stream, hl_word
from libc.math cimport ldexp
from libc.stdint cimport int32_t, int64_t, uint64_t


cdef extern from "_montecarlo.h" nogil:
    enum:
        HL_BLOCK
        HL_LOSS_WORDS
        HL_MOST_LEVELS
        HL_STAGE_CELLS

    ctypedef struct hl_stage:
        int64_t cells
        int64_t fixed_cell

    ctypedef struct hl_game:
        int64_t q
        double alpha
        int levels
        int stage_count
        hl_stage stages[HL_MOST_LEVELS]

    int64_t hl_emitter_cell(hl_stage stage, int index, uint64_t stream)
    int hl_best_instructions()
    void hl_play_block(
        const hl_game* game, int instructions, uint64_t seed, uint64_t first,
        int64_t* queries, int32_t* wrong,
    )

cdef enum:
    QUERY_BY_QUERY = -1
    # The squares of a block of counts below 2^28 add up within 64 bits.
    SMALL_BITS = 28

REFERENCE = QUERY_BY_QUERY
STAGE_CELLS = HL_STAGE_CELLS
BEST_INSTRUCTIONS = hl_best_instructions()


cdef inline void add_at(uint64_t* limbs, uint64_t amount) noexcept nogil:
    """Add to a number of several 64-bit limbs, least first."""
    limbs[0] += amount
    if limbs[0] < amount:
        add_at(limbs + 1, 1)


@cython.final
cdef class Bins:
    """Counts values into at most `most` bins, which double in width as often as they must."""

    cdef int64_t[::1] counts
    cdef Py_ssize_t most
    cdef int shift
    cdef uint64_t total[2]
    cdef uint64_t squares[3]

    def __init__(self, Py_ssize_t most):
        self.most = most
        self.counts = np.zeros(1, dtype=np.int64)

    cdef int make_room(self, uint64_t value) except -1:
        counts = np.asarray(self.counts)
        room = 1 << int(value >> self.shift).bit_length()
        widening = max(room // self.most, 1)
        kept = np.add.reduceat(counts, np.arange(0, len(counts), widening))
        grown = np.zeros(room // widening, dtype=np.int64)
        grown[:len(kept)] = kept
        self.counts = grown
        self.shift += widening.bit_length() - 1
        return 0

    cdef int add_block(self, const int64_t* values, Py_ssize_t length) except -1 nogil:
        cdef uint64_t value, any_bits = 0, total = 0, squares = 0
        cdef Py_ssize_t index
        for index in range(length):
            any_bits |= <uint64_t>values[index]
        if any_bits >> self.shift >= <uint64_t>self.counts.shape[0]:
            with gil:
                self.make_room(any_bits)
        cdef int64_t* counts = &self.counts[0]
        cdef int shift = self.shift
        for index in range(length):
            value = values[index]
            counts[value >> shift] += 1
            total += value
            squares += value * value
        if not any_bits >> SMALL_BITS:
            add_at(self.total, total)
            add_at(self.squares, squares)
            return 0
        for index in range(length):
            value = values[index]
            add_at(self.total, value)
            add_at(self.squares, value * value)
            add_at(&self.squares[1], hl_scale_down(value, value))
        return 0

    def add(self, const int64_t[::1] values):
        """Count these values, of which none may be negative."""
        cdef Py_ssize_t start = 0, length = values.shape[0]
        with nogil:
            while start < length:
                self.add_block(&values[start], min(length - start, <Py_ssize_t>HL_BLOCK))
                start += HL_BLOCK

    def contents(self):
        """The counts up to the last that is not 0, their width, the sum and the sum of squares."""
        counts = np.asarray(self.counts)
        filled = counts[::-1] != 0
        length = len(counts) - filled.argmax() if filled.any() else 0
        total, squares = [
            sum([limb << (64 * place) for place, limb in enumerate(limbs)])
            for limbs in (list(self.total), list(self.squares))
        ]
        return counts[:length].copy(), 1 << int(self.shift), total, squares


cdef struct Light:
    # One trial's photons: a word below `lost_below` is a loss, and `scale` skips a run of them.
    uint64_t stream
    uint64_t word
    uint64_t lost_below
    double scale
    bint query_by_query


cdef inline bint photon_arrives(Light* light) noexcept nogil:
    light.word += 1
    return hl_word(light.stream, light.word) >= light.lost_below


cdef inline int64_t losses(Light* light, int64_t most) noexcept nogil:
    """How many queries on the emitter bring nothing before one does, or `most` if that is less."""
    cdef int64_t lost = 0
    if light.query_by_query:
        while lost < most and not photon_arrives(light):
            lost += 1
        return lost
    light.word += 1
    return min(<int64_t>hl_geometric(hl_word(light.stream, light.word), light.scale), most)


cdef class Kernel:
    """Plays numbered trials. `stages` holds the cells, and the emitter's or -1, of each part of
    the emitter's place."""

    cdef hl_game game

    def __init__(self, double alpha, stages):
        if len(stages) > HL_MOST_LEVELS:
            raise ValueError("A game has too many stages.")
        self.game.alpha = alpha
        self.game.stage_count = len(stages)
        for index, (cells, fixed_cell) in enumerate(stages):
            if not fixed_cell < cells or cells < 1:
                raise ValueError("An emitter is outside its stage.")
            self.game.stages[index] = hl_stage(cells, fixed_cell)

    cdef int64_t search(self, Light* light, int32_t* wrong) noexcept nogil:
        """The queries of one search. `wrong` is set if it ends without the emitter's cell."""
        return 0

    cdef void block(self, int path, uint64_t seed, uint64_t first, Py_ssize_t length,
                    int64_t* queries, int32_t* wrong) noexcept nogil:
        cdef Light light
        cdef Py_ssize_t trial
        light.lost_below = <uint64_t>ldexp(self.game.alpha, 64)
        light.scale = hl_geometric_scale(self.game.alpha)
        light.query_by_query = path == QUERY_BY_QUERY
        for trial in range(length):
            light.stream, light.word = hl_stream(seed, first + trial), HL_LOSS_WORDS
            wrong[trial] = 0
            queries[trial] = self.search(&light, &wrong[trial])

    def play(self, int path, uint64_t seed, uint64_t first, int64_t trials, Bins bins=None,
             int64_t[::1] out=None):
        """Put the queries of trials from `first` into `bins` or `out`. Returns how many erred."""
        cdef int64_t queries[HL_BLOCK]
        cdef int32_t wrong[HL_BLOCK]
        cdef int64_t done = 0, errors = 0
        cdef Py_ssize_t trial, length
        if path > BEST_INSTRUCTIONS or (bins is None and (out is None or out.shape[0] < trials)):
            raise ValueError("This CPU lacks the instructions, or the counts have no room.")
        with nogil:
            while done < trials:
                length = min(trials - done, <int64_t>HL_BLOCK)
                self.block(path, seed, first + done, length, queries, wrong)
                for trial in range(length):
                    errors += wrong[trial]
                if bins is not None:
                    bins.add_block(queries, length)
                else:
                    for trial in range(length):
                        out[done + trial] = queries[trial]
                done += length
        return errors


@cython.final
cdef class Sectioning(Kernel):
    """Each stage's cells are a power of q: q itself, or no more than STAGE_CELLS."""

    def __init__(self, double alpha, stages, int64_t q, int levels):
        Kernel.__init__(self, alpha, stages)
        self.game.q, self.game.levels = q, levels

    cdef int64_t search(self, Light* light, int32_t* wrong) noexcept nogil:
        """The paper's flow chart, one query at a time."""
        cdef int64_t queries = 0, emitter, box_lo, width, section, window_lo
        cdef int index
        for index in range(self.game.stage_count):
            emitter = hl_emitter_cell(self.game.stages[index], index, light.stream)
            box_lo, width = 0, self.game.stages[index].cells
            while width > 1:
                section, width = 0, width // self.game.q
                while True:
                    queries += 1
                    window_lo = box_lo + section * width
                    if window_lo <= emitter < window_lo + width and photon_arrives(light):
                        break
                    section = section + 1 if section + 1 < self.game.q else 0
                box_lo = window_lo
            wrong[0] |= box_lo != emitter
        return queries

    cdef void block(self, int path, uint64_t seed, uint64_t first, Py_ssize_t length,
                    int64_t* queries, int32_t* wrong) noexcept nogil:
        if path == QUERY_BY_QUERY:
            Kernel.block(self, path, seed, first, length, queries, wrong)
        else:
            hl_play_block(&self.game, path, seed, first, queries, wrong)


@cython.final
cdef class Rastering(Kernel):
    """One stage, whose cells are in the order of the scan. It gives up after `passes`."""

    cdef int64_t dwell, passes
    cdef bint stop_early

    def __init__(self, double alpha, stages, int64_t dwell, int64_t passes, bint stop_early):
        Kernel.__init__(self, alpha, stages)
        self.dwell, self.passes, self.stop_early = dwell, passes, stop_early

    cdef int64_t search(self, Light* light, int32_t* wrong) noexcept nogil:
        cdef hl_stage field = self.game.stages[0]
        cdef int64_t visits, lost = losses(light, self.passes * self.dwell)
        wrong[0] = lost == self.passes * self.dwell
        if wrong[0] or not self.stop_early:
            return self.passes * field.cells * self.dwell
        visits = lost // self.dwell * field.cells + hl_emitter_cell(field, 0, light.stream)
        return visits * self.dwell + lost % self.dwell + 1


@cython.final
cdef class Bisecting(Kernel):
    """A stage for each axis, all of the same power of two, and halved in turn."""

    cdef int64_t dwell

    def __init__(self, double alpha, stages, int64_t dwell):
        Kernel.__init__(self, alpha, stages)
        self.dwell = dwell

    cdef int64_t search(self, Light* light, int32_t* wrong) noexcept nogil:
        cdef int64_t offset[HL_MOST_LEVELS]
        cdef int64_t queries = 0, half = self.game.stages[0].cells // 2, nulls
        cdef int axis
        for axis in range(self.game.stage_count):
            offset[axis] = hl_emitter_cell(self.game.stages[axis], axis, light.stream)
        while half:
            for axis in range(self.game.stage_count):
                nulls = self.dwell
                if offset[axis] < half and not wrong[0]:
                    nulls = losses(light, self.dwell)
                queries += min(nulls + 1, self.dwell)
                if nulls == self.dwell:
                    offset[axis] -= half
                wrong[0] |= offset[axis] < 0
            half //= 2
        return queries
