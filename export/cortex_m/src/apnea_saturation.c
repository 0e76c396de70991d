#include "apnea_floats.h"

#include "apnea_saturation.h"

#if APNEA_HAS_EVENTS && APNEA_HAS_SPO2

#define FLAG 0x80
#define DROP APNEA_DIPS_DROP_POINTS
#define HALF_MEDIAN (APNEA_DIPS_MEDIAN_S / 2)
#define PARTS_BELOW(level) (int)(APNEA_SPO2_PARTS * (level - APNEA_OXIMETRY_MARGIN_POINTS) + 0.5f)

APNEA_REQUIRE(the_calm_is_read_before_it_is_cleaned,
              HALF_MEDIAN + APNEA_DIPS_CALM_S <= APNEA_CLEAN_LAG);
APNEA_REQUIRE(a_minute_ends_before_it_is_cleaned, APNEA_CLEAN_LAG >= 59);

APNEA_NOT_INLINED
static int whole(const apnea_saturation *saturation, uint32_t second)
{
    return (APNEA_AT(saturation->held, second) + APNEA_SPO2_PARTS / 2) / APNEA_SPO2_PARTS;
}

APNEA_NOT_INLINED
static int points(const apnea_saturation *saturation, uint32_t second)
{
    return APNEA_AT(saturation->points, second) & ~FLAG;
}

/* A neighbour that is lost counts as the second itself. If that is lost too, it sorts last. */
static int median(const apnea_saturation *saturation, uint32_t second)
{
    int sorted[APNEA_DIPS_MEDIAN_S];
    const int own = whole(saturation, second);
    for (int i = 0; i < APNEA_DIPS_MEDIAN_S; i++) {
        int value = whole(saturation, second - HALF_MEDIAN + i), place = i;
        if (!value) value = own ? own : FLAG;
        for (; place && sorted[place - 1] > value; place--) sorted[place] = sorted[place - 1];
        sorted[place] = value;
    }
    return sorted[HALF_MEDIAN] & ~FLAG;
}

APNEA_NOT_INLINED
static int level_before(const apnea_saturation *saturation, uint32_t second)
{
    int level = 0;
    for (int age = 0; age <= APNEA_DIPS_CLIFF_S; age++) {
        const int value = whole(saturation, second - age);
        if (value > level) level = value;
    }
    return level;
}

static bool is_cliff(apnea_saturation *saturation, uint32_t second)
{
    const int own = whole(saturation, second), step = level_before(saturation, second) - own;
    if (!own || step < APNEA_DIPS_CLIFF_POINTS) return false;
    int lowest = FLAG, highest = 0;
    for (int age = APNEA_DIPS_CLIFF_S + 1; age <= APNEA_DIPS_CALM_S; age++) {
        const int value = points(saturation, second - age);
        if (value > highest) highest = value;
        if (value && value < lowest) lowest = value;
    }
    if (step >= APNEA_DIPS_SURE_CLIFF_POINTS || (highest && step > highest - lowest))
        saturation->unsettled_until = second + APNEA_DIPS_UNSETTLED_S;
    return second <= saturation->unsettled_until;
}

/* A cliff's artefact lasts until SpO2 is back near the level before it. */
static void follow_cliff(apnea_saturation *saturation, uint32_t cliff)
{
    const int back = level_before(saturation, cliff) - DROP;
    uint32_t end = cliff + 1;
    while (end < cliff + APNEA_DIPS_LONGEST_CLIFF_S && points(saturation, end) < back) end++;
    if (end > saturation->artefact_until) saturation->artefact_until = end;
}

