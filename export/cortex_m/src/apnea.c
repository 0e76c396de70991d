/* Routes each input to the networks that read it, and adds up their evidence. Each stage reaches a
 * minute in its own time, and the minute is given when the last one has. */
#include "apnea_floats.h"

#include "apnea.h"

#include <string.h>

#define READS_HEART(k) (APNEA_HAS_BEATS && (k) == 0)

static apnea_evidence *evidence_of(apnea_detector *detector, uint32_t minute)
{
    return &detector->pending[minute % APNEA_PENDING_MINUTES];
}

/* A network needs the heart if it reads it, one of its sensors, and none of them to mislead it. */
static bool worked(const apnea_evidence *evidence, int k)
{
    const apnea_model *model = &apnea_models[k];
    if (READS_HEART(k) && evidence->fault != APNEA_USABLE) return false;
    if (!APNEA_SENSORS || !model->sensor_count) return true;
    unsigned own = 0;
    for (int i = 0; i < model->sensor_count; i++)
        if (model->sensors[i] >= 0) own |= 1u << model->sensors[i];
    return evidence->worked & own && !(evidence->misled & own);
}

static float logit_of(const apnea_model *model, int count)
{
    const float output = model->output_scale * (float)(count - model->output_zero_point);
    if (!APNEA_OUTPUTS_PROBABILITY) return output;
    const float floor = APNEA_INFERENCE_PROBABILITY_FLOOR;
    return apnea_log(apnea_clip(output, floor, 1.0f) / apnea_clip(1.0f - output, floor, 1.0f));
}

/* Whether one network worked, and by itself would give at least this logit. */
APNEA_NAN_SAFE
static bool reaches_alone(const apnea_evidence *evidence, int k, float least)
{
    const apnea_blend *blend = &apnea_blends[(1 << k) - 1];
    const float own = logit_of(&apnea_models[k], evidence->outputs[k]);
    return worked(evidence, k) && blend->intercept + blend->weights[k] * own >= least;
}

APNEA_NAN_SAFE
static apnea_minute verdict(const apnea_evidence *evidence, uint32_t index)
{
    apnea_minute minute = {.index = index, .label = '?', .probability = NAN};
    unsigned models = 0;
    for (int k = 0; k < APNEA_MODELS; k++) models |= (unsigned)worked(evidence, k) << k;
    if (!models) {
        minute.fault = evidence->fault ? (apnea_fault)evidence->fault : APNEA_NO_SIGNAL;
        return minute;
    }
    const apnea_blend *blend = &apnea_blends[models - 1];
    float logit = blend->intercept;
    for (int k = 0; k < APNEA_MODELS; k++) {
        if (!(models >> k & 1)) continue;
        logit += blend->weights[k] * logit_of(&apnea_models[k], evidence->outputs[k]);
        minute.sources |= apnea_models[k].source;
    }
    minute.heart_apnea = READS_HEART(0) && reaches_alone(evidence, 0, APNEA_THRESHOLD_LOGIT);
#if APNEA_HAS_EVENTS
    /* The SpO2's network comes next after the heart's. */
    const bool dips =
        APNEA_HAS_SPO2 && reaches_alone(evidence, APNEA_HAS_BEATS, APNEA_LEAST_DIP_LOGIT);
    const unsigned kinds = dips ? ~0u : ~(1u << APNEA_DESATURATION);
    if (evidence->marks & kinds && logit < APNEA_THRESHOLD_LOGIT) logit = APNEA_THRESHOLD_LOGIT;
#endif
    minute.label = logit >= APNEA_THRESHOLD_LOGIT ? 'A' : 'N';
    minute.probability = 1.0f / (1.0f + apnea_exp(-logit));
    return minute;
}

static bool is_complete(const apnea_detector *detector, uint32_t minute)
{
    for (int k = 0; k < APNEA_MODELS; k++)
        if (detector->fed[k] <= minute + apnea_models[k].future_minutes) return false;
#if APNEA_SENSORS
    if (detector->checked <= minute) return false;
    if (APNEA_HAS_EVENTS && detector->seconds < 60 * (minute + 1) + APNEA_EVENTS_DELAY_S)
        return false;
#endif
    return !APNEA_HAS_BEATS || detector->judged > minute;
}

