/* Counter-based random draws that give the same bits on every CPU and compiler.
 *
 * A trial's stream is SplitMix64 (Steele, Lea and Flood) from a state that depends only on the
 * seed and the trial's number, so trials may run in any order, on any thread. Nothing here calls
 * the maths library, whose last bit differs between platforms, or branches, so loops vectorise.
 */
#ifndef HALFLIE_DRAWS_H
#define HALFLIE_DRAWS_H

#include <stdint.h>
#include <string.h>

#if defined(_MSC_VER)
#define HL_INLINE static __forceinline
#else
#define HL_INLINE static inline __attribute__((always_inline))
#endif

#define HL_GOLDEN UINT64_C(0x9E3779B97F4A7C15)
#define HL_MIX_FIRST UINT64_C(0xBF58476D1CE4E5B9)
#define HL_MIX_SECOND UINT64_C(0x94D049BB133111EB)
#define HL_TWO_TO_52 4503599627370496.0
#define HL_TWO_TO_MINUS_32 (1.0 / 4294967296.0)

HL_INLINE uint64_t hl_mix(uint64_t z) {
    z = (z ^ (z >> 30)) * HL_MIX_FIRST;
    z = (z ^ (z >> 27)) * HL_MIX_SECOND;
    return z ^ (z >> 31);
}

/* Word `index` of a stream: 64 random bits. */
HL_INLINE uint64_t hl_word(uint64_t stream, uint64_t index) {
    return hl_mix(stream + (index + 1) * HL_GOLDEN);
}

HL_INLINE uint64_t hl_stream(uint64_t seed, uint64_t trial) {
    return hl_word(hl_word(seed, 0), trial);
}

HL_INLINE double hl_double_of_bits(uint64_t bits) {
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

HL_INLINE uint64_t hl_bits_of_double(double value) {
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

/* A conversion for integers below 2^52 that vector units without 64-bit conversions can do. */
HL_INLINE double hl_small_to_double(uint64_t whole) {
    return hl_double_of_bits(whole | hl_bits_of_double(HL_TWO_TO_52)) - HL_TWO_TO_52;
}

/* Uniform on (0, 1]. All 64 bits count near 0, which is where a geometric draw has its tail. */
HL_INLINE double hl_uniform(uint64_t word) {
    double low = (hl_small_to_double(word & 0xFFFFFFFFu) + 0.5) * HL_TWO_TO_MINUS_32;
    return (hl_small_to_double(word >> 32) + low) * HL_TWO_TO_MINUS_32;
}

/* The natural logarithm of a positive normal number, to a relative error below 1e-15. */
HL_INLINE double hl_log(double value) {
    const uint64_t root_half = UINT64_C(0x3FE6A09E667F3BCD), one = UINT64_C(0x3FF0000000000000);
    uint64_t shifted = hl_bits_of_double(value) + (one - root_half);
    double exponent = hl_small_to_double(shifted >> 52) - 1023.0;
    double mantissa = hl_double_of_bits((shifted & UINT64_C(0xFFFFFFFFFFFFF)) + root_half);
    /* log m = 2 atanh s, and |s| < 0.172. */
    double s = (mantissa - 1.0) / (mantissa + 1.0), s2 = s * s, s4 = s2 * s2;
    double even = 2.0 + s4 * (2.0 / 5 + s4 * (2.0 / 9 + s4 * (2.0 / 13 + s4 * (2.0 / 17))));
    double odd = 2.0 / 3 + s4 * (2.0 / 7 + s4 * (2.0 / 11 + s4 * (2.0 / 15 + s4 * (2.0 / 19))));
    return exponent * 0.6931471805599453 + s * (even + s2 * odd);
}

/* The `scale` of hl_geometric for a loss `alpha`. No draw can tell a loss below 2^-66 from 0. */
HL_INLINE double hl_geometric_scale(double alpha) {
    return alpha < 1e-20 ? 0.0 : 1.0 / hl_log(alpha);
}

/* The whole part of a number from 0 to 2^51. An odd whole number comes out one lower. */
HL_INLINE uint64_t hl_floor(double value) {
    /* Adding this leaves the nearest integer in the low bits. */
    const double rounder = 1.5 * HL_TWO_TO_52;
    return hl_bits_of_double((value - 0.5) + rounder) - hl_bits_of_double(rounder);
}

/* The photons lost before one arrives: P(n or more) = alpha^n. At most 46 |scale|, which must be
 * below 2^51. */
HL_INLINE uint64_t hl_geometric(uint64_t word, double scale) {
    return hl_floor(hl_log(hl_uniform(word)) * scale);
}

/* The high half of a product. With a random word it is a uniform draw from 0 to `count` - 1. */
HL_INLINE uint64_t hl_scale_down(uint64_t word, uint64_t count) {
#if defined(__SIZEOF_INT128__)
    return (uint64_t)(__extension__((unsigned __int128)word * count) >> 64);
#else
    uint64_t word_low = word & 0xFFFFFFFFu, count_low = count & 0xFFFFFFFFu;
    uint64_t first = (word >> 32) * count_low + (word_low * count_low >> 32);
    uint64_t second = word_low * (count >> 32) + (first & 0xFFFFFFFFu);
    return (word >> 32) * (count >> 32) + (first >> 32) + (second >> 32);
#endif
}

#endif
