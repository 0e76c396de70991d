#include "apnea_floats.h"

#include "apnea_breaths.h"

#include <string.h>

#if APNEA_HAS_EVENTS && APNEA_BREATHING_SENSORS

#define BLOCK_S APNEA_BREATHS_BLOCK_S
#define BLOCKS APNEA_BREATHS_BASELINE_BLOCKS
#define MINUTES APNEA_RHYTHM_POOLED_MINUTES
#define LAGS (APNEA_RHYTHM_LONGEST_LAG_S + 1)
#define INFINITE 0x7F80
#define NONE 0xFFFF

APNEA_REQUIRE(the_pauses_fit_their_register, MINUTES <= 16);
APNEA_REQUIRE(the_lag_fits_the_stable_ring, APNEA_BREATHS_LAG < 180);

static float full(apnea_half half)
{
    apnea_float_bits parts;
    parts.bits = (uint32_t)half << 16;
    return parts.value;
}

APNEA_NAN_SAFE
static apnea_half halved(float value)
{
    const apnea_float_bits parts = {value};
    return isnan(value) ? NONE : (apnea_half)((parts.bits + 0x8000) >> 16);
}

/* Put a size into a list that is in decreasing order. Return the new length. */
APNEA_NOT_INLINED
static int insert(apnea_half *sorted, int count, apnea_half size)
{
    if (size == NONE) return count;
    apnea_half *place = sorted + count;
    for (; place != sorted && place[-1] < size; place--) *place = place[-1];
    *place = size;
    return count + 1;
}

/* The highest less the lowest of the `count` steps up to `second`, if `fewest` are there. */
APNEA_NOT_INLINED APNEA_NAN_SAFE
static float spread(const apnea_breaths *breaths, uint32_t second, int count, int fewest)
{
    float low = INFINITY, high = -INFINITY;
    const apnea_half *step = &APNEA_AT(breaths->steps, second);
    while (count--) {
        const float value = full(*step);
        if (value < low) low = value;
        if (value > high) high = value;
        fewest -= *step != NONE;
        step += step == breaths->steps ? (int)APNEA_COUNT(breaths->steps) - 1 : -1;
    }
    return fewest > 0 ? NAN : high - low;
}

float apnea_breaths_size(const apnea_breaths *breaths, uint32_t second)
{
    return spread(breaths, second, APNEA_BREATHS_WINDOW_S - 1, APNEA_BREATHS_FEWEST_STEPS);
}

APNEA_NOT_INLINED
static float ranked(const apnea_half *sorted, int count, int part)
{
    const int rank = (count + part - 1) / part;
    return full(sorted[(rank > APNEA_BREATHS_LEAST_RANK ? rank : APNEA_BREATHS_LEAST_RANK) - 1]);
}

APNEA_SMALL APNEA_NAN_SAFE
static void end_block(apnea_breaths *breaths, uint32_t now)
{
    APNEA_AT(breaths->blocks, now / BLOCK_S) =
        halved(spread(breaths, now, BLOCK_S, APNEA_BREATHS_FEWEST_BLOCK_STEPS));
    apnea_half sorted[BLOCKS];
    int count = 0;
    for (int i = 0; i < BLOCKS; i++) count = insert(sorted, count, breaths->blocks[i]);
    float baseline = NAN;
    if (count >= APNEA_BREATHS_FEWEST_BLOCKS) {
        const float large = ranked(sorted, count, APNEA_BREATHS_LARGE_PART);
        baseline = ranked(sorted, count, APNEA_BREATHS_USUAL_PART);
        if (baseline < APNEA_BREATHS_INSIDE_SHARE * large) baseline = large;
    }
    /* The oldest block's baseline is the smaller of those before it and after it. */
    const apnea_half after = halved(baseline);
    apnea_half *before = &APNEA_AT(breaths->baselines, now / BLOCK_S + 1);
    if (after < *before) *before = after;
    APNEA_AT(breaths->baselines, now / BLOCK_S) = after;
}

/* Not inlined, so that its steps are off the stack before the minutes are pooled. */
APNEA_SMALL APNEA_NOT_INLINED
static void measure_minute(apnea_breaths *breaths, uint32_t now)
{
    apnea_breath_minute *minute = &APNEA_AT(breaths->minutes, now / 60);
    union {
        apnea_half sorted[60];
        float scaled[60];
    } steps;
    for (int i = 0; i < 60; i++) {
        const apnea_half step = APNEA_AT(breaths->steps, now - i);
        insert(steps.sorted, i, step == NONE ? 0 : step & 0x7FFF);
    }
    minute->level = steps.sorted[APNEA_RHYTHM_LEVEL_RANK - 1];
    for (int i = 0; i < 60; i++) {
        const apnea_half step = APNEA_AT(breaths->steps, now - i);
        const bool there = step != NONE && minute->level;
        steps.scaled[i] = there ? apnea_clip(full(step) / full(minute->level), -1.0f, 1.0f) : 0.0f;
    }
    /* The last sum is the variance that the others have by chance. */
    for (int k = 0; k <= LAGS; k++) {
        const int lag = k < LAGS ? k : 3;
        float sum = 0.0f;
        for (int i = lag; i < 60; i++) {
            const float product = steps.scaled[i] * steps.scaled[i - lag];
            sum += k < LAGS ? product : product * product;
        }
        minute->sums[k] = (int8_t)((int)(2.0f * sum + 128.5f) - 128);
    }
}