APNEA_SMALL
static void give_minutes(apnea_detector *detector)
{
    while (is_complete(detector, detector->given)) {
        apnea_evidence *evidence = evidence_of(detector, detector->given);
        const apnea_minute minute = verdict(evidence, detector->given++);
#if APNEA_HAS_EVENTS
        evidence->marks = 0;
#endif
        detector->usable_minutes += minute.label != '?';
        detector->apnea_minutes += minute.label == 'A';
        detector->on_minute(detector->context, &minute);
    }
}

static void feed(apnea_detector *detector, int k, const int8_t *point)
{
    const uint32_t future = apnea_models[k].future_minutes;
    if (!apnea_networks_push(&detector->networks, k, point) || ++detector->fed[k] <= future) return;
    evidence_of(detector, detector->fed[k] - 1 - future)->outputs[k] =
        apnea_networks_output(&detector->networks, k);
    give_minutes(detector);
}

#if APNEA_SENSORS

#if !APNEA_HAS_WAVES

/* The second of its minute that a network's next point falls in. */
static uint32_t next_second(const apnea_detector *detector, int k)
{
    return (2u * detector->networks.phases[k] + 1) * 30 / APNEA_POINTS_PER_MINUTE;
}

/* Where a sensor is off or absent, its channels are the padding's. */
APNEA_NAN_SAFE
static void write_pairs(const apnea_detector *detector, int k, uint32_t second, int8_t *out)
{
    const apnea_model *model = &apnea_models[k];
    const int8_t *off = model->padding + (READS_HEART(k) ? APNEA_SERIES_BEAT_CHANNELS : 0);
    for (int i = 0; i < 2 * model->sensor_count; i++) {
        const int place = model->sensors[i / 2];
        const float *pair = place < 0 ? NULL : detector->sensors[place].pair;
        out[i] = pair && !isnan(pair[0]) && second < detector->recorded_s
                     ? apnea_quantize(pair[i % 2], model->input_scale, model->input_zero_point)
                     : off[i];
    }
}

static void pass_pairs(apnea_detector *detector, uint32_t second)
{
#if APNEA_JOINS
    if (second < detector->recorded_s)
        write_pairs(detector, 0, second, detector->joined[second % APNEA_JOINED_S]);
#endif
    for (int k = APNEA_HAS_BEATS; k < APNEA_MODELS; k++) {
        int8_t point[2 * sizeof apnea_models[k].sensors];
        write_pairs(detector, k, second, point);
        while (next_second(detector, k) == second % 60) feed(detector, k, point);
    }
}

#endif

#if APNEA_HAS_EVENTS

/* An event marks the minutes that hold enough of it, or of a desaturation's likely cause. */
APNEA_SMALL
static void take_event(void *context, const apnea_event *event)
{
    apnea_detector *detector = context;
    int32_t start = (int32_t)(event->start_s - 60 * detector->given), end = start + event->duration_s;
    if (event->kind == APNEA_DESATURATION)
        start -= APNEA_EVENTS_CAUSE_BEFORE_FALL_S, end -= APNEA_EVENTS_CAUSE_BEFORE_END_S;
    start += APNEA_EVENTS_MARKING_S - 1, end += 60 - APNEA_EVENTS_MARKING_S;
    for (int32_t minute = start < 0 ? 0 : start / 60; minute < end / 60; minute++)
        evidence_of(detector, detector->given + (uint32_t)minute)->marks |= (uint8_t)(1u << event->kind);
    detector->event_count++;
    if (detector->on_event) detector->on_event(detector->context, event);
}

