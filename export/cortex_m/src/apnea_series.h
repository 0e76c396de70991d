/* The beat series, a point at a time. apnea_tf/features/beat_series.py defines it. */
#ifndef APNEA_SERIES_H
#define APNEA_SERIES_H

#include <stdbool.h>

#include "apnea_settings.h"
#include "apnea_time.h"

/* Receives each point in turn: the beats' channels, quantized as the model's input. */
typedef void apnea_point_handler(void *context, const int8_t *point);

#if APNEA_HAS_SERIES

#define APNEA_TICKS_PER_POINT (APNEA_TICKS_PER_MINUTE / APNEA_POINTS_PER_MINUTE)
#define APNEA_SERIES_SPAN (2 * APNEA_MEAN_HALF_POINTS + 1)

typedef struct {
    apnea_point_handler *on_point;
    void *context;

    /* A run is a stretch of beats without a gap. An interval is corrected by the median of five,
     * so it is drawn on the grid when it reaches the middle of `intervals`. */
    bool in_run;
    uint8_t seen; /* intervals of this run, up to 3 */
    int32_t intervals[5];
    apnea_ticks last_beat, drawn_to, next_point;
    float drawn_log_rr;

    /* The points under the running mean, oldest at `head`. */
    int32_t points[APNEA_SERIES_SPAN], sum;
    uint16_t head, present, warm_up;
    uint16_t hole; /* points since the last with beats, counted until too many to bridge */

    /* The absolute swing and step of the points already handed over, oldest at `size_head`. */
    uint16_t sizes[APNEA_SIZE_POINTS][2], size_head, size_present;
    uint32_t size_sums[2];
} apnea_series;

void apnea_series_init(apnea_series *series, apnea_point_handler *on_point, void *context);

/* Times must not decrease from one call of these two to the next, nor leap by over an hour. */
void apnea_series_beat(apnea_series *series, apnea_ticks time);
void apnea_series_no_beat_before(apnea_series *series, apnea_ticks time);

#endif
#endif
