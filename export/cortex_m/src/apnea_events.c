#include "apnea_floats.h"

#include "apnea_events.h"

#include <stddef.h>

#if APNEA_HAS_EVENTS

#define WINDOW_S APNEA_BREATHS_WINDOW_S
#define SENSORS APNEA_BREATHING_SENSORS
#define BELTS (SENSORS - APNEA_HAS_RESP_N) /* Airflow has the last place. */

/* The bits of a second: usable, for each sensor; without effort, for each belt; small breaths. */
enum { USABLE = 1, ANY_USABLE = 7, QUIET = 8, WEAK = 64 };
enum { FELL = 1, STOPPED = 2 };

APNEA_SMALL
static void give(apnea_events *events, uint32_t start, uint32_t end, int kind, int type,
                 const apnea_dip *dip)
{
    if (kind != APNEA_DESATURATION) {
        uint32_t edge_s = (end - start - WINDOW_S) / 2;
        if (edge_s > APNEA_EVENTS_EDGE_S) edge_s = APNEA_EVENTS_EDGE_S;
        start += edge_s, end -= edge_s;
    }
    const apnea_event event = {start - APNEA_FIRST_S, (uint8_t)(end - start), (uint8_t)kind,
                               (uint8_t)type, dip ? dip->drop : 0, dip ? dip->lowest : 0};
    if (start < events->end) events->on_event(events->context, &event);
}

static bool spo2_usable(const apnea_events *events, uint32_t second)
{
#if APNEA_HAS_SPO2
    return second < events->end && apnea_saturation_usable(&events->saturation, second);
#else
    (void)events, (void)second;
    return false;
#endif
}

#if SENSORS

/* The bits that all of these seconds have. */
APNEA_NOT_INLINED
static unsigned throughout(const apnea_events *events, uint32_t first, uint32_t last)
{
    unsigned bits = 0xFF;
    for (; first <= last; first++) bits &= APNEA_AT(events->seconds, first);
    return bits;
}

static int type_of(const apnea_events *events, const apnea_stretch *stretch)
{
    const uint32_t first = stretch->first_still - (WINDOW_S - 1 - APNEA_BREATHS_BLOCK_S);
    const unsigned belts = throughout(events, first, stretch->last_still) & ((1u << BELTS) - 1);
    if (!belts) return APNEA_UNTYPED;
    const int count = (int)(stretch->last_still - first) + 1, third = count / 3 + 1;
    int all = 0, early = 0, late = 0;
    for (int i = 0; i < count; i++)
        if ((APNEA_AT(events->seconds, first + i) / QUIET & belts) == belts)
            all++, early += i < third, late += i >= count - third;
    if (2 * all >= count && 2 * late >= third) return APNEA_CENTRAL;
    return 2 * early >= third ? APNEA_MIXED : APNEA_OBSTRUCTIVE;
}

APNEA_NAN_SAFE
static bool counts_alone(float least, uint32_t length_s, bool watched, bool pressure)
{
    if (watched && length_s > APNEA_EVENTS_LONGEST_WITHOUT_DIP_S) return false;
    if (length_s < APNEA_EVENTS_SHORTEST_UNCONFIRMED_S) return least < APNEA_EVENTS_APNEA;
    if (watched) return least < (pressure ? APNEA_EVENTS_NO_DIP_PRESSURE : APNEA_EVENTS_NO_DIP);
    return least < (pressure ? APNEA_EVENTS_NO_OXIMETER_PRESSURE : APNEA_EVENTS_NO_OXIMETER);
}

/* The stretch is a fall if the first sensor that was usable all along has larger breaths on both
 * sides of it. `second` ends the first window after it. */
