#include "apnea_floats.h"

#include <string.h>

#include "apnea_pairs.h"

#if APNEA_SENSORS && !APNEA_HAS_CENTRED

void apnea_pairs_init(apnea_pairs *pairs)
{
    memset(pairs, 0, sizeof *pairs);
    apnea_fill(pairs->values, APNEA_CAUSAL_BREATH_S, NAN);
    apnea_fill(pairs->means, APNEA_CAUSAL_PAST_BLOCKS, NAN);
    pairs->highest = NAN;
}

APNEA_NAN_SAFE
static float breath_size(apnea_pairs *pairs, float value)
{
    float lowest = value, highest = value;
    bool lost = false;
    APNEA_UNROLLED
    for (int i = 0; i < APNEA_CAUSAL_BREATH_S; i++) {
        const float older = pairs->values[i];
        lost |= isnan(value);
        if (value < lowest) lowest = value;
        if (value > highest) highest = value;
        pairs->values[i] = value, value = older;
    }
    return lost ? NAN : highest - lowest;
}

APNEA_NAN_SAFE
static void end_block(apnea_pairs *pairs)
{
    const bool half_there = pairs->there >= APNEA_CAUSAL_BLOCK_S / 2;
    apnea_shift_in(pairs->means, APNEA_CAUSAL_PAST_BLOCKS,
                   half_there ? pairs->total / pairs->there : NAN);
    pairs->total = 0.0f, pairs->second = pairs->there = 0;
    float sum = 0.0f, count = 0.0f, highest = 0.0f;
    for (int i = 0; i < APNEA_CAUSAL_PAST_BLOCKS; i++) {
        const float mean = pairs->means[i];
        if (isnan(mean)) continue;
        sum += mean, count += 1.0f;
        if (mean > highest) highest = mean;
    }
    pairs->highest = highest;
    pairs->usual = count > 0.0f ? sum / count : 0.0f;
}

static float compared(const apnea_pairs *pairs, bool is_oximeter, float measure, float reference)
{
    if (APNEA_HAS_WAVES) return 0.0f; /* Such a model needs only to know that the sensor is on. */
    const float distance =
        is_oximeter ? (measure - reference) / APNEA_CAUSAL_SPO2_SCALE
                    : apnea_log((measure + APNEA_CAUSAL_SIZE_FLOOR * pairs->highest) / reference) /
                          APNEA_CAUSAL_LOG_SCALE;
    return apnea_clip(distance / (1.0f + fabsf(distance)), APNEA_CAUSAL_LOWEST, 1.0f);
}

APNEA_NAN_SAFE
void apnea_pairs_second(apnea_pairs *pairs, bool is_oximeter, float value, float pair[2])
{
    is_oximeter = APNEA_IS_OXIMETER(is_oximeter);
    const float measure = is_oximeter ? value : breath_size(pairs, value);
    if (!isnan(measure) && pairs->highest > 0.0f) {
        for (int i = 0; i < 2; i++)
            pair[i] = compared(pairs, is_oximeter, measure, i ? pairs->usual : pairs->highest);
        pairs->held_s = 0;
    } else if (pairs->held_s < APNEA_CAUSAL_HOLD_S) {
        pairs->held_s++;
    } else {
        pair[0] = NAN;
    }
    if (!isnan(measure)) pairs->total += measure, pairs->there++;
    if (++pairs->second == APNEA_CAUSAL_BLOCK_S) end_block(pairs);
}

#endif