static void clean(apnea_saturation *saturation, uint32_t second, bool frozen)
{
    const int own = whole(saturation, second);
    const int smooth = own && second >= saturation->artefact_until ? points(saturation, second) : 0;
    const bool usable = smooth && second >= saturation->guarded_until && !frozen;
    APNEA_AT(saturation->points, second) = (uint8_t)(smooth | usable * FLAG);
    if (!usable) return;
    const bool spike = own - smooth >= DROP || smooth - own >= DROP;
    const int parts = spike ? APNEA_SPO2_PARTS * smooth : APNEA_AT(saturation->held, second);
    apnea_oximetry *night = &saturation->night;
    if (!night->seconds++ || (smooth < night->lowest && smooth < points(saturation, second - 1)))
        night->lowest = (uint8_t)smooth;
    night->total += (unsigned)parts;
    night->below_90_s += parts < PARTS_BELOW(90);
    night->below_88_s += parts < PARTS_BELOW(88);
}

APNEA_SMALL APNEA_NAN_SAFE
void apnea_saturation_second(apnea_saturation *saturation, uint32_t now, uint32_t end, float value,
                             bool flat)
{
    if (now % 60 == 0) saturation->frozen = (uint8_t)(saturation->frozen << 1 | flat);
    if (fabsf(value - saturation->previous) > 0.0f) saturation->frozen &= (uint8_t)~1u;
    saturation->previous = value;

    uint16_t held = APNEA_AT(saturation->held, now - 1);
    if (!isnan(value)) {
        held = (uint16_t)(APNEA_SPO2_PARTS * value);
        saturation->held_until = now + APNEA_DIPS_BRIDGED_S;
    }
    APNEA_AT(saturation->held, now) = now <= saturation->held_until && now < end ? held : 0;

    const uint32_t middle = now - HALF_MEDIAN, second = now - APNEA_CLEAN_LAG;
    APNEA_AT(saturation->points, middle) =
        (uint8_t)(median(saturation, middle) | is_cliff(saturation, middle) * FLAG);

    const uint32_t cliff = second + APNEA_DIPS_CLIFF_S, ahead = second + APNEA_DIPS_GUARD_S;
    if (APNEA_AT(saturation->points, cliff) & FLAG) follow_cliff(saturation, cliff);
    if (ahead >= APNEA_FIRST_S && ahead < end && !APNEA_AT(saturation->held, ahead))
        saturation->guarded_until = ahead + APNEA_DIPS_GUARD_S + 1;
    clean(saturation, second, second >= end || saturation->frozen >> (now / 60 - second / 60) & 1);
}

/* The seconds from the peak before a trough, or 0 if there is none. */
static int fall_to(const apnea_saturation *saturation, uint32_t trough)
{
    const int lowest = points(saturation, trough);
    int fall_s = 0, peak = lowest;
    for (int age = 1; age <= APNEA_DIPS_LONGEST_FALL_S; age++) {
        const int value = points(saturation, trough - age);
        const bool deep = peak - lowest >= DROP;
        if (value <= lowest || (deep && value <= peak - DROP)) break;
        if (age - (deep ? fall_s : 0) > APNEA_DIPS_FALL_S) break;
        if (value > peak) peak = value, fall_s = age;
    }
    return fall_s;
}

APNEA_SMALL
bool apnea_saturation_dip(apnea_saturation *saturation, uint32_t trough, apnea_dip *dip)
{
    if (!apnea_saturation_usable(saturation, trough)) return false;
    const int lowest = points(saturation, trough), fall_s = fall_to(saturation, trough);
    const int drop = points(saturation, trough - fall_s) - lowest;
    if (drop < DROP) return false;
    int rise_s = 0, value = lowest;
    while (value < lowest + DROP) {
        value = points(saturation, trough + ++rise_s);
        if (rise_s > APNEA_DIPS_RISE_S || value < lowest) return false;
    }
    for (; rise_s < APNEA_DIPS_RISE_S && 2 * (value - lowest) < drop; rise_s++) {
        const int next = points(saturation, trough + rise_s + 1);
        if (next < value) break;
        value = next;
    }
    if (fall_s + rise_s < APNEA_DIPS_SHORTEST_DIP_S) return false;
    *dip = (apnea_dip){(uint8_t)fall_s, (uint8_t)rise_s, (uint8_t)drop, (uint8_t)lowest};
    saturation->night.dips3++;
    saturation->night.dips4 += drop >= 4;
    return true;
}

#endif
