/* Feeds a detector from a Bluetooth heart-rate strap, with any Bluetooth stack.
 *
 * Packets carry no time, so a millisecond clock, which may wrap, keeps the minutes in their place:
 * a packet that is garbled, lost, or sent without skin contact costs only its own time. */
#ifndef APNEA_STRAP_H
#define APNEA_STRAP_H

#include "apnea.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    apnea_detector *detector;
    uint32_t clock_ms;
    int64_t behind; /* the clock less the time pushed, in fifths of a tick */
} apnea_strap;

/* Minute 0 starts now. Call apnea_init on the detector first. */
void apnea_strap_init(apnea_strap *strap, apnea_detector *detector, uint32_t now_ms);

/* One notification of Heart Rate Measurement (0x2A37), as it arrives. */
void apnea_strap_packet(apnea_strap *strap, const uint8_t *packet, size_t length, uint32_t now_ms);

/* Call this now and then, so that minutes still come while the strap is out of range. */
void apnea_strap_wait(apnea_strap *strap, uint32_t now_ms);

#ifdef __cplusplus
}
#endif

#endif
