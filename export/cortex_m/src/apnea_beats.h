/* R peaks from a stream of ECG samples at 100 Hz, in any unit and either way up.
 *
 * Peaks of energy in the QRS band are the candidates. A minute's verdict waits for minutes anyway,
 * so each peak is judged against the seconds after it as well as those before. There is thus no
 * threshold to learn, and none to get stuck after an artefact or a change of gain. */
#ifndef APNEA_BEATS_H
#define APNEA_BEATS_H

#include <math.h>
#include <stdbool.h>

#include "apnea_time.h"

/* How far a peak's context reaches either way, and how late its beat is given at most. */
#define APNEA_BEATS_CONTEXT APNEA_MS(5000)
#define APNEA_BEATS_DELAY (APNEA_BEATS_CONTEXT + APNEA_MS(200))

/* Samples come in blocks, so that the filters' state stays in registers. This divides a minute. */
#define APNEA_BLOCK 16

/* The blocks of NaN, the first perhaps partly so, that bring out a recording's last beats. */
#define APNEA_BEATS_DRAINING_BLOCKS (APNEA_BEATS_DELAY / (APNEA_BLOCK * APNEA_TICKS_PER_SAMPLE) + 2)

#define APNEA_BEATS_HISTORY 64 /* band-passed samples; a power of two */
#define APNEA_BEATS_TAIL 6     /* values that a filter needs from the block before */
#define APNEA_BEATS_PEAKS 64   /* two contexts of peaks 200 ms apart; a power of two */
#define APNEA_BEATS_SHAPE 24   /* samples around a peak */

typedef struct {
    apnea_ticks time;
    bool clear; /* it stands out from the signal around it, and is like a beat just before */
} apnea_beat;

typedef struct {
    apnea_ticks time;      /* of the crest */
    float height;          /* root of the band-passed energy */
    int16_t trough_offset; /* ticks from the crest */
    int8_t lean;           /* 127: all crest, -127: all trough */
    bool stands_out;
    int8_t shape[APNEA_BEATS_SHAPE]; /* 127 stands for `height` */
} apnea_peak;

typedef struct {
    uint32_t sample;   /* a count that wraps */
    uint32_t settling; /* samples until no missing one is left in the filter */
    float raw[2], band[APNEA_BEATS_HISTORY];
    float smooth[APNEA_BEATS_TAIL + APNEA_BLOCK], energy[APNEA_BEATS_TAIL + APNEA_BLOCK];

    float envelope, envelope_sums[2], highest;
    uint32_t highest_sample;

    uint32_t oldest, undecided, newest; /* positions in `peaks`; they wrap */

    bool has_last, inverted;
    float lean, usual_shape[APNEA_BEATS_SHAPE];
    int32_t intervals[5];
    apnea_peak recent[3]; /* the last beats, newest first */
    apnea_peak peaks[APNEA_BEATS_PEAKS];
} apnea_beats;

/* False for NaN, infinity, and values so large that their energy would overflow. */
static inline bool apnea_is_sample(float sample)
{
    return fabsf(sample) < 1e15f;
}

void apnea_beats_init(apnea_beats *beats);

/* Push a block, then take beats until there is none. */
void apnea_beats_push(apnea_beats *beats, const float samples[APNEA_BLOCK]);
bool apnea_beats_take(apnea_beats *beats, apnea_beat *beat);

#endif