APNEA_NAN_SAFE
static void end_stretch(apnea_events *events, uint32_t second, const apnea_breath_size *after)
{
    const apnea_stretch *stretch = &events->stretch;
    const uint32_t start = stretch->first - (WINDOW_S - 1), end = stretch->last + 1;
    if (start < APNEA_FIRST_S + WINDOW_S || end - start > APNEA_EVENTS_LONGEST_S) return;
    int k = SENSORS - 1;
    for (const unsigned usable = throughout(events, start, second); !(usable >> k & USABLE);)
        if (k-- == 0) return;
    const float least = stretch->sizes[k].least / APNEA_EVENTS_HYPOPNEA;
    if (!(least < stretch->sizes[k].before && least < after[k].size)) return;

    int watched_s = 0;
    for (uint32_t at = end - APNEA_EVENTS_LEAD_S; at < end + APNEA_EVENTS_LAG_S; at++)
        watched_s += spo2_usable(events, at);
    const bool pressure = stretch->by_flow && events->pressure;
    const bool periodic =
        start - events->falls_s[APNEA_EVENTS_RUN_FALLS - 2] <= APNEA_EVENTS_RUN_S &&
        stretch->least_share < (pressure ? APNEA_EVENTS_SHALLOW_PRESSURE : APNEA_EVENTS_SHALLOW);
    for (int i = APNEA_EVENTS_RUN_FALLS - 2; i >= 0; i--)
        events->falls_s[i] = i ? events->falls_s[i - 1] : start;
    const bool watched = watched_s == APNEA_EVENTS_LEAD_S + APNEA_EVENTS_LAG_S;
    const float depth = stretch->belts & STOPPED ? 0.0f : stretch->least_share;
    const bool sure = stretch->by_flow || (stretch->least_share > 0.0f &&
                                           stretch->least_share < APNEA_EVENTS_BELTS_ALONE);
    const bool still = stretch->first_still;
    const bool alone =
        (sure && (still || stretch->belts) && counts_alone(depth, end - start, watched, pressure)) ||
        (periodic && stretch->by_flow && !watched_s);
    events->falls[events->waiting++] = (apnea_fall){
        (uint16_t)end, (uint8_t)(end - start), still ? APNEA_APNEA : APNEA_HYPOPNEA,
        (uint8_t)(still && stretch->by_flow ? type_of(events, stretch) : APNEA_UNTYPED), alone};
}

/* Decide the oldest fall that waits. */
APNEA_SMALL
static void settle(apnea_events *events, uint32_t now, const apnea_dip *dip)
{
    const apnea_fall *fall = events->falls;
    const uint32_t end = now - (uint16_t)(now - fall->end);
    if (dip || fall->counts_alone) {
        give(events, end - fall->length_s, end, fall->kind, fall->type, dip);
        events->counted_until = end + WINDOW_S - 1;
    }
    events->waiting--;
    for (int i = 0; i < events->waiting; i++) events->falls[i] = events->falls[i + 1];
}

APNEA_NAN_SAFE
static void follow_stretch(apnea_events *events, uint32_t second, const apnea_breath_size *breaths,
                           float flow, float belts)
{
    apnea_stretch *stretch = &events->stretch;
    const float share = isnan(flow) ? belts : flow;
    const bool reduced = share < APNEA_EVENTS_HYPOPNEA;
    if (!stretch->first) {
        if (!reduced) return;
        *stretch = (apnea_stretch){.first = second, .least_share = share, .by_flow = !isnan(flow)};
        for (int k = 0; k < SENSORS; k++) {
            stretch->sizes[k].before = apnea_breaths_size(&events->breaths[k], second - WINDOW_S + 1);
            stretch->sizes[k].least_so_far = INFINITY;
        }
    }
    if (!(belts >= APNEA_EVENTS_HYPOPNEA)) stretch->belts_so_far |= FELL;
    if (belts < APNEA_EVENTS_APNEA) stretch->belts_so_far |= STOPPED;
    for (int k = 0; k < SENSORS; k++) {
        if (breaths[k].size < stretch->sizes[k].least_so_far)
            stretch->sizes[k].least_so_far = breaths[k].size;
        if (reduced) stretch->sizes[k].least = stretch->sizes[k].least_so_far;
    }
    if (reduced) {
        stretch->last = second, stretch->belts = stretch->belts_so_far;
        if (share < stretch->least_share) stretch->least_share = share;
        if (share < APNEA_EVENTS_APNEA) stretch->last_still = second;
        if (!stretch->first_still) stretch->first_still = stretch->last_still;
    } else if (second > stretch->last + APNEA_CLOSING_S) {
        end_stretch(events, second, breaths);
        stretch->first = 0;
    }
}

