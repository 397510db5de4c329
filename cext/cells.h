/* Arithmetic on a few neighbouring cells, in forms that compilers turn into vector code. */
#ifndef HALFLIE_CELLS_H
#define HALFLIE_CELLS_H

#include <stdint.h>
#include <string.h>

enum { HL_QUAD = 4, HL_RUN = 16 };

/* GCC unrolls a short loop before it tries to vectorise it, and then often fails to. */
#if defined(__GNUC__) && !defined(__clang__)
#define HL_ROLLED _Pragma("GCC unroll 1")
#else
#define HL_ROLLED
#endif

/* Asks for memory that will soon be read. */
#if defined(__GNUC__)
#define hl_prefetch(address) __builtin_prefetch(address)
#elif defined(_M_X64)
#include <xmmintrin.h>
#define hl_prefetch(address) _mm_prefetch((const char *)(address), _MM_HINT_T0)
#else
#define hl_prefetch(address) ((void)(address))
#endif

/* Good to about 1e-5. Returns 0, and writes nothing, if a result would not fit in a float. */
static inline int hl_exp_run(const float *__restrict logs, double *__restrict ratios)
{
    int i, outside = 0;
    HL_ROLLED
    for (i = 0; i < HL_RUN; i++)
        outside |= logs[i] * logs[i] < 6400.0f ? 0 : -1;
    if (outside)
        return 0;
    HL_ROLLED
    for (i = 0; i < HL_RUN; i++) {
        /* The nearest power of two is built from its exponent, and a series gives the rest. */
        int32_t biased = (int32_t)(logs[i] * 1.44269504f + 127.5f), bits = biased << 23;
        float x = logs[i] - (float)(biased - 127) * 0.69314718f, scale;
        float rest = 1 + x * (1 + x * (0.5f + x * (1 / 6.0f + x * (1 / 24.0f + x * (1 / 120.0f)))));
        memcpy(&scale, &bits, sizeof scale);
        ratios[i] = scale * rest;
    }
    return 1;
}

static inline double hl_larger(double a, double b) { return a > b ? a : b; }

/* Writes a run's weights, and to `sums` their total, its two parts and the largest weight. */
static inline void hl_weigh_run(
    const float *__restrict prior, double *__restrict stated, double *__restrict dim,
    double dim_worth, double *__restrict weight, double *__restrict sums)
{
    double largest[HL_QUAD];
    int i;
    HL_ROLLED
    for (i = 0; i < HL_RUN; i++) {
        stated[i] *= prior[i];
        dim[i] *= prior[i];
        weight[i] = stated[i] + dim_worth * dim[i];
    }
    HL_ROLLED
    for (i = 0; i < HL_QUAD; i++) {
        stated[i] = (stated[i] + stated[i + 4]) + (stated[i + 8] + stated[i + 12]);
        dim[i] = (dim[i] + dim[i + 4]) + (dim[i + 8] + dim[i + 12]);
        largest[i] = hl_larger(
            hl_larger(weight[i], weight[i + 4]), hl_larger(weight[i + 8], weight[i + 12]));
    }
    sums[1] = (stated[0] + stated[2]) + (stated[1] + stated[3]);
    sums[2] = (dim[0] + dim[2]) + (dim[1] + dim[3]);
    sums[0] = sums[1] + dim_worth * sums[2];
    sums[3] = hl_larger(hl_larger(largest[0], largest[2]), hl_larger(largest[1], largest[3]));
}

/* Adds `steps` to four log ratios, none of which ends below `least`. */
static inline void hl_add_quad(float *__restrict logs, const float *__restrict steps, float least)
{
    int i;
    HL_ROLLED
    for (i = 0; i < HL_QUAD; i++) {
        float total = logs[i] + steps[i];
        logs[i] = total > least ? total : least;
    }
}

/* Writes `scale` times four gains. */
static inline void hl_scale_quad(
    float *__restrict steps, const double *__restrict gains, double scale)
{
    int i;
    HL_ROLLED
    for (i = 0; i < HL_QUAD; i++)
        steps[i] = (float)(scale * gains[i]);
}

/* Takes its share from each of four weights, and returns all that was taken. */
static inline double hl_take_quad(double *__restrict weight, const double *__restrict shares)
{
    double lost[HL_QUAD];
    int i;
    for (i = 0; i < HL_QUAD; i++)
        lost[i] = weight[i] * shares[i];
    for (i = 0; i < HL_QUAD; i++)
        weight[i] -= lost[i];
    return (lost[0] + lost[2]) + (lost[1] + lost[3]);
}

#endif
