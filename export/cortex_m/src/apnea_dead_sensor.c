#include "apnea_floats.h"

#include "apnea_dead_sensor.h"

#include <string.h>

#if APNEA_SENSORS

#define BLOCKS APNEA_DEAD_WINDOW_BLOCKS
#define LAGS APNEA_DEAD_RHYTHM_LAGS_S_COUNT
#define MISLEADING (APNEA_FOUND_FAULT | APNEA_FOUND_LIKE_APNEA)

APNEA_SMALL
void apnea_check_init(apnea_check *check, bool is_oximeter)
{
    memset(check, 0, sizeof *check);
    check->previous = NAN;
    if (is_oximeter)
        check->of.oximeter.still = APNEA_DEAD_FROZEN_MINUTES;
    else
        apnea_fill(check->of.breathing.sizes, BLOCKS, NAN);
}

/* Return the sum of the minutes' counts, and start a new minute. */
static int sum_and_shift(uint8_t *counts, int minutes)
{
    int sum = 0;
    while (minutes--) {
        sum += counts[minutes];
        counts[minutes] = minutes ? counts[minutes - 1] : 0;
    }
    return sum;
}

APNEA_NAN_SAFE
static void check_oximeter(apnea_check *check, unsigned second, float value, float step)
{
    uint8_t *seconds = check->of.oximeter.seconds, *turns = check->of.oximeter.turns;
    uint8_t *still = &check->of.oximeter.still;
    int8_t *direction = &check->of.oximeter.direction;
    float *earlier = check->of.oximeter.values;
    if (!isnan(value)) seconds[0]++;
    if (fabsf(step) > 0.0f) *still = 0;
    for (int i = 0; i < APNEA_DEAD_JUMP_S; i++)
        if (earlier[i] - value >= APNEA_DEAD_JUMP_POINTS) check->found |= APNEA_FOUND_JUMP;
    apnea_shift_in(earlier, APNEA_DEAD_JUMP_S, value);
    if (fabsf(step) >= APNEA_DEAD_TURN_POINTS) {
        const int8_t now = step > 0.0f ? 1 : -1;
        if (*direction == -now) turns[0]++;
        *direction = now;
    }
    if (second < 59) return;
    const bool enough = sum_and_shift(seconds, APNEA_DEAD_FROZEN_MINUTES) >= APNEA_DEAD_FEWEST_S;
    const bool noisy = sum_and_shift(turns, APNEA_DEAD_TURN_MINUTES) >= APNEA_DEAD_NOISY_TURNS;
    if (enough && *still == APNEA_DEAD_FROZEN_MINUTES) check->found |= APNEA_FOUND_FAULT;
    if (noisy) check->found |= APNEA_FOUND_FAULT | APNEA_FOUND_NOISE;
    if (*still < APNEA_DEAD_FROZEN_MINUTES) ++*still;
    *direction = 0;
}

/* Whether the newest blocks are all far below the usual breath of those before. */
APNEA_NAN_SAFE
static bool is_slack(const float *sizes)
{
    float largest = 0.0f;
    int above = 0, i = 0;
    for (; i < APNEA_DEAD_SLACK_BLOCKS; i++) {
        if (isnan(sizes[i])) return false;
        if (sizes[i] > largest) largest = sizes[i];
    }
    for (; i < BLOCKS; i++) above += largest < APNEA_DEAD_SLACK_SHARE * sizes[i];
    return above >= APNEA_DEAD_SLACK_RANK;
}

/* Breathing has a rhythm; or, where apnea breaks the rhythm, it waxes and wanes. */
APNEA_NAN_SAFE
static bool is_noise(apnea_check *check)
{
    int8_t(*rhythm)[LAGS] = check->of.breathing.rhythm;
    int strongest = 0;
    for (int lag = 0; lag < LAGS; lag++) {
        int sum = 0;
        for (int minute = APNEA_RHYTHM_MINUTES - 1; minute >= 0; minute--) {
            sum += rhythm[minute][lag];
            rhythm[minute][lag] = minute ? rhythm[minute - 1][lag] : 0;
        }
        if (sum < 0) sum = -sum;
        if (sum > strongest) strongest = sum;
    }
    float sorted[BLOCKS];
    const int count = apnea_sort(check->of.breathing.sizes, BLOCKS, sorted);
    const int seconds = APNEA_DEAD_BLOCK_S * count, outliers = count / APNEA_DEAD_OUTLYING_PART;
    return seconds >= APNEA_DEAD_FEWEST_S &&
           (float)strongest < APNEA_DEAD_LEAST_RHYTHM * (float)seconds &&
           sorted[count - 1 - outliers] < APNEA_DEAD_LEAST_WAXING * sorted[outliers];
}

APNEA_NAN_SAFE
static void check_breathing(apnea_check *check, unsigned second, float step)
{
    uint8_t *steps = &check->of.breathing.steps, *flat_s = &check->of.breathing.flat_s;
    float *total = &check->of.breathing.total, *sizes = check->of.breathing.sizes;
    int8_t *signs = check->of.breathing.signs, *rhythm = check->of.breathing.rhythm[0];

    *flat_s = (uint8_t)(step == 0.0f ? *flat_s + (*flat_s < APNEA_DEAD_FLAT_S) : 0);
    if (*flat_s == APNEA_DEAD_FLAT_S) check->found |= MISLEADING;

    const int8_t sign = (int8_t)((step > 0.0f) - (step < 0.0f));
    for (int lag = 0; lag < LAGS; lag++)
        rhythm[lag] = (int8_t)(rhythm[lag] + sign * signs[APNEA_DEAD_RHYTHM_LAGS_S_0 - 1 + lag]);
    for (int i = APNEA_LONGEST_LAG - 1; i >= 0; i--) signs[i] = i ? signs[i - 1] : sign;

    if (!isnan(step)) *total += fabsf(step), ++*steps;
    if ((second + 1) % APNEA_DEAD_BLOCK_S) return;
    apnea_shift_in(sizes, BLOCKS, *steps >= APNEA_DEAD_BLOCK_S / 2 ? *total / *steps : NAN);
    *total = 0.0f, *steps = 0;
    if (is_slack(sizes)) check->found |= MISLEADING;
    if (second == 59 && is_noise(check)) check->found |= APNEA_FOUND_FAULT;
}

APNEA_SMALL
unsigned apnea_check_second(apnea_check *check, bool is_oximeter, unsigned second, float value)
{
    const float step = value - check->previous;
    check->previous = value;
    if (second == 0) check->found = 0;
    if (APNEA_IS_OXIMETER(is_oximeter))
        check_oximeter(check, second, value, step);
    else
        check_breathing(check, second, step);
    return check->found;
}

#endif