static void end_sensors_second(apnea_detector *detector, uint32_t second)
{
    apnea_sensor_state *sensors = detector->sensors;
    const bool recorded = second < detector->recorded_s, noisy = apnea_sensor_is_noisy(sensors);
    const bool flat = apnea_sensor_is_masked(sensors) && !noisy;
    float steps[APNEA_SENSORS];
    for (int i = 0; i < APNEA_SENSORS; i++) {
        const float before = apnea_sensor_value(&sensors[i]);
        apnea_sensor_end_second(&sensors[i], second, recorded);
        steps[i] = recorded ? apnea_sensor_value(&sensors[i]) - before : NAN;
    }
    const float spo2 = recorded && !noisy ? apnea_sensor_value(sensors) : NAN;
    apnea_events_second(&detector->events, second, spo2, flat, steps + APNEA_HAS_SPO2);
    if (second % 60 == (APNEA_EVENTS_DELAY_S - 1) % 60) give_minutes(detector);
}

#else

static void end_sensors_second(apnea_detector *detector, uint32_t second)
{
    for (int i = 0; i < APNEA_SENSORS; i++)
        apnea_sensor_end_second(&detector->sensors[i], second, second < detector->recorded_s);
}

#endif

APNEA_SMALL
static void end_second(apnea_detector *detector)
{
    const uint32_t second = detector->seconds++;
    end_sensors_second(detector, second);
#if APNEA_HAS_WAVES
    for (int i = 0; i < APNEA_SENSORS; i++)
        detector->waves.breaths[i].masked = apnea_sensor_is_masked(&detector->sensors[i]);
#else
    if (second + 1 > APNEA_PAIRS_LAG) pass_pairs(detector, second - APNEA_PAIRS_LAG);
#endif
    if (detector->seconds / 60 <= detector->checked + APNEA_DEAD_DOUBT_MINUTES ||
        detector->checked == detector->recorded_s / 60)
        return;
    apnea_evidence *evidence = evidence_of(detector, detector->checked++);
    evidence->worked = evidence->misled = 0;
    for (int i = 0; i < APNEA_SENSORS; i++) {
        evidence->worked |= (uint8_t)(apnea_sensor_worked(&detector->sensors[i]) << i);
        evidence->misled |= (uint8_t)(apnea_sensor_misled(&detector->sensors[i]) << i);
    }
#if APNEA_HAS_EVENTS && APNEA_BREATHING_SENSORS
    const unsigned breathed =
        APNEA_AT(detector->events.breathed, APNEA_FIRST_S / 60 + detector->checked - 1);
    evidence->worked &= (uint8_t)(breathed << APNEA_HAS_SPO2 | APNEA_HAS_SPO2);
#endif
    give_minutes(detector);
}

#endif

/* Advance the sensors' clock by at most a second. */
static inline void tick(apnea_detector *detector, apnea_ticks elapsed)
{
#if APNEA_SENSORS
    detector->late += elapsed;
    if (detector->late < APNEA_TICKS_PER_SECOND) return;
    detector->late -= APNEA_TICKS_PER_SECOND;
    end_second(detector);
#else
    (void)detector, (void)elapsed;
#endif
}

#if APNEA_HAS_BEATS

static void on_point(void *context, const int8_t *point)
{
    apnea_detector *detector = context;
#if APNEA_JOINS
    const uint32_t second = 60 * detector->fed[0] + next_second(detector, 0);
    int8_t both[APNEA_CHANNELS];
    memcpy(both, apnea_models[0].padding, sizeof both);
    point = memcpy(both, point, APNEA_SERIES_BEAT_CHANNELS);
    if (second < detector->recorded_s)
        memcpy(both + APNEA_SERIES_BEAT_CHANNELS, detector->joined[second % APNEA_JOINED_S],
               sizeof *detector->joined);
#endif
    feed(detector, 0, point);
}

static void on_window(void *context, uint32_t minute, apnea_fault fault)
{
    apnea_detector *detector = context;
    evidence_of(detector, minute)->fault = (uint8_t)fault;
    detector->judged++;
    give_minutes(detector);
}

#endif

#if APNEA_HAS_ECG

static void push_block(apnea_detector *detector)
{
    tick(detector, APNEA_BLOCK * APNEA_TICKS_PER_SAMPLE);
    apnea_frontend_push_block(&detector->frontend);
}

