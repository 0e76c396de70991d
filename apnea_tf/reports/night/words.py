"""A scored night in plain words, for the page and the terminal alike."""

from dataclasses import dataclass

from apnea_tf.reports.night.sensor_words import signal_rows
from apnea_tf.reports.units import duration as duration
from apnea_tf.scoring.night import MANY_ABOVE, SOME_ABOVE, EstimatedAhi, Night, severity

NOT_A_DIAGNOSIS = (
    "The rate counts minutes, not events, per hour recorded, not per hour slept. "
    "A screening estimate is not a clinical AHI or a diagnosis."
)
_LONG_LOW_PERCENT = 10  # of the time under 90%

_READINGS = {
    "few": (
        "Few minutes look like apnea",
        f"Research on this method treats up to {SOME_ABOVE:g} minutes an hour as ordinary. "
        "That does not rule sleep apnea out: if you snore, wake gasping or are sleepy by day, "
        "ask a doctor anyway.",
    ),
    "some": (
        "Some minutes look like apnea",
        f"That is above the {SOME_ABOVE:g} minutes an hour that research on this method treats "
        "as ordinary. Nights differ, so record another, and tell a doctor if you snore, wake "
        "gasping or are sleepy by day.",
    ),
    "many": (
        "Many minutes look like apnea",
        f"More than {MANY_ABOVE:g} minutes an hour is well above the {SOME_ABOVE:g} that research "
        "on this method treats as ordinary. It is worth showing to a doctor, who can arrange a "
        "sleep study.",
    ),
}


@dataclass(frozen=True)
class Wording:
    """A verdict, and what it means."""

    headline: str
    explanation: str


def reading(night: Night) -> Wording:
    """What the night's rate says, or why it says nothing."""
    summary = night.summary
    if summary.reading is None:
        because = (night.no_reading_because or "").capitalize()
        if summary.apnea_minutes_per_hour is None:
            return Wording("No result", f"{because}. Check the sensor and record again.")
        return Wording(
            "No conclusion from this recording",
            f"{because}, so the rate should not be read as high or low.",
        )
    headline, explanation = _READINGS[summary.reading]
    if summary.interval and summary.interval.low <= SOME_ABOVE < summary.interval.high:
        explanation += f" The likely range lies on both sides of {SOME_ABOVE:g}, so this is unsure."
    return Wording(headline, explanation)


def ahi_class(ahi: EstimatedAhi) -> str:
    """The clinical class, or the first and last of those that the interval spans."""
    words = {"none": "normal"}
    low, high = (words.get(name, name) for name in map(severity, (ahi.low, ahi.high)))
    return f"in the {low} range" if low == high else f"anywhere from {low} to {high}"


def low_oxygen(night: Night) -> str:
    """Advice where the oxygen stayed low, which matters whatever the rate is; else ""."""
    oxygen = night.summary.oximetry
    if oxygen is None or oxygen.t90_percent < _LONG_LOW_PERCENT:
        return ""
    return (
        f"Oxygen was below 90% for {oxygen.t90_percent:.0f}% of the time. Unless the oximeter sat "
        "badly, show that to a doctor soon, whatever the rate of apnea."
    )


def moment(night: Night, seconds: float) -> str:
    """The clock time if it is known, or else hours and minutes from the start."""
    if clock := night.recording.starting_later(seconds).clock:
        return f"{clock:%H:%M}"
    return "{}:{:02d}".format(*divmod(int(seconds // 60), 60))


def summary_lines(night: Night) -> list[str]:
    """What the terminal shows under a file's name."""
    summary, wording = night.summary, reading(night)
    lines = [f"{wording.headline}."]
    if summary.reading is None:
        lines[0] += f" {wording.explanation}"
    if summary.apnea_minutes_per_hour is not None:
        line = f"{summary.apnea_minutes_per_hour:.1f} apnea minutes per hour"
        if interval := summary.interval:
            line += f" ({interval.level:.0%} interval {interval.low:.1f} to {interval.high:.1f})"
        lines.append(line)
    if ahi := summary.estimated_ahi:
        lines.append(
            f"Estimated AHI, for screening: {ahi.value:.0f} "
            f"({ahi.level:.0%} interval {ahi.low:.0f} to {ahi.high:.0f}), {ahi_class(ahi)}"
        )
    if oxygen := summary.oximetry:
        lines.append(
            f"Oxygen: ODI3 {oxygen.odi3:.1f} and ODI4 {oxygen.odi4:.1f} an hour, "
            f"{oxygen.t90_percent:.1f}% of the time below 90%, lowest {oxygen.lowest_percent}%"
        )
    if advice := low_oxygen(night):
        lines.append(advice)
    unusable = summary.recorded_minutes - summary.scored_minutes
    lines.append(
        f"{summary.apnea_minutes} apnea of {summary.scored_minutes} scored minutes, "
        f"{unusable} unusable"
    )
    if night.recording.description:
        lines.append(f"Read: {night.recording.description}")
    if rows := signal_rows(night):
        lines.append("Usable: " + ", ".join(f"{r.name} {r.working_minutes} min" for r in rows))
    model = f"{night.bundle.name}. {night.why_model}" if night.bundle else "not recorded"
    return [*lines, f"Model: {model}", *(f"Warning: {warning}" for warning in night.warnings)]
