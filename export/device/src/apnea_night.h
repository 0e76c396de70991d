/* Keeps a night, so that a board can run on a battery and give its result in the morning.
 *
 * An apnea_night holds no pointer: it may be written to flash as it is, and read back by a build
 * with the same APNEA_NIGHT_FORMAT. `apnea-tf report` turns its printout into the usual page. */
#ifndef APNEA_NIGHT_H
#define APNEA_NIGHT_H

#include "apnea.h"

#ifdef __cplusplus
extern "C" {
#endif

#define APNEA_NIGHT_FORMAT 1
#define APNEA_NIGHT_MINUTES 720 /* Later ones are not kept. */
#define APNEA_NIGHT_EVENTS (APNEA_HAS_EVENTS ? 800 : 1)

typedef struct {
    uint16_t format, event_count;
    apnea_summary summary;
    uint8_t minutes[APNEA_NIGHT_MINUTES][2];
    uint8_t events[APNEA_NIGHT_EVENTS][5];
} apnea_night;

typedef enum {
    APNEA_NO_RESULT, /* too little was usable, or the sensors disagree */
    APNEA_NORMAL,
    APNEA_MILD,
    APNEA_MODERATE,
    APNEA_SEVERE
} apnea_result;

typedef void apnea_writer(void *context, const char *text);

void apnea_night_init(apnea_night *night);

/* Call these from the detector's two handlers. */
void apnea_night_add_minute(apnea_night *night, const apnea_detector *detector,
                            const apnea_minute *minute);
void apnea_night_add_event(apnea_night *night, const apnea_event *event);

/* The class of the night so far. `apnea-tf report` makes more checks, and has the last word. */
apnea_result apnea_night_result(const apnea_night *night);

/* Write a line of JSON for each minute, in small pieces. */
void apnea_night_print(const apnea_night *night, apnea_writer *write, void *context);

#ifdef __cplusplus
}
#endif

#endif