#endif

#if APNEA_HAS_WAVES

APNEA_REQUIRE(a_block_holds_whole_points, APNEA_BLOCK % APNEA_POINT_SAMPLES == 0);

/* The newest samples of the front end's block make a point. */
APNEA_NOT_INLINED
static void push_wave_point(apnea_detector *detector)
{
    const float *end = detector->frontend.block + detector->frontend.buffered;
    int8_t point[APNEA_CHANNELS];
    apnea_waves_point(&detector->waves, end - APNEA_POINT_SAMPLES, point);
    feed(detector, 0, point);
    if (detector->frontend.buffered == APNEA_BLOCK) push_block(detector);
}

#endif

APNEA_SMALL
void apnea_init(apnea_detector *detector, apnea_minute_handler *on_minute, void *context)
{
    memset(detector, 0, sizeof *detector);
    detector->on_minute = on_minute;
    detector->context = context;
#if APNEA_SENSORS
    detector->recorded_s = UINT32_MAX; /* until the end is known */
    for (int i = 0; i < APNEA_SENSORS; i++)
        apnea_sensor_init(&detector->sensors[i], APNEA_HAS_SPO2 && i == 0);
#endif
#if APNEA_HAS_EVENTS
    apnea_events_init(&detector->events, take_event, detector);
#endif
#if APNEA_HAS_BEATS
    apnea_frontend_init(&detector->frontend, on_point, on_window, detector);
#endif
#if APNEA_HAS_WAVES
    apnea_waves_init(&detector->waves);
#endif
    apnea_networks_init(&detector->networks);
}

void apnea_push_sample(apnea_detector *detector, float sample)
{
#if APNEA_HAS_WAVES
    apnea_frontend_buffer(&detector->frontend, sample);
    if (detector->frontend.buffered % APNEA_POINT_SAMPLES == 0) push_wave_point(detector);
#elif APNEA_HAS_ECG
    if (apnea_frontend_buffer(&detector->frontend, sample)) push_block(detector);
#else
    (void)sample;
    apnea_push_silence(detector, APNEA_TICKS_PER_SAMPLE);
#endif
}

/* A detector that runs on samples keeps its time by them. True if this is one. */
static bool push_missing_samples(apnea_detector *detector, apnea_ticks elapsed)
{
#if APNEA_HAS_ECG
    if (!APNEA_HAS_WAVES && !apnea_frontend_has_samples(&detector->frontend)) return false;
    detector->silence += elapsed % APNEA_TICKS_PER_SAMPLE;
    uint32_t count = elapsed / APNEA_TICKS_PER_SAMPLE + detector->silence / APNEA_TICKS_PER_SAMPLE;
    detector->silence %= APNEA_TICKS_PER_SAMPLE;
    while (count--) apnea_push_sample(detector, NAN);
#else
    (void)detector, (void)elapsed;
#endif
    return APNEA_HAS_ECG;
}

/* A second at a time, so that the sensors and the beats keep in step. */
static void push_time(apnea_detector *detector, apnea_ticks elapsed, bool ends_in_beat)
{
    if (push_missing_samples(detector, elapsed)) return;
    while (elapsed) {
        const apnea_ticks step =
            elapsed < APNEA_TICKS_PER_SECOND ? elapsed : APNEA_TICKS_PER_SECOND;
        elapsed -= step;
        tick(detector, step);
#if APNEA_HAS_BEATS
        apnea_frontend_push_silence(&detector->frontend, step);
#endif
    }
#if APNEA_HAS_BEATS
    if (ends_in_beat) apnea_frontend_push_beat(&detector->frontend, 0);
#else
    (void)ends_in_beat;
#endif
}

void apnea_push_silence(apnea_detector *detector, apnea_ticks elapsed)
{
    push_time(detector, elapsed, false);
}

void apnea_push_beat(apnea_detector *detector, apnea_ticks elapsed)
{
    push_time(detector, elapsed, true);
}

