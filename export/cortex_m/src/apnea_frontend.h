/* Everything ahead of the network: ECG samples or beats in, the model's input out.
 *
 * Use it alone to run the model in TFLite Micro. It needs apnea_beats.c, apnea_quality.c and
 * apnea_series.c. The push and finish functions behave as those of apnea.h. */
#ifndef APNEA_FRONTEND_H
#define APNEA_FRONTEND_H

#include "apnea_quality.h"
#include "apnea_series.h"

#ifdef __cplusplus
extern "C" {
#endif

#if APNEA_HAS_SERIES
/* The series trails the judged minutes by half its running mean and three intervals. */
#define APNEA_SERIES_LAG (APNEA_MEAN_HALF_POINTS * APNEA_TICKS_PER_POINT + 3 * APNEA_GAP_TICKS)
#define APNEA_SERIES_MINUTES (APNEA_SERIES_LAG / APNEA_TICKS_PER_MINUTE + 1)
#define APNEA_WAITING_MINUTES (APNEA_FUTURE_MINUTES + APNEA_SERIES_MINUTES + 1)
#else
#define APNEA_WAITING_MINUTES 1
#endif

/* The longest waits from a minute's end: for its quality, for its window, and for its verdict. */
#define APNEA_JUDGING_S ((APNEA_BEATS_DELAY + APNEA_SLOWEST_TICKS) / APNEA_TICKS_PER_SECOND + 1)
#define APNEA_WINDOW_DELAY_S (60 * (APNEA_WAITING_MINUTES - 1) + APNEA_JUDGING_S)
#define APNEA_DELAY_S                                                                              \
    (APNEA_WINDOW_DELAY_S > APNEA_SENSORS_DELAY_S ? APNEA_WINDOW_DELAY_S : APNEA_SENSORS_DELAY_S)

#define APNEA_MOST_BEATS 300 /* in a minute */

/* The last APNEA_WINDOW_POINTS points are now the model's input for `minute`, counted from 0.
 * Those from before the start are APNEA_NO_BEATS_POINT, and are not handed over. For a
 * waveform model there are no points, and this is just the minute's quality. */
typedef void apnea_window_handler(void *context, uint32_t minute, apnea_fault fault);

typedef struct {
    apnea_point_handler *on_point;
    apnea_window_handler *on_window;
    void *context;

#if APNEA_HAS_ECG
    uint32_t buffered;
    float block[APNEA_BLOCK];
#endif
    apnea_ticks now, minute_start;
    uint32_t judged, windows, whole_minutes; /* counts of minutes */
    apnea_quality quality;
#if APNEA_HAS_SERIES
    uint32_t drawn; /* minutes */
    uint16_t drawn_points, held;
    uint8_t faults[APNEA_WAITING_MINUTES];
    apnea_ticks held_to;
    uint16_t held_intervals[APNEA_MOST_BEATS]; /* from the minute's start, until it is judged */
    apnea_series series;
#endif
#if APNEA_HAS_ECG
    apnea_beats beats;
#endif
} apnea_frontend;

void apnea_frontend_init(apnea_frontend *frontend, apnea_point_handler *on_point,
                         apnea_window_handler *on_window, void *context);
void apnea_frontend_push_beat(apnea_frontend *frontend, apnea_ticks elapsed);
void apnea_frontend_push_silence(apnea_frontend *frontend, apnea_ticks elapsed);
void apnea_frontend_finish(apnea_frontend *frontend);

#if APNEA_HAS_ECG
void apnea_frontend_push_block(apnea_frontend *frontend);

static inline bool apnea_frontend_has_samples(const apnea_frontend *frontend)
{
    return frontend->buffered || frontend->quality.current.samples ||
           frontend->quality.ended.samples;
}

/* True if the block is now full. Inline, as the call would cost more than the work. */
static inline bool apnea_frontend_buffer(apnea_frontend *frontend, float sample)
{
    frontend->block[frontend->buffered] = sample;
    return ++frontend->buffered == APNEA_BLOCK;
}

static inline void apnea_frontend_push_sample(apnea_frontend *frontend, float sample)
{
    if (apnea_frontend_buffer(frontend, sample)) apnea_frontend_push_block(frontend);
}
#endif

#ifdef __cplusplus
}
#endif

#endif
