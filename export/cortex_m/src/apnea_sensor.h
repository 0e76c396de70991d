/* One oximeter, belt or airflow sensor: samples in; a pair of channels for each second, and a
 * verdict on each minute, out. */
#ifndef APNEA_SENSOR_H
#define APNEA_SENSOR_H

#include "apnea_dead_sensor.h"
#include "apnea_pairs.h"
#include "apnea_time.h"

/* Samples: how many, and the sum of their ticks after the last whole second. */
typedef struct {
    uint32_t count, ticks;
} apnea_tally;

/* Those since the last whole second. Good ones are summed as distances from the `first`, so that a
 * frozen sensor gives equal values. */
typedef struct {
    float first, total, late_total; /* the last is weighted by their ticks */
    apnea_tally good, lost;
} apnea_samples;

/* A second's value is the mean of the samples within a second of it, weighted by their nearness. */
typedef struct {
    apnea_samples now;
    float last_first, last_total, last_good, last_lost; /* of the second before, by their ticks */
    float routine_below; /* a smaller sample is good, and is not its second's first */
    float pair[2];       /* the first is NaN while the sensor is off */
    bool is_oximeter;
    uint8_t on_s;
    uint16_t faults, like_apnea, jumps, noise, on; /* a bit a minute; the lowest is the newest */
    apnea_check check;
    apnea_pairs pairs;
} apnea_sensor_state;

void apnea_sensor_init(apnea_sensor_state *sensor, bool is_oximeter);

/* A sample, this long after the last whole second. */
void apnea_sensor_push(apnea_sensor_state *sensor, float value, apnea_ticks late);

/* Most samples of a fast sensor pass this one test, and then need only be added. */
APNEA_NAN_SAFE
static inline bool apnea_sensor_is_routine(const apnea_sensor_state *sensor, float value)
{
    return fabsf(value) < sensor->routine_below;
}

static inline void apnea_sensor_add(apnea_sensor_state *sensor, float value, apnea_ticks late)
{
    apnea_samples *now = &sensor->now;
    const float distance = value - now->first;
    now->total += distance, now->late_total += (float)late * distance;
    now->good.count++, now->good.ticks += late;
}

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
