/* One block of trials. _montecarlo.h includes this once for each value of HL_PATH.
 *
 * At each level the box shrinks to the section that holds the emitter. That takes one query for
 * each section up to the emitter's, and a whole pass of q for each photon lost on the way.
 * `offset` is the middle of the emitter's cell, in cells from the box's lower edge.
 */
#include "_montecarlo_lanes.h"

#define EACH_TRIAL for (int i = 0; i < HL_BLOCK; i++)

/* The next word of xoshiro128++ (Blackman and Vigna), which needs no 64-bit multiplication. */
TARGET HL_INLINE WORDS NAMED(hl_next)(uint32_t state[4][HL_BLOCK], int i) {
    const WORDS a = W_LOAD(state[0][i]), b = W_LOAD(state[1][i]), d = W_LOAD(state[3][i]);
    const WORDS ac = W_XOR(a, W_LOAD(state[2][i])), bd = W_XOR(b, d), sum = W_OP(add, a, d);
    W_STORE(state[0][i], W_XOR(a, bd));
    W_STORE(state[1][i], W_XOR(b, ac));
    W_STORE(state[2][i], W_XOR(ac, W_LEFT(b, 9)));
    W_STORE(state[3][i], W_ROTATE(bd, 11));
    return W_OP(add, W_ROTATE(sum, 7), a);
}

/* hl_geometric in single precision. Its cumulative probabilities are right to 1e-7. */
TARGET HL_INLINE WORDS NAMED(hl_losses)(WORDS word, float scale) {
    const uint32_t root_half = 0x3F3504F3, one = 0x3F800000;
    /* 2^31 times a uniform number, split into a power of two and a mantissa near 1. */
    const REALS uniform = R_OP(add, TO_REALS(W_RIGHT(word, 1)), R_ALL(0.5f));
    const WORDS bits = W_OP(add, AS_WORDS(uniform), W_ALL(one - root_half));
    const REALS exponent = TO_REALS(W_OP(sub, W_RIGHT(bits, 23), W_ALL(127 + 31)));
    const REALS mantissa = AS_REALS(W_OP(add, W_AND(bits, W_ALL(0x7FFFFF)), W_ALL(root_half)));
    /* log m = 2 atanh s, by the best odd quintic for |s| < 0.172. */
    const REALS s = R_OP(div, R_OP(sub, mantissa, R_ALL(1)), R_OP(add, mantissa, R_ALL(1)));
    const REALS s2 = R_OP(mul, s, s);
    REALS sum = R_OP(mul, s2, R_ALL(0.41517706f * scale));
    sum = R_OP(mul, s2, R_OP(add, sum, R_ALL(0.66644078f * scale)));
    sum = R_OP(mul, s, R_OP(add, sum, R_ALL(2.00000084f * scale)));
    return TRUNCATED(R_OP(add, sum, R_OP(mul, exponent, R_ALL(0.69314718f * scale))));
}

/* 32 bits cannot reach the far tail, so a run of losses is cut short where one in 2^16 would go
 * on. Losses have no memory, so a 64-bit draw then finishes the run with no change of law. */
