#include "apnea_floats.h"

#include "apnea_frontend.h"

#include <string.h>

#if APNEA_HAS_BEATS

static void pass_window(apnea_frontend *frontend, apnea_fault fault)
{
    if (frontend->windows < frontend->whole_minutes)
        frontend->on_window(frontend->context, frontend->windows++, fault);
}

#if APNEA_HAS_SERIES

#define NO_BEAT UINT16_MAX /* a held interval that passes without one */

static void pass_point(void *context, const int8_t *point)
{
    apnea_frontend *frontend = context;
    frontend->on_point(frontend->context, point);
    if (++frontend->drawn_points < APNEA_POINTS_PER_MINUTE) return;
    frontend->drawn_points = 0;
    if (++frontend->drawn > APNEA_FUTURE_MINUTES)
        pass_window(frontend,
                    (apnea_fault)frontend->faults[frontend->windows % APNEA_WAITING_MINUTES]);
}

static void hold_beat(apnea_frontend *frontend, apnea_ticks time)
{
    for (uint16_t part = NO_BEAT; part == NO_BEAT && frontend->held < APNEA_MOST_BEATS;) {
        const apnea_ticks rest = time - frontend->held_to;
        part = (uint16_t)(rest < NO_BEAT ? rest : NO_BEAT);
        frontend->held_intervals[frontend->held++] = part;
        frontend->held_to += part;
    }
}

/* Peaks found in an unusable ECG would colour the minutes around it, so they are left out. */
static void pass_minute(apnea_frontend *frontend, apnea_fault fault, apnea_ticks end)
{
    const bool barred = fault != APNEA_USABLE && apnea_quality_has_waveform(&frontend->quality) &&
                        frontend->judged < frontend->whole_minutes;
    frontend->faults[frontend->judged % APNEA_WAITING_MINUTES] = (uint8_t)fault;
    apnea_ticks time = frontend->minute_start;
    for (int i = 0; i < frontend->held && !barred; i++) {
        time += frontend->held_intervals[i];
        if (frontend->held_intervals[i] != NO_BEAT) apnea_series_beat(&frontend->series, time);
    }
    apnea_series_no_beat_before(&frontend->series, end);
    frontend->held = 0;
    frontend->held_to = end;
}

#endif

APNEA_SMALL
static void close_minute(apnea_frontend *frontend, apnea_ticks next)
{
    const apnea_ticks end = frontend->minute_start + APNEA_TICKS_PER_MINUTE;
    const apnea_fault fault = apnea_quality_judge(&frontend->quality, end, next);
#if APNEA_HAS_SERIES
    pass_minute(frontend, fault, end);
#else
    pass_window(frontend, fault);
#endif
    frontend->judged++;
    frontend->minute_start = end;
}

/* The interval across a minute's end counts towards that minute, so it waits for one more beat. */
static void no_beat_before(apnea_frontend *frontend, apnea_ticks time)
{
    if (apnea_elapsed(frontend->minute_start, time) > APNEA_TICKS_PER_MINUTE + APNEA_SLOWEST_TICKS)
        close_minute(frontend, time);
}

static void take_beat(apnea_frontend *frontend, apnea_beat beat)
{
    if (apnea_elapsed(frontend->minute_start, beat.time) >= APNEA_TICKS_PER_MINUTE)
        close_minute(frontend, beat.time);
    if (apnea_elapsed(frontend->minute_start, beat.time) < 0) return; /* before the first sample */
    apnea_quality_beat(&frontend->quality, frontend->minute_start, beat);
#if APNEA_HAS_SERIES
    hold_beat(frontend, beat.time);
#endif
}

void apnea_frontend_init(apnea_frontend *frontend, apnea_point_handler *on_point,
                         apnea_window_handler *on_window, void *context)
{
    memset(frontend, 0, sizeof *frontend);
    frontend->on_point = on_point;
    frontend->on_window = on_window;
    frontend->context = context;
    frontend->whole_minutes = UINT32_MAX; /* until the end is known */
    apnea_quality_init(&frontend->quality);
#if APNEA_HAS_ECG
    apnea_beats_init(&frontend->beats);
#endif
#if APNEA_HAS_SERIES
    apnea_series_init(&frontend->series, pass_point, frontend);
#endif
}

#if APNEA_HAS_ECG

static void detect_block(apnea_frontend *frontend)
{
    frontend->buffered = 0;
    frontend->now += APNEA_BLOCK * APNEA_TICKS_PER_SAMPLE;
    if (!apnea_beats_push(&frontend->beats, frontend->block)) return;
    for (apnea_beat beat; apnea_beats_take(&frontend->beats, &beat);) take_beat(frontend, beat);
    /* The wait is longest just before a second's beats come, so now it is a second shorter. */
    no_beat_before(frontend, frontend->now - (APNEA_BEATS_DELAY - APNEA_TICKS_PER_SECOND));
}

void apnea_frontend_push_block(apnea_frontend *frontend)
{
    apnea_quality_samples(&frontend->quality, frontend->block);
    detect_block(frontend);
}

#endif

void apnea_frontend_push_silence(apnea_frontend *frontend, apnea_ticks elapsed)
{
    while (elapsed) {
        const apnea_ticks step =
            elapsed < APNEA_TICKS_PER_MINUTE ? elapsed : APNEA_TICKS_PER_MINUTE;
        elapsed -= step;
        frontend->now += step;
        no_beat_before(frontend, frontend->now);
    }
}

void apnea_frontend_push_beat(apnea_frontend *frontend, apnea_ticks elapsed)
{
    apnea_frontend_push_silence(frontend, elapsed);
    take_beat(frontend, (apnea_beat){.time = frontend->now, .clear = true});
}

APNEA_SMALL
void apnea_frontend_finish(apnea_frontend *frontend)
{
    frontend->whole_minutes =
        frontend->judged + (frontend->now - frontend->minute_start) / APNEA_TICKS_PER_MINUTE;
#if APNEA_HAS_ECG
    for (int i = 0; i < APNEA_BEATS_DRAINING_BLOCKS; i++) {
        while (frontend->buffered < APNEA_BLOCK) frontend->block[frontend->buffered++] = NAN;
        detect_block(frontend);
    }
#endif
    while (frontend->windows < frontend->whole_minutes)
        apnea_frontend_push_silence(frontend, APNEA_TICKS_PER_MINUTE);
}

#endif
