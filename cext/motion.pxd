# What a jump costs, as in halflie.motion.


cdef inline double jump_time_s(double distance, double settle_s, double speed) noexcept nogil:
    return settle_s + distance / speed
