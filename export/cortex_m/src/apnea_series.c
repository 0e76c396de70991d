#include "apnea_floats.h"

#include "apnea_series.h"

#include <string.h>

#include "apnea_math.h"

#if APNEA_HAS_SERIES

/* A stored point is log RR in fixed point, so that the running sum is exact for ever. Its lowest
 * bits say that the interval was replaced, or that the point lies on a bridge over a gap. */
#define LOG_ONE 1048576.0f
#define REPLACED 1
#define BRIDGED 2
#define FLAGS (REPLACED | BRIDGED)
#define NO_BEATS (INT32_MIN + BRIDGED)

/* Sizes are fixed point too. They stop at 2, which is an interval seven times its neighbours'. */
#define SIZE_ONE 32768.0f
#define NO_SIZE UINT16_MAX

enum { SWING, STEP, LEVEL, FLAG, SWING_SIZE, STEP_SIZE, CHANNELS };
APNEA_REQUIRE(the_series_has_these_channels, CHANNELS == APNEA_SERIES_BEAT_CHANNELS);

/* Lambert's continued fraction. Its error stays under 1e-4, a hundredth of an int8 step. */
APNEA_NAN_SAFE
static float hyperbolic_tangent(float x)
{
    const float q = x * x;
    if (q > 25.0f) return copysignf(1.0f, x);
    return x * (135135.0f + q * (17325.0f + q * (378.0f + q))) /
           (135135.0f + q * (62370.0f + q * (3150.0f + q * 28.0f)));
}

static int8_t quantize(float value)
{
    return apnea_quantize(value, APNEA_INPUT_SCALE, APNEA_INPUT_ZERO_POINT);
}

/* Take in a point's swing and step, or NULL for a point without beats. */
static void slide_sizes(apnea_series *series, const float *changes)
{
    uint16_t *oldest = series->sizes[series->size_head];
    const bool had_beats = oldest[SWING] != NO_SIZE;
    for (int i = SWING; i <= STEP; i++) {
        if (had_beats) series->size_sums[i] -= oldest[i];
        oldest[i] = NO_SIZE;
        if (!changes) continue;
        const int32_t size = apnea_nearest(fabsf(changes[i]) * SIZE_ONE);
        oldest[i] = (uint16_t)(size < NO_SIZE ? size : NO_SIZE - 1);
        series->size_sums[i] += oldest[i];
    }
    series->size_present = (uint16_t)(series->size_present + (changes != NULL) - had_beats);
    series->size_head = (uint16_t)((series->size_head + 1) % APNEA_SIZE_POINTS);
}

static void emit_middle_point(apnea_series *series)
{
    static const float floors[] = {APNEA_SWING_FLOOR, APNEA_STEP_FLOOR};
    static const float centres[] = {APNEA_SWING_SIZE_CENTRE, APNEA_STEP_SIZE_CENTRE};
    const int middle = series->head + APNEA_MEAN_HALF_POINTS;
    const int32_t stored = series->points[middle % APNEA_SERIES_SPAN];
    const int32_t before = series->points[(middle - 1) % APNEA_SERIES_SPAN];
    int8_t point[CHANNELS] = APNEA_NO_BEATS_POINT;
    if (stored == NO_BEATS) {
        slide_sizes(series, NULL);
    } else {
        const float mean = (float)series->sum / (float)series->present / LOG_ONE;
        const float step = before == NO_BEATS ? 0.0f : (float)(stored - before) / LOG_ONE;
        const float changes[] = {(float)stored / LOG_ONE - mean, step};
        slide_sizes(series, stored & BRIDGED ? NULL : changes);
        const float count = series->size_present ? (float)series->size_present : 1.0f;
        for (int i = SWING; i <= STEP; i++) {
            const float size = (float)series->size_sums[i] / count / SIZE_ONE + floors[i];
            point[i] = quantize(hyperbolic_tangent(APNEA_SHAPE_GAIN * changes[i] / size));
            point[SWING_SIZE + i] = quantize(APNEA_SIZE_GAIN * (apnea_log(size) - centres[i]));
        }
        point[LEVEL] = quantize(APNEA_LEVEL_GAIN * (mean - APNEA_LEVEL_CENTRE));
        point[FLAG] = quantize(stored & BRIDGED ? APNEA_BRIDGE_FLAG : (float)(stored & REPLACED));
    }
    series->on_point(series->context, point);
}

/* Draw a line over the hole that `stored` ends. None of its points has been handed over yet. */
static void bridge(apnea_series *series, int32_t stored)
{
    const int hole = series->hole, last = series->head + APNEA_SERIES_SPAN - hole - 1;
    const int32_t from = series->points[last % APNEA_SERIES_SPAN];
    for (int i = 1; i <= hole; i++) {
        const int32_t value = from + (stored - from) / (hole + 1) * i;
        series->points[(last + i) % APNEA_SERIES_SPAN] = (value & ~FLAGS) | BRIDGED;
    }
}

