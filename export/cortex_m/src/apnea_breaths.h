/* The size of one sensor's breaths against their baseline, by the rules of
 * apnea_tf/signals/breaths.py and breath_rhythm.py. */
#ifndef APNEA_BREATHS_H
#define APNEA_BREATHS_H

#include "apnea_seconds.h"

/* A second's baseline needs the blocks after it. */
#define APNEA_BREATHS_LAG (APNEA_BREATHS_BASELINE_BLOCKS * APNEA_BREATHS_BLOCK_S - 1)

/* The upper half of a float. Those that are positive sort as their bits do, and NaN sorts last. */
typedef uint16_t apnea_half;

/* One minute's part in the test for a rhythm. */
typedef struct {
    apnea_half level, stable_size;
    int8_t sums[APNEA_RHYTHM_LONGEST_LAG_S + 2]; /* in halves */
} apnea_breath_minute;

typedef struct {
    float least, most;        /* of this minute's sizes */
    bool broken;              /* one of them was NaN */
    uint8_t showed;           /* breathing: a bit for each minute, the lowest for the newest */
    uint16_t paused;          /* likewise */
    apnea_half stable[4];     /* the baseline from stable minutes, by minute */
    apnea_half blocks[APNEA_BREATHS_BASELINE_BLOCKS], baselines[APNEA_BREATHS_BASELINE_BLOCKS];
    apnea_half steps[APNEA_BREATHS_LAG + 2 * APNEA_BREATHS_WINDOW_S - 1];
    apnea_breath_minute minutes[APNEA_RHYTHM_POOLED_MINUTES];
} apnea_breaths;

/* All are NaN where the sensor is not usable. */
typedef struct {
    float size, share, effort;
} apnea_breath_size;

void apnea_breaths_init(apnea_breaths *breaths);

/* Take the step to second `now` from the one before, and measure the second APNEA_BREATHS_LAG
 * before it. */
apnea_breath_size apnea_breaths_second(apnea_breaths *breaths, uint32_t now, float step);

/* The size of the window that ends with a recent second. */
float apnea_breaths_size(const apnea_breaths *breaths, uint32_t second);

#endif
