/* Finds a sensor that gives numbers but measures nothing, by the rules of
 * apnea_tf/signals/dead_sensors.py. */
#ifndef APNEA_DEAD_SENSOR_H
#define APNEA_DEAD_SENSOR_H

#include "apnea_math.h"
#include "apnea_settings.h"

/* A constant in a build with one kind of sensor, so that the other kind's code is left out. */
#define APNEA_IS_OXIMETER(flag) (APNEA_HAS_SPO2 && (APNEA_SENSORS == 1 || (flag)))

#define APNEA_RHYTHM_MINUTES (APNEA_DEAD_WINDOW_BLOCKS * APNEA_DEAD_BLOCK_S / 60)
#define APNEA_LONGEST_LAG (APNEA_DEAD_RHYTHM_LAGS_S_0 + APNEA_DEAD_RHYTHM_LAGS_S_COUNT - 1)

/* What a minute showed. */
enum {
    APNEA_FOUND_FAULT = 1,
    APNEA_FOUND_LIKE_APNEA = 2, /* a fault that a model would take for apnea */
    APNEA_FOUND_JUMP = 4,       /* spoils this minute alone */
    APNEA_FOUND_NOISE = 8       /* an oximeter's fault, if it is not just frozen */
};

/* Lists are newest first. */
typedef struct {
    float previous;
    uint8_t found;
    union {
        struct {
            float values[APNEA_DEAD_JUMP_S];
            int8_t direction; /* of this minute's last large step */
            uint8_t still;    /* whole minutes without a change, and this one */
            uint8_t seconds[APNEA_DEAD_FROZEN_MINUTES], turns[APNEA_DEAD_TURN_MINUTES];
        } oximeter;
        struct {
            float total, sizes[APNEA_DEAD_WINDOW_BLOCKS];
            uint8_t steps, flat_s;
            int8_t signs[APNEA_LONGEST_LAG];
            int8_t rhythm[APNEA_RHYTHM_MINUTES][APNEA_DEAD_RHYTHM_LAGS_S_COUNT];
        } breathing;
    } of;
} apnea_check;

void apnea_check_init(apnea_check *check, bool is_oximeter);

/* Take the value of a minute's `second`, or NaN. After the last, return what the minute showed. */
unsigned apnea_check_second(apnea_check *check, bool is_oximeter, unsigned second, float value);

#endif
