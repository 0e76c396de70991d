/* The clock of the rules for events. They trail the newest second by fixed lags, and keep the
 * seconds in between in rings. */
#ifndef APNEA_SECONDS_H
#define APNEA_SECONDS_H

#include "apnea_math.h"
#include "apnea_settings.h"

/* The recording's first second. No lag is longer, so a count of seconds is never negative. */
#define APNEA_FIRST_S 600u

#define APNEA_COUNT(array) (sizeof(array) / sizeof *(array))
#define APNEA_AT(ring, place) ((ring)[(place) % APNEA_COUNT(ring)])

#endif
