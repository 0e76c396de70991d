"""A trend in plain words, for the page and the terminal alike."""

from collections import Counter
from datetime import date
from itertools import groupby
from operator import attrgetter

from apnea_tf.reports.night.words import CLASS_NAMES, ahi_class, ahi_text
from apnea_tf.reports.trend.figures import FEWEST_NIGHTS, Change, Group, Trend
from apnea_tf.reports.trend.rows import Measure, Row
from apnea_tf.scoring.summary import SEVERITY_BOUNDS, SOME_ABOVE

NAMES: dict[Measure, str] = {
    "ahi": "AHI",
    "rate": "Apnea min/h",
    "odi3": "ODI3",
    "t90": "T90",
    "hours": "Hours",
}
TITLES: dict[Measure, str] = {
    "ahi": "Estimated AHI: apneas and hypopneas an hour",
    "rate": "Apnea minutes an hour",
    "odi3": "ODI3: dips in oxygen of 3 points or more, an hour",
    "t90": "T90: percent of the time below 90% oxygen",
    "hours": "Hours scored",
}
_THERAPY = attrgetter("therapy")


def figure(measure: Measure, value: float) -> str:
    if measure == "ahi":
        return ahi_text(value)
    return f"{value:.1f}%" if measure == "t90" else f"{value:.1f}"


def counted(count: int, noun: str = "night") -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def day(when: date) -> str:
    """Such as "14 March 2031"."""
    return f"{when.day} {when:%B %Y}"


def group_name(trend: Trend, group: Group) -> str:
    """Such as "7 nights before 14 March 2031, with SpO2"."""
    name = counted(len(group.rows))
    if trend.compare_at:
        name += f" {'from' if group.later else 'before'} {day(trend.compare_at)}"
    name += " on therapy" if group.therapy else ""
    return f"{name}, with {group.sensors}" if group.sensors else name


def no_reading(row: Row) -> str:
    """Why a night has no figures. Bad oxygen is still told, as it cannot pass for a good night."""
    text = f"No reading: {row.no_reading_because}."
    oxygen = row.summary.oximetry
    if oxygen and (row.has_low_oxygen or oxygen.odi3 >= SEVERITY_BOUNDS[1]):
        text += f" But the oximeter shows ODI3 {oxygen.odi3:.0f} and T90 {oxygen.t90_percent:.0f}%."
    return text


def tally(trend: Trend) -> str:
    """How many nights fell in each class, which a typical value hides."""
    rows = trend.dated
    classes = Counter[str](ahi.severity for row in rows if (ahi := row.summary.estimated_ahi))
    counts = [f"{classes[key]} {name}" for key, name in CLASS_NAMES.items() if classes[key]]
    if unread := sum(not row.has_reading for row in rows):
        counts.append(f"{unread} without a reading, which could have been good or bad")
    return f"Of {counted(len(rows))}: {', '.join(counts)}." if counts else ""


def advice(trend: Trend) -> list[str]:
    """What the nights say and what to do. With a date of comparison, of the nights since then."""
    if trend.dated and not trend.groups:
        lines = ["No night has a reading, so nothing can be said. Each night's page tells why."]
    else:
        latest = [group for group in trend.groups if group.later] or trend.groups
        kinds = [list(same) for _, same in groupby(sorted(latest, key=_THERAPY), _THERAPY)]
        lines = [_advice(trend, groups, len(kinds) > 1) for groups in kinds]
    if low := [row for row in trend.dated if row.has_low_oxygen]:
        nights = counted(len(low))
        if trend.compare_at:
            later = sum(map(trend.is_later, low))
            nights += f", {later or 'none'} of them from {day(trend.compare_at)} on"
        lines.append(
            f"Oxygen was low for a long time on {nights}. Unless the oximeter sat badly, "
            "show that to a doctor soon, whatever the AHI."
        )
    return lines


