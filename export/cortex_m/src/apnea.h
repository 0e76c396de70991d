/* Sleep apnea, minute by minute, from one ECG lead or from beat intervals. A research aid, not a
 * diagnosis.
 *
 *     static apnea_detector detector;
 *     apnea_init(&detector, on_minute, NULL);
 *     for (;;) apnea_push_sample(&detector, next_ecg_sample());
 *
 * All state is in the detector, which must not be moved after apnea_init. Give one detector either
 * samples or beats, from one thread. Once a minute, a push runs the network: call it from a task,
 * not from an interrupt. */
#ifndef APNEA_H
#define APNEA_H

#include <stddef.h>

#include "apnea_frontend.h"
#include "apnea_network.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    uint32_t index;    /* the minute starts 60 * index seconds after the first push */
    char label;        /* 'A' apnea, 'N' normal, '?' unusable */
    float probability; /* of apnea, calibrated; NaN with '?' */
    apnea_fault fault; /* the reason for '?' */
} apnea_minute;

/* Called from inside a push, for each minute in turn, at most APNEA_DELAY_S after it ended. */
typedef void apnea_minute_handler(void *context, const apnea_minute *minute);

typedef struct {
    apnea_minute_handler *on_minute;
    void *context;
    apnea_frontend frontend;
    apnea_network network;
} apnea_detector;

void apnea_init(apnea_detector *detector, apnea_minute_handler *on_minute, void *context);

/* One ECG sample at 100 Hz, in any unit and either polarity. Push NaN for each missing one. */
void apnea_push_sample(apnea_detector *detector, float sample);

/* A beat, this many ticks after the previous push (or the start). A Bluetooth heart-rate strap's
 * RR value, in 1/1024 s, is 25 ticks a count. */
void apnea_push_beat(apnea_detector *detector, apnea_ticks elapsed);

/* Time without beats, as when the strap is off or out of range. */
void apnea_push_silence(apnea_detector *detector, apnea_ticks elapsed);

/* End the recording, and give the whole minutes that still wait. Only apnea_init may follow. */
void apnea_finish(apnea_detector *detector);

#ifdef __cplusplus
}
#endif

#endif