#if APNEA_SENSORS

/* The time since the sensors' last whole second. */
static inline apnea_ticks lateness(const apnea_detector *detector)
{
#if APNEA_HAS_ECG
    return detector->late + detector->frontend.buffered * APNEA_TICKS_PER_SAMPLE;
#else
    return detector->late;
#endif
}

/* A function of its own, so that a routine sample saves no registers. */
APNEA_NOT_INLINED
static void push_checked(apnea_detector *detector, int place, float value)
{
#if APNEA_HAS_WAVES
    apnea_waves_push_breath(&detector->waves.breaths[place], apnea_is_sample(value) ? value : NAN);
#endif
    apnea_sensor_push(&detector->sensors[place], value, lateness(detector));
}

#endif

void apnea_push_sensor(apnea_detector *detector, apnea_sensor sensor, float value)
{
#if APNEA_SENSORS
    static const int8_t places[] = APNEA_SENSOR_PLACES;
    if ((unsigned)sensor >= sizeof places) return;
    const int place = APNEA_SENSORS == sizeof places ? (int)sensor : places[sensor];
    if (place < 0) return;
    if (!apnea_sensor_is_routine(&detector->sensors[place], value)) {
        push_checked(detector, place, value);
        return;
    }
    apnea_sensor_add(&detector->sensors[place], value, lateness(detector));
#if APNEA_HAS_WAVES
    apnea_waves_push_breath(&detector->waves.breaths[place], value);
#endif
#else
    (void)detector, (void)sensor, (void)value;
#endif
}

APNEA_SMALL
void apnea_on_event(apnea_detector *detector, apnea_event_handler *on_event)
{
#if APNEA_HAS_EVENTS
    detector->on_event = on_event;
#else
    (void)detector, (void)on_event;
#endif
}

void apnea_use_nasal_pressure(apnea_detector *detector)
{
#if APNEA_HAS_EVENTS
    detector->events.pressure = true;
#else
    (void)detector;
#endif
}

APNEA_SMALL
void apnea_summarize(const apnea_detector *detector, apnea_summary *summary)
{
    memset(summary, 0, sizeof *summary);
    summary->minutes = detector->given;
    summary->usable_minutes = detector->usable_minutes;
    summary->apnea_minutes = detector->apnea_minutes;
    summary->events_per_hour = summary->odi3 = summary->mean_spo2 = NAN;
#if APNEA_HAS_EVENTS
    summary->events = detector->event_count;
    summary->event_s = detector->events.usable_s;
    summary->breathing_s = detector->events.breathing_s;
    if (summary->event_s)
        summary->events_per_hour = 3600.0f * (float)summary->events / (float)summary->event_s;
#if APNEA_HAS_SPO2
    const apnea_oximetry *night = &detector->events.saturation.night;
    if (!night->seconds) return;
    summary->spo2_s = night->seconds;
    summary->dips3 = night->dips3, summary->dips4 = night->dips4;
    summary->below_90_s = night->below_90_s, summary->below_88_s = night->below_88_s;
    summary->lowest_spo2 = night->lowest;
    summary->odi3 = 3600.0f * (float)night->dips3 / (float)night->seconds;
    summary->mean_spo2 = (float)(uint32_t)(night->total >> 8) / (float)night->seconds *
                         (256.0f / APNEA_SPO2_PARTS);
#endif
#endif
}

APNEA_SMALL
void apnea_finish(apnea_detector *detector)
{
#if APNEA_SENSORS
    detector->recorded_s = detector->seconds;
#if APNEA_HAS_EVENTS
    detector->events.end = APNEA_FIRST_S + detector->seconds / 60 * 60;
#endif
    for (int i = 0; i < APNEA_SENSORS_DELAY_S; i++) end_second(detector);
#endif
#if APNEA_HAS_BEATS
    apnea_frontend_finish(&detector->frontend);
#endif
#if APNEA_HAS_WAVES
    while (detector->given < detector->judged) feed(detector, 0, apnea_models[0].padding);
#endif
}
