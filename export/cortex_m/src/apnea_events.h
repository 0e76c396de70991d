/* Apneas, hypopneas and desaturations, by the rules of apnea_tf/signals/event_rules.py. */
#ifndef APNEA_EVENTS_H
#define APNEA_EVENTS_H

#include "apnea_breaths.h"
#include "apnea_saturation.h"

typedef enum { APNEA_APNEA, APNEA_HYPOPNEA, APNEA_DESATURATION } apnea_event_kind;
typedef enum { APNEA_UNTYPED, APNEA_OBSTRUCTIVE, APNEA_CENTRAL, APNEA_MIXED } apnea_event_type;

typedef struct {
    uint32_t start_s; /* after the first push */
    uint8_t duration_s;
    uint8_t kind, type;             /* an apnea_event_kind and an apnea_event_type */
    uint8_t spo2_drop, spo2_lowest; /* in percent; 0 if no desaturation goes with it */
} apnea_event;

/* Called from inside a push, some minutes after the event, and not always in order of start. */
typedef void apnea_event_handler(void *context, const apnea_event *event);

#if APNEA_HAS_EVENTS

/* A fall is over when a whole window is no longer reduced. A dip is paired once the last fall that
 * may have caused it is over. */
#define APNEA_CLOSING_S (APNEA_BREATHS_WINDOW_S - 2)
#define APNEA_PAIRING_LAG (APNEA_BREATHS_LAG + APNEA_CLOSING_S + APNEA_EVENTS_LEAD_S)
#define APNEA_BREATHING_PLACES (APNEA_BREATHING_SENSORS ? APNEA_BREATHING_SENSORS : 1)

/* A stretch of reduced breathing that is still going on. Its seconds are those that end windows. */
typedef struct {
    uint32_t first, last, first_still, last_still;
    float least_share;
    bool by_flow;
    uint8_t belts, belts_so_far; /* whether they have fallen, and stopped */
    struct {
        float before, least, least_so_far;
    } sizes[APNEA_BREATHING_PLACES];
} apnea_stretch;

/* A fall that waits for its dip. */
typedef struct {
    uint16_t end; /* modulo 2^16 */
    uint8_t length_s, kind, type;
    bool counts_alone;
} apnea_fall;

typedef struct {
    apnea_event_handler *on_event;
    void *context;
    bool pressure;
    uint32_t end; /* of the recording */
    uint32_t usable_s, breathing_s;
#if APNEA_HAS_SPO2
    apnea_saturation saturation;
    uint32_t dips_s[APNEA_EVENTS_RUN_DIPS - 1]; /* the last ones, the newest first */
#endif
#if APNEA_BREATHING_SENSORS
    uint32_t counted_until, falls_s[APNEA_EVENTS_RUN_FALLS - 1];
    uint8_t waiting, usable_in_minute[APNEA_BREATHING_SENSORS];
    uint8_t breathed[4]; /* by minute, a bit for each sensor that showed breathing for long enough */
    uint8_t seconds[APNEA_EVENTS_LONGEST_S + 2 * APNEA_BREATHS_WINDOW_S]; /* of bits */
    apnea_fall falls[(APNEA_EVENTS_LEAD_S + APNEA_EVENTS_LAG_S) / APNEA_BREATHS_WINDOW_S + 2];
    apnea_stretch stretch;
    apnea_breaths breaths[APNEA_BREATHING_SENSORS];
#endif
} apnea_events;

void apnea_events_init(apnea_events *events, apnea_event_handler *on_event, void *context);

/* Take a second: SpO2 and whether it seems frozen, and each breathing sensor's step to it. */
void apnea_events_second(apnea_events *events, uint32_t second, float spo2, bool flat,
                         const float *steps);

#endif
#endif