/* Return whether any sensor was usable at the second that has now been measured. */
APNEA_NAN_SAFE
static bool take_breaths(apnea_events *events, uint32_t now, const float *steps)
{
    const uint32_t second = now - APNEA_BREATHS_LAG;
    apnea_breath_size breaths[SENSORS];
    float belts = NAN;
    unsigned bits = 0, breathed = 0;
    for (int k = 0; k < SENSORS; k++) {
        apnea_breath_size *breath = &breaths[k];
        *breath = apnea_breaths_second(&events->breaths[k], now, steps[k]);
        if (second >= events->end) breath->share = NAN;
        if (second % 60 == 0) events->usable_in_minute[k] = 0;
        if (!isnan(breath->share)) {
            bits |= (unsigned)(USABLE | QUIET * (breath->effort < APNEA_EVENTS_NO_EFFORT)) << k;
            events->usable_in_minute[k]++;
            if (k < BELTS) belts = isnan(belts) ? breath->share : (belts + breath->share) / 2;
        }
        breathed |= (unsigned)(events->usable_in_minute[k] >= APNEA_EVENTS_LEAST_BREATHING_S) << k;
    }
    APNEA_AT(events->breathed, second / 60) = (uint8_t)breathed;
    const float flow = APNEA_HAS_RESP_N ? breaths[SENSORS - 1].share : NAN;
    if (flow < APNEA_EVENTS_HYPOPNEA || belts < APNEA_EVENTS_HYPOPNEA) bits |= WEAK;
    APNEA_AT(events->seconds, second) = (uint8_t)bits;
    follow_stretch(events, second, breaths, flow, belts);
    if (events->waiting &&
        (uint16_t)(now - events->falls->end) > APNEA_PAIRING_LAG + APNEA_EVENTS_LAG_S)
        settle(events, now, NULL);
    return bits & ANY_USABLE;
}

#endif

#if APNEA_HAS_SPO2

APNEA_REQUIRE(a_dip_is_clean_when_it_is_paired,
              APNEA_PAIRING_LAG >= APNEA_CLEAN_LAG + APNEA_DIPS_RISE_S);
APNEA_REQUIRE(a_dip_fits_the_ring, APNEA_PAIRING_LAG + APNEA_DIPS_LONGEST_FALL_S <
                                       sizeof((apnea_saturation *)0)->points);

static void take_dip(apnea_events *events, uint32_t trough, const apnea_dip *dip)
{
#if SENSORS
    const uint32_t last = events->dips_s[0];
    const bool run = trough - events->dips_s[APNEA_EVENTS_RUN_DIPS - 2] <= APNEA_EVENTS_RUN_S;
    for (int i = APNEA_EVENTS_RUN_DIPS - 2; i >= 0; i--)
        events->dips_s[i] = i ? events->dips_s[i - 1] : trough;
    if (events->waiting) {
        int longest = 0;
        for (int i = 1; i < events->waiting; i++)
            if (events->falls[i].length_s > events->falls[longest].length_s) longest = i;
        while (events->waiting) settle(events, trough + APNEA_PAIRING_LAG, longest-- ? NULL : dip);
        return;
    }
    uint32_t first = trough - APNEA_EVENTS_LAG_S;
    if (first < last) first = last;
    if (first < APNEA_FIRST_S) first = APNEA_FIRST_S;
    const bool falling = events->stretch.first && events->stretch.first <= trough + APNEA_CLOSING_S;
    if (falling || events->counted_until > first) return;
    uint32_t weak_s = 0, longest_s = 0, end = 0;
    bool watched = true;
    for (uint32_t second = first; second < trough; second++) {
        const unsigned bits = APNEA_AT(events->seconds, second);
        weak_s = bits & WEAK ? weak_s + 1 : 0;
        if (weak_s > longest_s) longest_s = weak_s, end = second + 1;
        if (!(bits & ANY_USABLE)) watched = false;
    }
    if (run && longest_s) {
        give(events, end - longest_s - WINDOW_S + 1, end, APNEA_HYPOPNEA, APNEA_UNTYPED, dip);
        return;
    }
    if (watched && !run) return;
#endif
    give(events, trough - dip->fall_s, trough + dip->rise_s, APNEA_DESATURATION, APNEA_UNTYPED, dip);
}

#endif

APNEA_SMALL
void apnea_events_init(apnea_events *events, apnea_event_handler *on_event, void *context)
{
    events->on_event = on_event, events->context = context;
    events->end = UINT32_MAX; /* until the end is known */
#if SENSORS
    for (int k = 0; k < SENSORS; k++) apnea_breaths_init(&events->breaths[k]);
#endif
}

APNEA_SMALL
void apnea_events_second(apnea_events *events, uint32_t second, float spo2, bool flat,
                         const float *steps)
{
    const uint32_t now = APNEA_FIRST_S + second;
    bool breathing = false;
#if APNEA_HAS_SPO2
    apnea_saturation_second(&events->saturation, now, events->end, spo2, flat);
#endif
#if SENSORS
    breathing = take_breaths(events, now, steps);
#endif
    (void)spo2, (void)flat, (void)steps;
    events->breathing_s += breathing;
    events->usable_s += breathing || spo2_usable(events, now - APNEA_BREATHS_LAG);
#if APNEA_HAS_SPO2
    apnea_dip dip;
    if (apnea_saturation_dip(&events->saturation, now - APNEA_PAIRING_LAG, &dip))
        take_dip(events, now - APNEA_PAIRING_LAG, &dip);
#endif
}

#endif
