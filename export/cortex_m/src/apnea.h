/* Sleep apnea, minute by minute, from one ECG lead or beat intervals, and from belts, airflow and
 * SpO2. A research aid, not a diagnosis.
 *
 *     static apnea_detector detector;
 *     apnea_init(&detector, on_minute, NULL);
 *     for (;;) apnea_push_sample(&detector, next_ecg_sample());
 *
 * All state is in the detector, which must not be moved after apnea_init. Give one detector either
 * samples or beats, from one thread. Now and then a push runs a network: call it from a task, not
 * from an interrupt.
 *
 * APNEA_HAS_ECG, APNEA_HAS_BEATS, APNEA_HAS_SPO2, APNEA_HAS_RESP_A, APNEA_HAS_RESP_C and
 * APNEA_HAS_RESP_N are 1 for the inputs of this build, and 0 for the others. Pushing one of those
 * others only lets its time pass. APNEA_NEEDS_SENSOR is 1 if the heart alone gets only '?'. A
 * waveform model (APNEA_HAS_WAVES) needs samples, and takes a beat as time without them.
 * APNEA_HAS_EVENTS is 1 if the build counts apneas, hypopneas and desaturations. */
#ifndef APNEA_H
#define APNEA_H

#include <stddef.h>

#include "apnea_events.h"
#include "apnea_frontend.h"
#include "apnea_network.h"
#include "apnea_sensor.h"
#include "apnea_waves.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Oxygen saturation; abdominal belt, chest belt and airflow. */
typedef enum { APNEA_SPO2, APNEA_RESP_A, APNEA_RESP_C, APNEA_RESP_N } apnea_sensor;

enum { APNEA_FROM_BEATS = 1, APNEA_FROM_SPO2 = 2, APNEA_FROM_RESP = 4 };

typedef struct {
    uint32_t index;    /* the minute starts 60 * index seconds after the first push */
    char label;        /* 'A' apnea, 'N' normal, '?' unusable */
    float probability; /* of apnea, calibrated; NaN with '?' */
    apnea_fault fault; /* the reason for '?': the heart's, or else APNEA_NO_SIGNAL */
    uint8_t sources;   /* APNEA_FROM_ bits: the networks whose evidence was added */
    bool heart_apnea;  /* the heart's network alone would have called it apnea */
} apnea_minute;

/* The night so far. Events and SpO2 are up to 3 minutes behind, and complete after apnea_finish. */
typedef struct {
    uint32_t minutes, usable_minutes, apnea_minutes;
    uint32_t events;
    uint32_t event_s;                     /* the time in which a sensor would have shown one */
    uint32_t breathing_s, spo2_s;         /* the time in which each kind of sensor worked */
    uint32_t dips3, dips4;                /* desaturations of 3 points or more, and of 4 */
    uint32_t below_90_s, below_88_s;      /* of SpO2 */
    float events_per_hour, odi3;          /* NaN without the sensor */
    float mean_spo2;                      /* likewise */
    uint8_t lowest_spo2;                  /* 0 without it */
} apnea_summary;

/* Called from inside a push, for each minute in turn, at most APNEA_DELAY_S after it ended. */
typedef void apnea_minute_handler(void *context, const apnea_minute *minute);

/* What is known of a minute so far. */
typedef struct {
    int8_t outputs[APNEA_MODELS];
    uint8_t fault;          /* of the heart */
    uint8_t worked, misled; /* a bit for each sensor */
#if APNEA_HAS_EVENTS
    uint8_t marks; /* a bit for each kind of event that it holds */
#endif
} apnea_evidence;

/* apnea_finish runs one stage after another to the end, so some get ahead of the delay. */
#define APNEA_PENDING_MINUTES ((APNEA_DELAY_S + APNEA_SENSORS_DELAY_S) / 60 + 3)

/* A model that reads beats and sensors together gets each second's pairs with the beat series. */
#define APNEA_JOINS                                                                                \
    (APNEA_HAS_SERIES && APNEA_SENSORS && APNEA_CHANNELS > APNEA_SERIES_BEAT_CHANNELS)
#define APNEA_JOINED_S (60 * (APNEA_SERIES_MINUTES + 1) + APNEA_JUDGING_S)

typedef struct {
    apnea_minute_handler *on_minute;
    void *context;
    uint32_t given, judged, fed[APNEA_MODELS]; /* counts of minutes */
    uint32_t usable_minutes, apnea_minutes;
    apnea_evidence pending[APNEA_PENDING_MINUTES];
#if APNEA_HAS_EVENTS
    apnea_event_handler *on_event;
    uint32_t event_count;
    apnea_events events;
#endif
#if APNEA_SENSORS
    apnea_ticks late; /* after the last whole second */
    uint32_t seconds, recorded_s, checked;
    apnea_sensor_state sensors[APNEA_SENSORS];
#endif
#if APNEA_HAS_BEATS
    apnea_frontend frontend;
#endif
#if APNEA_JOINS
    int8_t joined[APNEA_JOINED_S][APNEA_CHANNELS - APNEA_SERIES_BEAT_CHANNELS];
#endif
#if APNEA_HAS_ECG
    apnea_ticks silence; /* too short for a sample so far */
#endif
#if APNEA_HAS_WAVES
    apnea_waves waves;
#endif
    apnea_networks networks;
} apnea_detector;

void apnea_init(apnea_detector *detector, apnea_minute_handler *on_minute, void *context);

/* One ECG sample at 100 Hz, in any unit and either polarity. Push NaN for each missing one, as
 * while a lead is off. */
void apnea_push_sample(apnea_detector *detector, float sample);

/* A beat, this many ticks after the previous push (or the start). A Bluetooth heart-rate strap's
 * RR value, in 1/1024 s, is 25 ticks a count. */
void apnea_push_beat(apnea_detector *detector, apnea_ticks elapsed);

/* Time without beats, as when the strap is off or out of range, or there is none. After ECG
 * samples, it stands for so many missing ones. */
void apnea_push_silence(apnea_detector *detector, apnea_ticks elapsed);

/* A sensor's value now, by the clock that the three calls above advance: SpO2 in percent, and
 * breathing in any unit and either polarity. Push each at least once a second. NaN, or no push,
 * means lost. */
void apnea_push_sensor(apnea_detector *detector, apnea_sensor sensor, float value);

/* Have each event given to `on_event`, with the context of apnea_init. All those that begin in a
 * minute come before that minute does. */
void apnea_on_event(apnea_detector *detector, apnea_event_handler *on_event);

/* Say that APNEA_RESP_N is nasal pressure, which falls further than a thermistor's signal. */
void apnea_use_nasal_pressure(apnea_detector *detector);

void apnea_summarize(const apnea_detector *detector, apnea_summary *summary);

/* End the recording, and give the whole minutes that still wait. Only apnea_summarize and
 * apnea_init may follow. */
void apnea_finish(apnea_detector *detector);

#ifdef __cplusplus
}
#endif

#endif
