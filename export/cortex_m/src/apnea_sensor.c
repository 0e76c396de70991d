#include "apnea_floats.h"

#include "apnea_sensor.h"

#include <string.h>

#if APNEA_SENSORS

#define DOUBT APNEA_DEAD_DOUBT_MINUTES
#define DOUBTING ((2u << DOUBT) - 1)
#define MASKING (((1u << APNEA_DEAD_HOLD_MINUTES) - 1) << (DOUBT + 1))
#define PAIRS_MINUTES ((APNEA_PAIRS_LAG + 59) / 60)

APNEA_REQUIRE(the_minutes_fit_the_registers, DOUBT + APNEA_DEAD_HOLD_MINUTES < 16);
APNEA_REQUIRE(the_pairs_come_before_the_verdict, PAIRS_MINUTES <= DOUBT);

APNEA_SMALL
void apnea_sensor_init(apnea_sensor_state *sensor, bool is_oximeter)
{
    memset(sensor, 0, sizeof *sensor);
    sensor->is_oximeter = is_oximeter;
    sensor->pair[0] = NAN;
    apnea_check_init(&sensor->check, is_oximeter);
    apnea_pairs_init(&sensor->pairs);
}

APNEA_NAN_SAFE
void apnea_sensor_push(apnea_sensor_state *sensor, float value, apnea_ticks late)
{
    const bool is_oximeter = APNEA_IS_OXIMETER(sensor->is_oximeter);
    const bool possible = is_oximeter ? value >= APNEA_SECONDS_PLAUSIBLE_SPO2_0 &&
                                            value <= APNEA_SECONDS_PLAUSIBLE_SPO2_1
                                      : apnea_is_sample(value);
    if (!possible) {
        sensor->now.lost.count++, sensor->now.lost.ticks += late;
        return;
    }
    if (!sensor->now.good.count) sensor->now.first = value;
    if (!is_oximeter) sensor->routine_below = APNEA_QRS_LARGEST_SAMPLE;
    apnea_sensor_add(sensor, value, late);
}

/* The value of the last whole second, to which the samples since then count the less the later. */
APNEA_NAN_SAFE
static float take_value(apnea_sensor_state *sensor)
{
    const apnea_samples now = sensor->now;
    const float whole = APNEA_TICKS_PER_SECOND, shift = sensor->last_first - now.first;
    const float late_good = (float)now.good.ticks, late_lost = (float)now.lost.ticks;
    const float total =
        whole * now.total - now.late_total + sensor->last_total + sensor->last_good * shift;
    const float good = whole * (float)now.good.count - late_good + sensor->last_good;
    const float lost = whole * (float)now.lost.count - late_lost + sensor->last_lost;
    sensor->last_first = now.first, sensor->last_total = now.late_total;
    sensor->last_good = late_good, sensor->last_lost = late_lost;
    sensor->now = (apnea_samples){.first = now.first};
    sensor->routine_below = 0.0f;
    return good > 0.0f && good >= lost ? now.first + total / good : NAN;
}

static void shift_in(uint16_t *minutes, bool newest)
{
    *minutes = (uint16_t)(*minutes << 1 | newest);
}

APNEA_SMALL APNEA_NAN_SAFE
void apnea_sensor_end_second(apnea_sensor_state *sensor, uint32_t second, bool recorded)
{
    const float value = recorded ? take_value(sensor) : NAN;
    apnea_pairs_second(&sensor->pairs, sensor->is_oximeter,
                       apnea_sensor_is_masked(sensor) ? NAN : value, sensor->pair);
    if (!isnan(sensor->pair[0])) sensor->on_s++;
    if ((second + 1) % 60 == APNEA_PAIRS_LAG % 60) {
        shift_in(&sensor->on, sensor->on_s >= APNEA_SENSORS_LEAST_ON_S);
        sensor->on_s = 0;
    }
    const unsigned found =
        recorded ? apnea_check_second(&sensor->check, sensor->is_oximeter, second % 60, value) : 0;
    if (second % 60 < 59) return;
    shift_in(&sensor->faults, found & APNEA_FOUND_FAULT);
    shift_in(&sensor->like_apnea, found & APNEA_FOUND_LIKE_APNEA);
    shift_in(&sensor->jumps, found & APNEA_FOUND_JUMP);
    shift_in(&sensor->noise, found & APNEA_FOUND_NOISE);
}

bool apnea_sensor_worked(const apnea_sensor_state *sensor)
{
    return !(sensor->faults & (DOUBTING | MASKING)) && !(sensor->jumps >> DOUBT & 1) &&
           sensor->on >> (DOUBT - PAIRS_MINUTES) & 1;
}

bool apnea_sensor_misled(const apnea_sensor_state *sensor)
{
    return sensor->like_apnea & DOUBTING && !(sensor->faults & MASKING);
}

#endif
