#include "apnea_strap.h"

enum { WIDE_RATE = 1, CONTACT = 2, KNOWS_CONTACT = 4, ENERGY = 8, INTERVALS = 16 };

/* In fifths of a tick, both a millisecond and a strap's 1/1024 s are whole. */
#define PER_TICK 5
#define PER_SECOND ((int64_t)PER_TICK * APNEA_TICKS_PER_SECOND)
#define SLACK (2 * PER_SECOND)     /* a beat waits up to a second or so for its packet */
#define PATIENCE (15 * PER_SECOND) /* for the beats that a strap has kept back */

static void read_clock(apnea_strap *strap, uint32_t now_ms)
{
    strap->behind += (uint32_t)(now_ms - strap->clock_ms) * (PER_SECOND / 1000);
    strap->clock_ms = now_ms;
}

/* Pushes whole tenths of a second without beats, until the detector is about this far behind. */
static void catch_up(apnea_strap *strap, int64_t behind)
{
    for (; strap->behind - behind >= PER_SECOND / 10; strap->behind -= PER_SECOND / 10) {
        apnea_push_silence(strap->detector, APNEA_MS(100));
    }
}

static apnea_ticks interval_at(const uint8_t *bytes)
{
    return (apnea_ticks)(bytes[0] | bytes[1] << 8) * (APNEA_TICKS_PER_SECOND / 1024);
}

void apnea_strap_init(apnea_strap *strap, apnea_detector *detector, uint32_t now_ms)
{
    *strap = (apnea_strap){.detector = detector, .clock_ms = now_ms};
}

void apnea_strap_packet(apnea_strap *strap, const uint8_t *packet, size_t length, uint32_t now_ms)
{
    apnea_strap_wait(strap, now_ms);
    const uint8_t flags = length ? packet[0] : 0;
    const size_t first = (flags & WIDE_RATE ? 3u : 2u) + (flags & ENERGY ? 2u : 0u);
    if (!(flags & INTERVALS) || length <= first || (length - first) % 2) return;
    if ((flags & KNOWS_CONTACT) && !(flags & CONTACT)) return;

    int64_t total = 0;
    for (size_t i = first; i < length; i += 2) total += PER_TICK * interval_at(packet + i);
    if (strap->behind - total > SLACK) catch_up(strap, total);
    for (size_t i = first; i < length; i += 2) {
        const apnea_ticks interval = interval_at(packet + i);
        /* One that would end in the future is garbled, or was sent twice. */
        if (interval == 0 || strap->behind - PER_TICK * interval < -SLACK) continue;
        apnea_push_beat(strap->detector, interval);
        strap->behind -= PER_TICK * interval;
    }
}

void apnea_strap_wait(apnea_strap *strap, uint32_t now_ms)
{
    read_clock(strap, now_ms);
    catch_up(strap, PATIENCE);
}
