#include "apnea_floats.h"

#include "apnea_night.h"

#include <string.h>

/* A minute's first byte is its probability in this many parts, or else this plus its fault. The
 * second holds its sources and two flags. */
#define PARTS 250
enum { SOURCES = 7, APNEA = 8, HEART_APNEA = 16 };

#define IDLE_MINUTES 120

typedef struct {
    apnea_writer *write;
    void *context;
} printer;

APNEA_REQUIRE(a_night_outlasts_the_idle_time, APNEA_SUMMARY_FULL_NIGHT_MINUTES > IDLE_MINUTES);

void apnea_night_init(apnea_night *night)
{
    memset(night, 0, sizeof *night);
    night->format = APNEA_NIGHT_FORMAT;
}

/* Whether a whole night is kept, and no minute has been usable for long. A board that is left on
 * by day would otherwise fill up with those, until most of the night counted as unusable. */
static bool is_over(const apnea_night *night, uint32_t index)
{
    if (night->summary.usable_minutes < APNEA_SUMMARY_FULL_NIGHT_MINUTES) return false;
    for (uint32_t age = 0; age <= IDLE_MINUTES; age++)
        if (night->minutes[index - age][0] <= PARTS) return false;
    return true;
}

void apnea_night_add_minute(apnea_night *night, const apnea_detector *detector,
                            const apnea_minute *minute)
{
    if (minute->index >= APNEA_NIGHT_MINUTES) return;
    uint8_t *kept = night->minutes[minute->index];
    kept[0] = (uint8_t)(minute->label == '?' ? PARTS + (int)minute->fault
                                             : (int)(PARTS * minute->probability + 0.5f));
    kept[1] = (uint8_t)(minute->sources | APNEA * (minute->label == 'A') |
                        HEART_APNEA * minute->heart_apnea);
    if (!is_over(night, minute->index)) apnea_summarize(detector, &night->summary);
}

void apnea_night_add_event(apnea_night *night, const apnea_event *event)
{
    if (event->start_s >= 60 * APNEA_NIGHT_MINUTES || night->event_count == APNEA_NIGHT_EVENTS)
        return;
    uint8_t *kept = night->events[night->event_count++];
    kept[0] = (uint8_t)event->start_s, kept[1] = (uint8_t)(event->start_s >> 8);
    kept[2] = event->duration_s;
    /* The drop and the lowest SpO2 are at most 60 points, and at least 40%. */
    kept[3] = (uint8_t)(event->kind << 6 | event->spo2_drop);
    kept[4] = (uint8_t)(event->type << 6 | (event->spo2_drop ? event->spo2_lowest - 40 : 0));
}

APNEA_NAN_SAFE
apnea_result apnea_night_result(const apnea_night *night)
{
    static const float bounds[] = APNEA_SUMMARY_SEVERITY_BOUNDS;
    const apnea_summary *summary = &night->summary;
    const uint32_t usable = summary->usable_minutes;
    if (usable < APNEA_SUMMARY_READABLE_MINUTES || 2 * usable < summary->minutes)
        return APNEA_NO_RESULT;
    const float hours = (float)usable / 60.0f, by_minutes = (float)summary->apnea_minutes / hours;
    const float rate = summary->event_s >= 30 * usable ? summary->events_per_hour : by_minutes;
    int result = APNEA_NORMAL, by_heart = 0;
    for (size_t i = 0; i < sizeof bounds / sizeof *bounds; i++) result += rate >= bounds[i];
    for (uint32_t i = 0; i < summary->minutes; i++)
        by_heart += !!(night->minutes[i][1] & HEART_APNEA);
    const float many = APNEA_SUMMARY_MANY_ABOVE;
    const bool doubted = by_minutes > many || (float)by_heart / hours > many || summary->odi3 > many;
    return result == APNEA_NORMAL && doubted ? APNEA_NO_RESULT : (apnea_result)result;
}

static void text(const printer *out, const char *words)
{
    out->write(out->context, words);
}

