/* Each window is centred on its second, so each stage trails the one before by half its width. */
#include "apnea_floats.h"

#include <string.h>

#include "apnea_pairs.h"

#if APNEA_SENSORS && APNEA_HAS_CENTRED

#define COUNT(list) ((int)(sizeof(list) / sizeof *(list)))
#define SHIFT_IN(list, value) apnea_shift_in(list, COUNT(list), value)
#define OLDEST(list) (list)[COUNT(list) - 1]

void apnea_pairs_init(apnea_pairs *pairs)
{
    memset(pairs, 0, sizeof *pairs);
    apnea_fill(pairs->raw, COUNT(pairs->raw), NAN);
    apnea_fill(pairs->logs, COUNT(pairs->logs), NAN);
}

APNEA_NAN_SAFE
static float extreme(const float *values, int count, float sign)
{
    float most = sign * values[0];
    for (int i = 1; i < count; i++)
        if (sign * values[i] > most) most = sign * values[i];
    return sign * most;
}

static float span(const float *values, int count)
{
    return extreme(values, count, 1.0f) - extreme(values, count, -1.0f);
}

/* Of those that are not NaN. */
APNEA_NAN_SAFE
static float mean(const float *values, int count)
{
    float sum = 0.0f, there = 0.0f;
    for (int i = 0; i < count; i++)
        if (!isnan(values[i])) sum += values[i], there += 1.0f;
    return there > 0.0f ? sum / there : 0.0f;
}

/* While the sensor is off its last value stands; before it was ever on, its first. */
static void hold(float *values, int count, bool *begun, bool on, float value)
{
    if (on && !*begun) apnea_fill(values, count, value);
    *begun = *begun || on;
    apnea_shift_in(values, count, on ? value : values[0]);
}

APNEA_NAN_SAFE
void apnea_pairs_second(apnea_pairs *pairs, bool is_oximeter, float value, float pair[2])
{
    is_oximeter = APNEA_IS_OXIMETER(is_oximeter);
    SHIFT_IN(pairs->raw, value);
    hold(pairs->held, COUNT(pairs->held), &pairs->seen, !isnan(value), value);
    value = pairs->raw[COUNT(pairs->raw) / 2];
    const bool on = !isnan(value) && (is_oximeter || span(pairs->held, COUNT(pairs->held)) > 0.0f);
    SHIFT_IN(pairs->on, on);
    hold(pairs->values, COUNT(pairs->values), &pairs->been_on, on, value);

    const float *middle = pairs->values + COUNT(pairs->values) / 2;
    SHIFT_IN(pairs->spans, span(pairs->values, COUNT(pairs->values)));
    SHIFT_IN(pairs->sizes, mean(is_oximeter ? middle : pairs->spans, APNEA_CENTRED_SMOOTH_S));

    /* For a belt, the median keeps one jolt from setting the scale. */
    const int half = APNEA_CENTRED_MEDIAN_S / 2;
    const bool was_on = pairs->on[APNEA_SIZE_LAG + half - COUNT(pairs->raw) / 2] > 0.0f;
    float sorted[APNEA_CENTRED_MEDIAN_S];
    apnea_sort(pairs->sizes, COUNT(sorted), sorted);
    SHIFT_IN(pairs->levels, !is_oximeter ? sorted[half] : was_on ? pairs->sizes[half] : 0.0f);

    const float size = OLDEST(pairs->sizes);
    const float largest = extreme(pairs->levels, COUNT(pairs->levels), 1.0f);
    if (is_oximeter) {
        const float fall = largest > size ? largest - size : 0.0f;
        pair[0] = apnea_log(1.0f + fall / APNEA_CENTRED_FALL_POINTS) / APNEA_CENTRED_FALL_SCALE -
                  APNEA_CENTRED_SHIFT;
        pair[1] = (size - APNEA_CENTRED_LEVEL_CENTRE) / APNEA_CENTRED_LEVEL_SCALE;
    } else {
        const float own = apnea_log(size + APNEA_CENTRED_SIZE_FLOOR * largest);
        SHIFT_IN(pairs->logs, OLDEST(pairs->on) > 0.0f ? own : NAN);
        pair[0] = (own - apnea_log(largest)) / APNEA_CENTRED_LOG_SCALE + APNEA_CENTRED_SHIFT;
        pair[1] = (own - mean(pairs->logs, COUNT(pairs->logs))) / APNEA_CENTRED_LOG_SCALE;
    }
    for (int i = 0; i < 2; i++) pair[i] = apnea_clip(pair[i], APNEA_CENTRED_LOWEST, 1.0f);
    if (OLDEST(pairs->on) == 0.0f) pair[0] = NAN;
}

#endif