def _advice(trend: Trend, groups: list[Group], some_on_therapy: bool) -> str:
    """By the worst group, so that many nights with a blind sensor do not outvote a few without."""
    therapy = groups[0].therapy
    night = f"From {day(trend.compare_at)}, a" if trend.compare_at and groups[0].later else "A"
    night += " typical night" + (" on therapy" if therapy else " off therapy" * some_on_therapy)
    show = f"Show this to {'whoever looks after your treatment' if therapy else 'a doctor'}."
    anyway = "if you snore, wake gasping or are sleepy by day, ask a doctor anyway."
    if raised := [group for group in groups if _is_raised(group)]:
        sensors = f" with {raised[0].sensors}" if len(raised) < len(groups) else ""
        return f"{night}{sensors} is above the normal range. {show}"
    ahis = [row.value("ahi") or 0 for group in groups for row in group.rows]
    if max(ahis) >= SEVERITY_BOUNDS[1]:
        return f"{night} is in the normal range, but some are far above it. {show}"
    if therapy:
        return f"{night} is in the normal range. That does not show that you could do without it."
    if all(group.sensors == "heartbeats" for group in groups):
        return f"{night} looks normal, but heartbeats alone miss much apnea: {anyway}"
    return f"{night} is in the normal range. That does not rule sleep apnea out: {anyway}"


def _is_raised(group: Group) -> bool:
    ahi, rate = group.ahi, group.typical("rate")
    return bool((ahi and ahi.severity != "none") or (rate and rate.median > SOME_ABOVE))


def difference(change: Change) -> str:
    """Such as "-12.1 (-15.0 to -9.2)"."""
    assert change.interval
    before, after = change.means
    ends = after - before, change.interval.low, change.interval.high
    return "{:+z.1f} ({:+z.1f} to {:+z.1f})".format(*ends)


def verdict(change: Change) -> str:
    """Whether the change is more than nights differ by anyway, or why that cannot be said."""
    if interval := change.interval:
        return "lower" if interval.high < 0 else "higher" if interval.low > 0 else "no clear change"
    if change.has_enough_nights:
        return "not compared, as the sensors changed, and sensors differ in how much they find"
    return (
        f"not compared: it takes {FEWEST_NIGHTS} nights on each side, and there are "
        f"{len(change.before)} before and {len(change.after)} after"
    )


def night_line(row: Row) -> str:
    """A night's figures on one line of the terminal."""
    if not row.has_reading:
        return f"{row.hours:4.1f} h  {no_reading(row)}"
    measures: list[Measure] = ["ahi" if row.summary.estimated_ahi else "rate", "odi3", "t90"]
    cells = (
        f"{NAMES[m]} {'-' if (value := row.value(m)) is None else figure(m, value):<{width}}"
        for m, width in zip(measures, (4, 4, 5), strict=True)
    )
    return f"{row.hours:4.1f} h  {' '.join(cells)}"


def summary_lines(trend: Trend) -> list[str]:
    """What the terminal shows after the nights."""
    lines = []
    for group in trend.groups:
        if ahi := group.ahi:
            measure: Measure = "ahi"
            meaning = f"; allowing for error, {ahi_class(ahi)}"
        else:
            measure, meaning = "rate", ""
        typical = group.typical(measure)
        assert typical
        low, median, high = (
            figure(measure, v) for v in (typical.low, typical.median, typical.high)
        )
        spread = f" (middle half {low} to {high})" if len(group.rows) > 1 else ""
        lines.append(
            f"{group_name(trend, group)}: typical {NAMES[measure]} {median}{spread}{meaning}"
        )
    if trend.compare_at:
        lines.append(f"Means before and from {day(trend.compare_at)}, with 95% intervals:")
    for change in trend.changes:
        name = NAMES[change.measure] + (change.sensors and f" with {change.sensors}")
        if change.interval:
            before, after = change.means
            name += f": {before:.1f} then {after:.1f}, {difference(change)}"
        lines.append(f"  {name}: {verdict(change)}")
    return [*lines, *filter(None, [tally(trend)]), *advice(trend)]