TARGET static void NAMED(hl_narrow)(const hl_game *game, const uint64_t *stream, int64_t *queries,
                                    int32_t *wrong) {
    const double scale = hl_geometric_scale(game->alpha);
    const float narrow_scale = (float)scale;
    const uint32_t longest = (uint32_t)(-11.09 * scale), cut = (1u << HL_CUT_BIT) + longest + 1;
    uint32_t state[4][HL_BLOCK], lost[HL_BLOCK], passed[HL_BLOCK], any_lost = 0;
    float offset[HL_BLOCK];
    EACH_TRIAL {
        const uint64_t low = hl_word(stream[i], HL_SEED_WORDS);
        const uint64_t high = hl_word(stream[i], HL_SEED_WORDS + 1);
        state[0][i] = (uint32_t)low, state[1][i] = (uint32_t)(low >> 32);
        state[2][i] = (uint32_t)high, state[3][i] = (uint32_t)(high >> 32);
        lost[i] = passed[i] = 0;
    }
    for (int index = 0; index < game->stage_count; index++) {
        const hl_stage stage = game->stages[index];
        EACH_TRIAL offset[i] = (float)(int32_t)hl_small_cell(stage, index, stream[i]) + 0.5f;
        for (int64_t cells = stage.cells / game->q; cells; cells /= game->q) {
            const float width = (float)cells, per_width = 1 / width;
            for (int i = 0; i < HL_BLOCK; i += LANES) {
                const WORDS run = NAMED(hl_losses)(NAMED(hl_next)(state, i), narrow_scale);
                const WORDS kept = W_IF_ABOVE(run, W_ALL(longest), W_ALL(cut));
                const REALS inside = R_LOAD(offset[i]);
                const WORDS section = TRUNCATED(R_OP(mul, inside, R_ALL(per_width)));
                R_STORE(offset[i], R_OP(sub, inside, R_OP(mul, TO_REALS(section), R_ALL(width))));
                W_STORE(passed[i], W_OP(add, W_LOAD(passed[i]), section));
                W_STORE(lost[i], W_OP(add, W_LOAD(lost[i]), kept));
            }
        }
        EACH_TRIAL wrong[i] |= (offset[i] < 0) | (offset[i] >= 1);
    }
    {
        const uint32_t q = (uint32_t)game->q, levels = (uint32_t)game->levels;
        EACH_TRIAL {
            const uint64_t passes = lost[i] & ((1u << HL_CUT_BIT) - 1);
            queries[i] = (int64_t)(passes * q + (passed[i] + levels));
            any_lost |= lost[i];
        }
    }
    if (any_lost >> HL_CUT_BIT) EACH_TRIAL {
        for (uint32_t run = 0; run < lost[i] >> HL_CUT_BIT; run++) {
            const uint64_t rest = hl_geometric(hl_word(stream[i], HL_LOSS_WORDS + run), scale);
            queries[i] += game->q * (int64_t)rest;
        }
    }
}

TARGET static void NAMED(hl_wide)(const hl_game *game, const uint64_t *stream, int64_t *queries,
                                  int32_t *wrong) {
    const double scale = hl_geometric_scale(game->alpha);
    const int64_t q = game->q, levels = game->levels;
    uint64_t lost[HL_BLOCK], passed[HL_BLOCK], word = HL_LOSS_WORDS;
    double offset[HL_BLOCK];
    EACH_TRIAL lost[i] = passed[i] = 0;
    for (int index = 0; index < game->stage_count; index++) {
        const hl_stage stage = game->stages[index];
        EACH_TRIAL offset[i] = (double)hl_emitter_cell(stage, index, stream[i]) + 0.5;
        for (int64_t cells = stage.cells / q; cells; cells /= q, word++) {
            const double width = (double)cells, per_width = 1 / width;
            EACH_TRIAL {
                const uint64_t section = hl_floor(offset[i] * per_width);
                offset[i] -= hl_small_to_double(section) * width;
                passed[i] += section;
                lost[i] += hl_geometric(hl_word(stream[i], word), scale);
            }
        }
        EACH_TRIAL wrong[i] |= (offset[i] < 0) | (offset[i] >= 1);
    }
    EACH_TRIAL queries[i] = (int64_t)lost[i] * q + (int64_t)passed[i] + levels;
}

TARGET static void NAMED(hl_block)(const hl_game *game, uint64_t seed, uint64_t first,
                                   int64_t *queries, int32_t *wrong) {
    uint64_t stream[HL_BLOCK];
    EACH_TRIAL stream[i] = hl_stream(seed, first + (uint64_t)i), wrong[i] = 0;
    if (hl_is_narrow(game)) {
        NAMED(hl_narrow)(game, stream, queries, wrong);
    } else {
        NAMED(hl_wide)(game, stream, queries, wrong);
    }
}

#undef EACH_TRIAL
#undef HL_PATH
