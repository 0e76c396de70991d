#include "apnea_sensor.h"

#include <string.h>

#if APNEA_SENSORS

#define DOUBT APNEA_DEAD_DOUBT_MINUTES
#define DOUBTING ((2u << DOUBT) - 1)
#define MASKING (((1u << APNEA_DEAD_HOLD_MINUTES) - 1) << (DOUBT + 1))
#define PAIRS_MINUTES ((APNEA_PAIRS_LAG + 59) / 60)

APNEA_REQUIRE(the_minutes_fit_the_registers, DOUBT + APNEA_DEAD_HOLD_MINUTES < 16);
APNEA_REQUIRE(the_pairs_come_before_the_verdict, PAIRS_MINUTES <= DOUBT);

void apnea_sensor_init(apnea_sensor_state *sensor, bool is_oximeter)
{
    memset(sensor, 0, sizeof *sensor);
    sensor->is_oximeter = is_oximeter;
    sensor->pair[0] = NAN;
    apnea_check_init(&sensor->check, is_oximeter);
    apnea_pairs_init(&sensor->pairs);
}

static void weigh(apnea_triangle *second, float value, float weight)
{
    if (second->good == 0.0f) second->first = value;
    second->total += weight * (value - second->first);
    second->good += weight;
}

void apnea_sensor_push(apnea_sensor_state *sensor, float value, apnea_ticks late)
{
    const float weight = (float)late / APNEA_TICKS_PER_SECOND;
    const bool possible =
        APNEA_IS_OXIMETER(sensor->is_oximeter)
            ? value >= APNEA_SECONDS_PLAUSIBLE_SPO2_0 && value <= APNEA_SECONDS_PLAUSIBLE_SPO2_1
            : apnea_is_sample(value);
    if (possible) {
        weigh(&sensor->seconds[0], value, 1.0f - weight);
        weigh(&sensor->seconds[1], value, weight);
    } else {
        sensor->seconds[0].lost += 1.0f - weight;
        sensor->seconds[1].lost += weight;
    }
}

static float take_value(apnea_sensor_state *sensor)
{
    const apnea_triangle second = sensor->seconds[0];
    sensor->seconds[0] = sensor->seconds[1];
    sensor->seconds[1] = (apnea_triangle){0};
    if (second.good == 0.0f || second.good < second.lost) return NAN;
    return second.first + second.total / second.good;
}

static void shift_in(uint16_t *minutes, bool newest)
{
    *minutes = (uint16_t)(*minutes << 1 | newest);
}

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
