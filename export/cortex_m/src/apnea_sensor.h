/* One oximeter, belt or airflow sensor: samples in; a pair of channels for each second, and a
 * verdict on each minute, out. */
#ifndef APNEA_SENSOR_H
#define APNEA_SENSOR_H

#include "apnea_dead_sensor.h"
#include "apnea_pairs.h"
#include "apnea_time.h"

/* Weighted sums of samples. Good ones are summed as distances from a `first`, so that a frozen
 * sensor gives equal values. */
typedef struct {
    float total, good, lost;
} apnea_sums;

/* A second's value is the mean of the samples within a second of it, weighted by their nearness. */
typedef struct {
    float first, last_first;
    apnea_sums all, late, last_late; /* since the last whole second: plain, and by their ticks */
    float pair[2];                   /* the first is NaN while the sensor is off */
    bool is_oximeter;
    uint8_t on_s;
    uint16_t faults, like_apnea, jumps, noise, on; /* a bit a minute; the lowest is the newest */
    apnea_check check;
    apnea_pairs pairs;
} apnea_sensor_state;

void apnea_sensor_init(apnea_sensor_state *sensor, bool is_oximeter);

/* A sample, this long after the last whole second. */
void apnea_sensor_push(apnea_sensor_state *sensor, float value, apnea_ticks late);

/* Second number `second` has passed. `recorded` is false after the end of the recording. */
void apnea_sensor_end_second(apnea_sensor_state *sensor, uint32_t second, bool recorded);

/* Whether a recent fault keeps the present minute from the models. */
static inline bool apnea_sensor_is_masked(const apnea_sensor_state *sensor)
{
    return sensor->faults & ((1u << APNEA_DEAD_HOLD_MINUTES) - 1);
}

/* The last second's value, whether or not it is masked. */
static inline float apnea_sensor_value(const apnea_sensor_state *sensor)
{
    return sensor->check.previous;
}

static inline bool apnea_sensor_is_noisy(const apnea_sensor_state *sensor)
{
    return sensor->noise & ((1u << APNEA_DEAD_HOLD_MINUTES) - 1);
}

/* These judge the minute APNEA_DEAD_DOUBT_MINUTES before the one that has just ended. */
bool apnea_sensor_worked(const apnea_sensor_state *sensor);
bool apnea_sensor_misled(const apnea_sensor_state *sensor);

#endif
