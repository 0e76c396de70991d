/* The library's clock. */
#ifndef APNEA_TIME_H
#define APNEA_TIME_H

#include <limits.h>
#include <stdint.h>

#include "apnea_rules.h"

#if INT_MAX < 0x7fffffff
#error                                                                                             \
    "apnea-tf needs a 32-bit processor, such as a Cortex-M, ESP32 or RP2040. 8-bit boards (Uno R3, Nano, Mega) can only send samples to apnea-tf stream."
#endif

/* Ticks since the start, modulo 2^32. The count wraps every 46.6 hours, so times are only ever
 * subtracted, never compared, and day 60 is timed as finely as the first second.
 *
 * At 25,600 ticks a second, a 100 Hz sample (256 ticks), the 1/1024 s of a Bluetooth heart-rate
 * strap (25) and a point of the beat series (12,000) are all whole numbers. */
typedef uint32_t apnea_ticks;

#define APNEA_SAMPLE_HZ APNEA_QRS_WORKING_HZ
#define APNEA_TICKS_PER_SAMPLE (APNEA_TICKS_PER_SECOND / APNEA_SAMPLE_HZ)
#define APNEA_TICKS_PER_MINUTE (60 * APNEA_TICKS_PER_SECOND)
#define APNEA_MS(milliseconds) ((milliseconds) * APNEA_TICKS_PER_SECOND / 1000)

/* Negative if `to` is the earlier. They must be under 23 hours apart. */
static inline int32_t apnea_elapsed(apnea_ticks from, apnea_ticks to)
{
    return (int32_t)(to - from);
}

#endif
