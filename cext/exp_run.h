/* The exponentials of a run of 16 cells, in a form that compilers turn into vector code. */
#ifndef HALFLIE_EXP_RUN_H
#define HALFLIE_EXP_RUN_H

#include <stdint.h>
#include <string.h>

enum { HL_RUN = 16 };

/* Good to about 1e-5. Returns 0, and writes nothing, if a result would not fit in a float. */
static inline int hl_exp_run(const float *logs, float *ratios)
{
    float scales[HL_RUN], fractions[HL_RUN];
    int32_t bits[HL_RUN];
    int i, outside = 0;
    for (i = 0; i < HL_RUN; i++)
        outside |= !(logs[i] * logs[i] < 6400.0f);
    if (outside)
        return 0;
    for (i = 0; i < HL_RUN; i++) {
        /* The nearest power of two is built from its exponent, and a series gives the rest. */
        int32_t biased = (int32_t)(logs[i] * 1.44269504f + 127.5f);
        float x = logs[i] - (float)(biased - 127) * 0.69314718f;
        bits[i] = biased << 23;
        fractions[i] = 1 + x * (1 + x * (0.5f + x * (1 / 6.0f + x * (1 / 24.0f + x * (1 / 120.0f)))));
    }
    memcpy(scales, bits, sizeof scales);
    for (i = 0; i < HL_RUN; i++)
        ratios[i] = scales[i] * fractions[i];
    return 1;
}

#endif
