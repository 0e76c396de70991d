/* A sensor's two channels for each second, in the form that the bundle reads: that of
 * apnea_tf/features/causal_sensors.py, or of centred_sensors.py. Lists are newest first. */
#ifndef APNEA_PAIRS_H
#define APNEA_PAIRS_H

#include "apnea_dead_sensor.h"

#if APNEA_HAS_CENTRED

/* The seconds from a value to its size, and to its pair. */
#define APNEA_SIZE_LAG                                                                             \
    (APNEA_CENTRED_FLAT_S / 2 + APNEA_CENTRED_BREATH_S / 2 + APNEA_CENTRED_SMOOTH_S / 2)
#define APNEA_PAIRS_LAG                                                                            \
    (APNEA_SIZE_LAG + APNEA_CENTRED_MEDIAN_S / 2 + APNEA_CENTRED_SURROUNDING_S / 2)

typedef struct {
    bool seen, been_on;
    float raw[APNEA_CENTRED_FLAT_S], held[APNEA_CENTRED_FLAT_S], values[APNEA_CENTRED_BREATH_S];
    float spans[APNEA_CENTRED_SMOOTH_S];
    float sizes[APNEA_PAIRS_LAG - APNEA_SIZE_LAG + 1], levels[APNEA_CENTRED_SURROUNDING_S];
    float on[APNEA_PAIRS_LAG - APNEA_CENTRED_FLAT_S / 2 + 1];
    float logs[APNEA_CENTRED_PAST_S];
} apnea_pairs;

#else

#define APNEA_PAIRS_LAG 0

typedef struct {
    float values[APNEA_CAUSAL_BREATH_S], means[APNEA_CAUSAL_PAST_BLOCKS];
    float total, highest, usual;
    uint8_t second, there, held_s; /* of the block; since the last new pair */
} apnea_pairs;

#endif

void apnea_pairs_init(apnea_pairs *pairs);

/* Take a second's value, or NaN. Update `pair` to that of APNEA_PAIRS_LAG seconds before; its first
 * value is NaN if the sensor was off. */
void apnea_pairs_second(apnea_pairs *pairs, bool is_oximeter, float value, float pair[2]);

#endif
