/* R peaks from a stream of ECG samples at 100 Hz, in any unit and either way up.
 *
 * These are the steps of apnea_tf/signals/qrs.py and beats.py, which give the reasons and the
 * constants. A minute's verdict waits for minutes anyway, so each hump of energy is judged against
 * the seconds after it as well as those before. There is thus no threshold to learn, and none to
 * get stuck after an artefact or a change of gain. */
#ifndef APNEA_BEATS_H
#define APNEA_BEATS_H

#include "apnea_math.h"
#include "apnea_time.h"

/* Samples come in blocks, so that the filters' state stays in registers. */
#define APNEA_BLOCK (APNEA_QRS_SMOOTHING - 1)

/* The samples that a hump waits at most: for its level, for its neighbour, and in the filters. */
#define APNEA_BEATS_WAIT                                                                           \
    ((APNEA_BEATS_REACH_S + 1) * APNEA_SAMPLE_HZ + APNEA_BEATS_NEIGHBOUR + 3 * APNEA_BLOCK)
#define APNEA_BEATS_DELAY (APNEA_BEATS_WAIT * APNEA_TICKS_PER_SAMPLE)

/* The blocks of NaN, the first perhaps partly so, that bring out a recording's last beats. */
#define APNEA_BEATS_DRAINING_BLOCKS (APNEA_BEATS_WAIT / APNEA_BLOCK + 2)

#define APNEA_BAND_HISTORY 128 /* these three are powers of two */
#define APNEA_ENERGY_HISTORY 64
#define APNEA_BLOCK_HISTORY 8
#define APNEA_BEATS_SECONDS (2 * APNEA_BEATS_REACH_S + 1)

/* Those that wait, and those that may yet be the rival of one. */
#define APNEA_BEATS_HUMPS                                                                          \
    ((APNEA_BEATS_WAIT + APNEA_BEATS_NEIGHBOUR / 2) / (APNEA_BEATS_REFRACTORY + 1) + 1)

/* The bits of a float that is not negative, which compare as it does, and faster. */
typedef uint32_t apnea_size;
#define APNEA_NO_SIZE UINT32_MAX

typedef struct {
    apnea_ticks time;
    bool clear; /* it is like a beat just before */
} apnea_beat;

typedef struct {
    int8_t values[APNEA_QUALITY_SHAPE];
} apnea_shape;

typedef struct {
    uint32_t at;           /* the sample */
    float height;          /* root of the energy */
    int16_t crest, trough; /* of the band, in ticks from `at` */
    int16_t lean;          /* INT16_MAX: all crest, -INT16_MAX: all trough */
    uint8_t grade;
    apnea_shape shape;
} apnea_hump;

/* Something of the last few beats, newest first. */
typedef struct {
    uint32_t at[APNEA_BEATS_RECENT_BEATS];
    uint32_t values[APNEA_BEATS_RECENT_BEATS]; /* APNEA_NO_SIZE where there was no beat */
} apnea_recent;

typedef struct {
    uint32_t sample;           /* the next to come; a count that wraps */
    uint8_t missing, repeated; /* samples in a row */
    uint8_t settling;          /* samples until no stale one is left in the filter */
    float raw, changes[APNEA_QRS_BAND_TAPS_COUNT - 1];
    float tails[2][APNEA_BLOCK]; /* for each smoothing, the sums to the end of the last block */

    /* A block is written in one piece, and what runs over a ring's end is then moved. */
    float band[APNEA_BAND_HISTORY + APNEA_BLOCK];
    apnea_size energy[APNEA_ENERGY_HISTORY + APNEA_BLOCK], block_tops[APNEA_BLOCK_HISTORY];
    uint8_t block; /* a count that wraps */

    /* Energies of this second, and of the last few. One without signal has APNEA_NO_SIZE. */
    uint8_t tenth, oldest_second;
    bool begun;
    apnea_size top, last_top, quiet[APNEA_SAMPLE_HZ / APNEA_BLOCK];
    apnea_size tops[APNEA_BEATS_SECONDS], quiets[APNEA_BEATS_SECONDS];

    /* From `oldest` on in the ring: humps that are decided, graded, and found. */
    uint8_t oldest, decided, graded, found;
    uint32_t graded_to; /* the sample */

    float last_height, usual_interval, upward;
    apnea_recent intervals, leans;
    apnea_shape shapes[APNEA_QUALITY_ALIKE_BEATS];
    float shape_sizes[APNEA_QUALITY_ALIKE_BEATS]; /* the sum of each one's squares */
    uint8_t oldest_shape;
    apnea_hump humps[APNEA_BEATS_HUMPS];
} apnea_beats;

void apnea_beats_init(apnea_beats *beats);

/* Push a block. If that gives true, take beats until there is none. */
bool apnea_beats_push(apnea_beats *beats, const float samples[APNEA_BLOCK]);
bool apnea_beats_take(apnea_beats *beats, apnea_beat *beat);

#endif