APNEA_NAN_SAFE
static bool is_rhythmic(const int sums[LAGS + 1])
{
    const float power = (float)sums[0], two = (float)sums[2];
    float rhythm = two - apnea_clip(two, APNEA_RHYTHM_SMOOTHED_NOISE * power, 0.0f);
    rhythm *= rhythm;
    bool swings = false;
    for (int lag = 1; lag < LAGS; lag++) {
        if (lag > 2) rhythm += (float)(sums[lag] * sums[lag]);
        swings |= (float)sums[lag] < APNEA_RHYTHM_LEAST_SWING * power;
    }
    return swings && rhythm > 2 * APNEA_RHYTHM_LEAST_RHYTHM * (float)sums[LAGS];
}

APNEA_SMALL APNEA_NAN_SAFE
static void end_minute(apnea_breaths *breaths, uint32_t now)
{
    apnea_breath_minute *newest = &APNEA_AT(breaths->minutes, now / 60);
    const float level = full(newest->level), least = breaths->least, most = breaths->most;
    const bool stable = !breaths->broken && least > APNEA_BREATHS_STABLE_SHARE * most;
    newest->stable_size = halved(stable ? (least + most) / 2 : NAN);
    breaths->paused = (uint16_t)(breaths->paused << 1 | (least < APNEA_RHYTHM_PAUSE_SHARE * level));

    apnea_half sorted[MINUTES];
    int sums[LAGS + 1] = {0}, paused = 0, count = 0;
    for (uint32_t age = 0; age < MINUTES; age++) {
        const apnea_breath_minute *minute = &APNEA_AT(breaths->minutes, now / 60 + MINUTES - age);
        count = insert(sorted, count, minute->stable_size);
        const float other = full(minute->level);
        if (!(APNEA_RHYTHM_ALIKE * other > level && other < APNEA_RHYTHM_ALIKE * level)) continue;
        for (int k = 0; k <= LAGS; k++) sums[k] += minute->sums[k];
        paused += breaths->paused >> age & 1;
    }
    const bool cyclic =
        paused >= APNEA_RHYTHM_PAUSED_MINUTES || (uint32_t)paused > (now - APNEA_FIRST_S) / 60;
    breaths->showed = (uint8_t)(breaths->showed << 1 | (cyclic || is_rhythmic(sums)));
    APNEA_AT(breaths->stable, now / 60 + 1) = count ? sorted[(count - 1) / 2] : INFINITE;
}

void apnea_breaths_init(apnea_breaths *breaths)
{
    /* Every size is NaN, and the minutes before the start count as having shown breathing. */
    memset(breaths, 0xFF, sizeof *breaths);
}

APNEA_NAN_SAFE
apnea_breath_size apnea_breaths_second(apnea_breaths *breaths, uint32_t now, float step)
{
    APNEA_AT(breaths->steps, now) = halved(step);
    if (now % 60 == 0) breaths->least = INFINITY, breaths->most = 0.0f, breaths->broken = false;
    const float newest = apnea_breaths_size(breaths, now);
    if (newest < breaths->least) breaths->least = newest;
    if (newest > breaths->most) breaths->most = newest;
    breaths->broken |= isnan(newest);

    const uint32_t second = now - APNEA_BREATHS_LAG;
    if (now % BLOCK_S == BLOCK_S - 1) end_block(breaths, now);
    if (now % 60 == 59) measure_minute(breaths, now), end_minute(breaths, now);

    const apnea_half local = APNEA_AT(breaths->baselines, second / BLOCK_S);
    const apnea_half stable = APNEA_AT(breaths->stable, second / 60);
    const float baseline = full(local == NONE || local < stable ? local : stable);
    const uint32_t age = (now + 1) / 60 - 1 - second / 60;
    apnea_breath_size breath = {apnea_breaths_size(breaths, second), NAN, NAN};
    if (isnan(breath.size) || !(baseline > 0.0f) ||
        !(breaths->showed >> age & ((2u << APNEA_RHYTHM_HELD_MINUTES) - 1)))
        return (apnea_breath_size){NAN, NAN, NAN};
    breath.share = breath.size / baseline;
    breath.effort = spread(breaths, second, BLOCK_S, 1) / baseline;
    return breath;
}

#endif