static void store_point(apnea_series *series, int32_t stored)
{
    int32_t *oldest = &series->points[series->head];
    if (!(*oldest & BRIDGED)) {
        series->sum -= *oldest;
        series->present--;
    }
    if (stored != NO_BEATS) {
        series->sum += stored;
        series->present++;
        if (series->hole <= APNEA_LONGEST_BRIDGE) bridge(series, stored);
        series->hole = 0;
    } else if (series->hole <= APNEA_LONGEST_BRIDGE) {
        series->hole++;
    }
    *oldest = stored;
    series->head = (uint16_t)((series->head + 1) % APNEA_SERIES_SPAN);
    series->next_point += APNEA_TICKS_PER_POINT;
    if (series->warm_up)
        series->warm_up--;
    else
        emit_middle_point(series);
}

static void draw_no_beats(apnea_series *series, apnea_ticks until)
{
    while (apnea_elapsed(series->next_point, until) >= 0) store_point(series, NO_BEATS);
}

static int32_t median_of_five(const int32_t intervals[5])
{
    int32_t sorted[5];
    for (int i = 0; i < 5; i++) {
        int k = i;
        for (; k > 0 && sorted[k - 1] > intervals[i]; k--) sorted[k] = sorted[k - 1];
        sorted[k] = intervals[i];
    }
    return sorted[2];
}

static int32_t at_least_shortest(int32_t interval)
{
    return interval < APNEA_SHORTEST_RR_TICKS ? APNEA_SHORTEST_RR_TICKS : interval;
}

/* Whether the interval at `five[at]` ends in an ectopic or a false beat. */
APNEA_NAN_SAFE
static bool is_premature(const int32_t five[5], int at)
{
    const int32_t neighbour = five[at - 1] < five[at + 1] ? five[at - 1] : five[at + 1];
    return (float)at_least_shortest(five[at]) <
           (1.0f - APNEA_PREMATURE_FRACTION) * (float)at_least_shortest(neighbour);
}

/* Log RR runs in a straight line from the previous interval's value to this one's. */
APNEA_NAN_SAFE
static void draw_middle_interval(apnea_series *series, bool first_of_run)
{
    const int32_t length = series->intervals[2], rr = at_least_shortest(length);
    const int32_t median = at_least_shortest(median_of_five(series->intervals));
    const int32_t distance = rr > median ? rr - median : median - rr;
    const bool replaced = (float)distance > APNEA_REJECT_FRACTION * (float)median ||
                          is_premature(series->intervals, 1) || is_premature(series->intervals, 2);
    const float to = apnea_log((float)(replaced ? median : rr) / APNEA_TICKS_PER_SECOND);
    const float from = first_of_run ? to : series->drawn_log_rr;

    int32_t into;
    while ((into = apnea_elapsed(series->drawn_to, series->next_point)) <= length) {
        const float log_rr = from + (to - from) * (float)into / (float)length;
        store_point(series, (apnea_nearest(log_rr * LOG_ONE) & ~FLAGS) | replaced);
    }
    series->drawn_to += (apnea_ticks)length;
    series->drawn_log_rr = to;
}

static void shift_in(apnea_series *series, int32_t interval)
{
    for (int i = 0; i < 4; i++)
        series->intervals[i] = series->seen ? series->intervals[i + 1] : interval;
    series->intervals[4] = interval;
    if (series->seen >= 2) draw_middle_interval(series, series->seen == 2);
    if (series->seen < 3) series->seen++;
}

APNEA_SMALL
void apnea_series_init(apnea_series *series, apnea_point_handler *on_point, void *context)
{
    memset(series, 0, sizeof *series);
    series->on_point = on_point;
    series->context = context;
    series->next_point = APNEA_TICKS_PER_POINT / 2;
    series->warm_up = APNEA_MEAN_HALF_POINTS;
    series->hole = APNEA_LONGEST_BRIDGE + 1;
    for (int i = 0; i < APNEA_SERIES_SPAN; i++) series->points[i] = NO_BEATS;
    for (int i = 0; i < APNEA_SIZE_POINTS; i++) series->sizes[i][SWING] = NO_SIZE;
}

void apnea_series_no_beat_before(apnea_series *series, apnea_ticks time)
{
    if (series->in_run) {
        if (apnea_elapsed(series->last_beat, time) <= APNEA_GAP_TICKS) return;
        /* Repeating the run's last interval brings the two that wait to the middle. */
        for (int i = 0; series->seen && i < 2; i++) shift_in(series, series->intervals[4]);
        series->in_run = false;
    }
    draw_no_beats(series, time);
}

void apnea_series_beat(apnea_series *series, apnea_ticks time)
{
    apnea_series_no_beat_before(series, time);
    if (series->in_run) {
        shift_in(series, apnea_elapsed(series->last_beat, time));
    } else {
        series->in_run = true;
        series->seen = 0;
        series->drawn_to = time;
    }
    series->last_beat = time;
}

#endif
