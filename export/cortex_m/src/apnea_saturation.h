/* SpO2 without its artefacts, and its dips, by the rules of apnea_tf/signals/desaturations.py. */
#ifndef APNEA_SATURATION_H
#define APNEA_SATURATION_H

#include "apnea_seconds.h"

/* From the newest second to the newest that is clean. */
#define APNEA_CLEAN_LAG                                                                            \
    (APNEA_DIPS_MEDIAN_S / 2 + APNEA_DIPS_LONGEST_CLIFF_S - 1 + APNEA_DIPS_CLIFF_S)

/* The oximeter's values are kept in this many parts of a point. */
#define APNEA_SPO2_PARTS 200

typedef struct {
    uint8_t fall_s, rise_s, drop, lowest;
} apnea_dip;

/* Over the usable seconds. */
typedef struct {
    uint32_t seconds, below_90_s, below_88_s, dips3, dips4;
    uint64_t total; /* in parts */
    uint8_t lowest;
} apnea_oximetry;

/* In both rings, 0 is a value that is lost. */
typedef struct {
    apnea_oximetry night;
    float previous;
    uint32_t held_until, guarded_until, unsettled_until, artefact_until;
    uint8_t frozen; /* a bit for each recent minute; the lowest is the newest */
    uint16_t held[APNEA_CLEAN_LAG + 1];
    uint8_t points[288]; /* with a flag: "a cliff" until the second is clean, then "usable" */
} apnea_saturation;

/* Take the value of second `now`, or NaN. From `end` on, seconds are not of the recording. `flat`
 * says that the oximeter had seemed frozen when this minute began. */
void apnea_saturation_second(apnea_saturation *saturation, uint32_t now, uint32_t end, float value,
                             bool flat);

/* Whether a dip would have been counted at a second that is clean. */
static inline bool apnea_saturation_usable(const apnea_saturation *saturation, uint32_t second)
{
    return APNEA_AT(saturation->points, second) >> 7;
}

/* Count and give the dip, if there is one, whose lowest point is at `trough`. The
 * APNEA_DIPS_RISE_S after that must be clean. */
bool apnea_saturation_dip(apnea_saturation *saturation, uint32_t trough, apnea_dip *dip);

#endif
