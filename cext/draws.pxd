from libc.stdint cimport uint64_t


cdef extern from "draws.h" nogil:
    uint64_t hl_stream(uint64_t seed, uint64_t trial)
    uint64_t hl_word(uint64_t stream, uint64_t index)
    double hl_uniform(uint64_t word)
    double hl_geometric_scale(double alpha)
    uint64_t hl_geometric(uint64_t word, double scale)
    uint64_t hl_scale_down(uint64_t word, uint64_t count)