static void number(const printer *out, const char *before, uint32_t value)
{
    char digits[11], *first = digits + sizeof digits - 1;
    *first = '\0';
    do *--first = (char)('0' + value % 10);
    while (value /= 10);
    text(out, before), text(out, first);
}

static void print_minute(const printer *out, uint32_t index, const uint8_t *kept)
{
    static const char *const faults[] = {"no signal", "flat", "clipped", "noise",
                                         "implausible beats"};
    static const char *const sources[] = {"\"beats\"", "\"spo2\"", "\"resp\""};
    number(out, "{\"start_s\":", 60 * index);
    if (kept[0] > PARTS) {
        text(out, ",\"probability\":null,\"label\":\"?\",\"reason\":\"");
        text(out, faults[kept[0] - PARTS - 1]), text(out, "\"");
        return;
    }
    number(out, ",\"probability\":", 1000 / PARTS * kept[0]);
    text(out, kept[1] & APNEA ? "e-3,\"label\":\"A\"" : "e-3,\"label\":\"N\"");
    if (!APNEA_IS_BLEND) return;
    const char *before = ",\"sources\":[";
    for (int k = 0; k < 3; k++)
        if (kept[1] >> k & 1) text(out, before), text(out, sources[k]), before = ",";
    text(out, kept[1] & HEART_APNEA ? "],\"heart_apnea\":true" : "]");
}

static void print_event(const printer *out, uint32_t start_s, const uint8_t *kept)
{
    static const char *const kinds[] = {"apnea", "hypopnea", "desaturation", ""};
    static const char *const types[] = {"", "obstructive", "central", "mixed"};
    number(out, "{\"start_s\":", start_s);
    number(out, ",\"duration_s\":", kept[2]);
    text(out, ",\"kind\":\""), text(out, kinds[kept[3] >> 6]);
    if (kept[4] >> 6) text(out, "\",\"type\":\""), text(out, types[kept[4] >> 6]);
    text(out, "\"");
    if (kept[3] & 63) {
        number(out, ",\"spo2_drop\":", kept[3] & 63u);
        number(out, ",\"spo2_lowest\":", 40 + (kept[4] & 63u));
    }
    text(out, "}");
}

static void print_totals(const printer *out, const apnea_summary *summary)
{
    number(out, ",\"totals\":{\"minutes\":", summary->minutes);
    number(out, ",\"usable_minutes\":", summary->usable_minutes);
    number(out, ",\"apnea_minutes\":", summary->apnea_minutes);
    number(out, ",\"events\":", summary->events);
    number(out, ",\"event_s\":", summary->event_s);
    number(out, ",\"breathing_s\":", summary->breathing_s);
    number(out, ",\"spo2_s\":", summary->spo2_s);
    number(out, ",\"dips3\":", summary->dips3);
    number(out, ",\"dips4\":", summary->dips4);
    number(out, ",\"below_90_s\":", summary->below_90_s);
    number(out, ",\"below_88_s\":", summary->below_88_s);
    number(out, ",\"lowest_spo2\":", summary->lowest_spo2);
    number(out, ",\"mean_spo2\":", summary->spo2_s ? (uint32_t)(100 * summary->mean_spo2 + 0.5f) : 0);
    number(out, "},\"bundle\":" APNEA_BUNDLE_JSON ",\"format_version\":", APNEA_NIGHT_FORMAT);
}

void apnea_night_print(const apnea_night *night, apnea_writer *write, void *context)
{
    const printer out = {write, context};
    for (uint32_t index = 0; index < night->summary.minutes; index++) {
        print_minute(&out, index, night->minutes[index]);
        bool listed = false;
        for (int i = 0; i < night->event_count; i++) {
            const uint32_t start_s = night->events[i][0] | (uint32_t)night->events[i][1] << 8;
            if (start_s / 60 != index) continue;
            text(&out, listed ? "," : ",\"events\":[");
            print_event(&out, start_s, night->events[i]);
            listed = true;
        }
        if (listed) text(&out, "]");
        if (index + 1 == night->summary.minutes) print_totals(&out, &night->summary);
        text(&out, "}\n");
    }
}
