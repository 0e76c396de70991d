/* The little arithmetic that the library needs. libm's functions would cost more flash than whole
 * files of this library, and differ between targets. */
#ifndef APNEA_MATH_H
#define APNEA_MATH_H

#include <math.h>
#include <stdbool.h>
#include <stdint.h>

#include "apnea_rules.h"

/* Fails to compile if a constant has changed in a way that the code does not follow. */
#define APNEA_REQUIRE(name, condition) typedef char name[(condition) ? 1 : -1]

#if defined(__GNUC__) && __GNUC__ >= 8
#define APNEA_UNROLLED _Pragma("GCC unroll 32")
#else
#define APNEA_UNROLLED
#endif

#ifdef __GNUC__
#define APNEA_NOT_INLINED __attribute__((noinline))
#define APNEA_INLINED __attribute__((always_inline)) inline
#else
#define APNEA_NOT_INLINED
#define APNEA_INLINED inline
#endif

/* For code that runs once a second at most, and so is better small than fast. */
#ifdef __GNUC__
#define APNEA_SMALL __attribute__((cold))
#else
#define APNEA_SMALL
#endif

/* For a function that compares floats. On x86, fast math picks comparisons that are true for NaN,
 * and the pragma in apnea_floats.h does not undo that. */
#if defined(__GNUC__) && !defined(__clang__) && (defined(__i386__) || defined(__x86_64__))
#define APNEA_NAN_SAFE __attribute__((target("ieee-fp")))
#else
#define APNEA_NAN_SAFE
#endif

#define APNEA_LN2 0.69314718f

typedef union {
    float value;
    uint32_t bits;
} apnea_float_bits;

/* False for NaN, infinity, and values so large that their energy would overflow. */
APNEA_NAN_SAFE
static inline bool apnea_is_sample(float sample)
{
    return fabsf(sample) < APNEA_QRS_LARGEST_SAMPLE;
}

/* Finite for every x: from -88 at 0 to 89 at infinity. */
static inline float apnea_log(float x)
{
    const uint32_t root_half = 0x3F3504F3u, mantissa = 0x007FFFFFu, one = 0x3F800000u;
    apnea_float_bits parts = {x};
    const uint32_t shifted = (parts.bits & 0x7FFFFFFFu) + (one - root_half);
    parts.bits = (shifted & mantissa) + root_half;
    const float s = (parts.value - 1.0f) / (parts.value + 1.0f), q = s * s; /* log = 2 atanh s */
    return APNEA_LN2 * (float)((int32_t)(shifted >> 23) - 127) +
           s * (2.0f + q * (2.0f / 3 + q * (2.0f / 5 + q * (2.0f / 7))));
}

/* NaN gives `low`. */
APNEA_NAN_SAFE
static inline float apnea_clip(float x, float low, float high)
{
    return x > high ? high : x > low ? x : low;
}

APNEA_NAN_SAFE
static inline int32_t apnea_nearest(float x)
{
    return (int32_t)(x + (x < 0.0f ? -0.5f : 0.5f));
}

/* Positive and finite for every x. */
static inline float apnea_exp(float x)
{
    x = apnea_clip(x, -87.0f, 87.0f);
    const int32_t octaves = apnea_nearest(x / APNEA_LN2);
    const float r = x - APNEA_LN2 * (float)octaves, q = r * r;
    const float even = 120.0f + 12.0f * q, odd = r * (60.0f + q); /* Pade's approximant */
    apnea_float_bits power;
    power.bits = (uint32_t)(octaves + 127) << 23;
    return power.value * ((even + odd) / (even - odd));
}

/* A value in [-1, 1] as a network's input. */
static inline int8_t apnea_quantize(float value, float scale, int zero_point)
{
    const int32_t count = apnea_nearest(apnea_clip(value, -1.0f, 1.0f) / scale) + zero_point;
    return (int8_t)(count > INT8_MAX ? INT8_MAX : count < INT8_MIN ? INT8_MIN : count);
}

/* Copy the values that are not NaN, in increasing order. Return their number. */
APNEA_NAN_SAFE
static inline int apnea_sort(const float *values, int count, float *sorted)
{
    int kept = 0;
    for (const float *end = values + count; values != end; values++) {
        const float value = *values;
        if (isnan(value)) continue;
        float *place = sorted + kept++;
        for (; place != sorted && place[-1] > value; place--) *place = place[-1];
        *place = value;
    }
    return kept;
}

/* Drop the last of `count` values, and put `value` first. */
static inline void apnea_shift_in(float *values, int count, float value)
{
    for (int i = 0; i < count; i++) {
        const float older = values[i];
        values[i] = value;
        value = older;
    }
}

static inline void apnea_fill(float *values, int count, float value)
{
    while (count--) values[count] = value;
}

#endif
