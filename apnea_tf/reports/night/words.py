"""A scored night in plain words, for the page and the terminal alike.

A night has one answer: its estimated AHI or, from a model that gives none, its apnea minutes.
"""

from dataclasses import dataclass

from apnea_tf.reports.night import event_words, sensor_words
from apnea_tf.reports.units import duration as duration
from apnea_tf.scoring.night import Night
from apnea_tf.scoring.summary import MANY_ABOVE, SOME_ABOVE, EstimatedAhi, severity

NOT_A_DIAGNOSIS = (
    "Rates are per hour recorded, not per hour slept. "
    "A screening estimate is not a clinical AHI or a diagnosis."
)
CLASS_NAMES = {"none": "normal", "mild": "mild", "moderate": "moderate", "severe": "severe"}
_LONG_LOW_PERCENT = 10  # of the time under 90%


@dataclass(frozen=True)
class Wording:
    """A verdict, and what it means."""

    headline: str
    explanation: str


_ASK_ANYWAY = "if you snore, wake gasping or are sleepy by day, ask a doctor anyway."
_RECORD_ANOTHER = (
    "Nights differ, so record another, and tell a doctor if you snore, wake gasping or are sleepy "
    "by day."
)
_SHOW_A_DOCTOR = "It is worth showing to a doctor, who can arrange a sleep study."
_TELL_THE_CLINIC = (
    "Check the mask for leaks, and show this to whoever looks after your treatment. Keep using "
    "the machine, and leave changes of pressure to them."
)

_BY_CLASS = {
    "none": Wording(
        "A normal night",
        f"Under 5 events an hour is normal. One night cannot rule sleep apnea out: {_ASK_ANYWAY}",
    ),
    "mild": Wording(
        "Signs of mild sleep apnea", f"From 5 to 15 events an hour is mild. {_RECORD_ANOTHER}"
    ),
    "moderate": Wording(
        "Signs of moderate sleep apnea",
        f"From 15 to 30 events an hour is moderate. {_SHOW_A_DOCTOR}",
    ),
    "severe": Wording(
        "Signs of severe sleep apnea",
        "From 30 events an hour is severe. Show this to a doctor soon, and do not drive while "
        "sleepy. Sleep apnea can be treated.",
    ),
}
_ON_THERAPY = {
    "none": Wording(
        "A normal night on therapy",
        "Under 5 events an hour is the usual aim of treatment. This is your breathing with the "
        "machine running, so it does not show that you could do without it.",
    ),
    "mild": Wording(
        "Mild apnea remains on therapy",
        "Treatment usually aims at under 5 events an hour. Check the mask for leaks. If most "
        "nights look like this, show it to whoever looks after your treatment.",
    ),
    "moderate": Wording(
        "Moderate apnea remains on therapy",
        f"Treatment usually aims at under 5 events an hour. {_TELL_THE_CLINIC}",
    ),
    "severe": Wording(
        "Severe apnea remains on therapy",
        f"Treatment usually aims at under 5 events an hour. {_TELL_THE_CLINIC}",
    ),
}
_QUIET_HEART = Wording(
    "The heartbeats look normal",
    "Under 5 events an hour is normal, but heartbeats alone miss much apnea, so "
    f"this does not rule it out: {_ASK_ANYWAY}",
)
_QUIET_BUT_LOW = Wording(
    "Few events, but low oxygen",
    "Under 5 events an hour is normal, but oxygen can be low for other reasons than sleep apnea.",
)
_BY_MINUTES = {
    "few": Wording(
        "Few minutes look like apnea",
        f"Research on this method treats up to {SOME_ABOVE:g} minutes an hour as ordinary. "
        f"That does not rule sleep apnea out: {_ASK_ANYWAY}",
    ),
    "some": Wording(
        "Some minutes look like apnea",
        f"That is above the {SOME_ABOVE:g} minutes an hour that research on this method treats "
        f"as ordinary. {_RECORD_ANOTHER}",
    ),
    "many": Wording(
        "Many minutes look like apnea",
        f"More than {MANY_ABOVE:g} minutes an hour is well above the {SOME_ABOVE:g} that research "
        f"on this method treats as ordinary. {_SHOW_A_DOCTOR}",
    ),
}


def reading(night: Night) -> Wording:
    """The night's answer, or why there is none."""
    summary = night.summary
    if summary.reading is None:
        because = night.no_reading_because or ""
        because = because[:1].upper() + because[1:]
        if summary.apnea_minutes_per_hour is None:
            return Wording("No result", f"{because}. Check the sensor and record again.")
        return Wording(
            "No conclusion from this recording",
            f"{because}, so its figures should not be read as high or low.",
        )
    if (ahi := summary.estimated_ahi) is None:
        wording, interval = _BY_MINUTES[summary.reading], summary.interval
        if interval and interval.low <= SOME_ABOVE < interval.high:
            doubt = f"The likely range lies on both sides of {SOME_ABOVE:g}, so this is unsure."
            return Wording(wording.headline, f"{wording.explanation} {doubt}")
        return wording
    if ahi.severity == "none" and low_oxygen(night):
        return _QUIET_BUT_LOW
    if ahi.severity == "none" and not sensor_words.shows_events(night):
        return _QUIET_HEART
    return (_ON_THERAPY if night.recording.therapy else _BY_CLASS)[ahi.severity]


def ahi_text(value: float) -> str:
    """A whole number, unless rounding would carry it into the next class."""
    return f"{value:.0f}" if severity(round(value)) == severity(value) else f"{value:.1f}"


def ahi_class(ahi: EstimatedAhi) -> str:
    """The clinical class, or the first and last of those that the interval spans."""
    low, high = (CLASS_NAMES[severity(end)] for end in (ahi.low, ahi.high))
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
    """The clock time if it is known, or else hours and minutes from the start of the file."""
    if clock := night.recording.starting_later(seconds).clock:
        return f"{clock:%H:%M}"
    return "{}:{:02d}".format(*divmod(int((night.recording.offset_s + seconds) // 60), 60))


def summary_lines(night: Night) -> list[str]:
    """What the terminal shows under a file's name."""
    summary = night.summary
    lines = [answer(night)]
    if summary.reading is None and summary.events_per_hour is not None:
        lines.append(f"{summary.events_per_hour:.1f} events per hour")
    elif summary.reading is None and summary.apnea_minutes_per_hour is not None:
        lines.append(f"{summary.apnea_minutes_per_hour:.1f} apnea minutes per hour")
    if advice := low_oxygen(night):
        lines.append(advice)
    if sensor_words.shows_events(night):
        lines.append(f"Events: {event_words.in_words(night.events)}")
    if counted := sensor_words.what_is_counted(night):
        lines.append(counted)
    if rate := event_words.in_file_per_hour(night.recording):
        who = event_words.whose_marks(night.recording)
        marked = event_words.in_words(event_words.events_in_file(night.recording))
        lines.append(f"Marked by {who}: {marked}; {rate:.1f} an hour")
    if oxygen := summary.oximetry:
        lines.append(
            f"Oxygen: ODI3 {oxygen.odi3:.1f} and ODI4 {oxygen.odi4:.1f} an hour, "
            f"{oxygen.t90_percent:.1f}% of the time below 90%, lowest {oxygen.lowest_percent}%"
        )
    unusable = summary.recorded_minutes - summary.scored_minutes
    lines.append(
        f"{summary.apnea_minutes} apnea of {summary.scored_minutes} scored minutes, "
        f"{unusable} unusable"
    )
    if night.recording.description:
        lines.append(f"Read: {night.recording.description}")
    if rows := sensor_words.signal_rows(night):
        lines.append("Usable: " + ", ".join(f"{r.name} {r.working_minutes} min" for r in rows))
    model = f"{night.bundle.name}. {night.why_model}" if night.bundle else "not recorded"
    return [*lines, f"Model: {model}", *(f"Warning: {warning}" for warning in night.warnings)]


def answer(night: Night) -> str:
    """The verdict and its one figure, on one line."""
    summary, wording = night.summary, reading(night)
    if summary.reading is None:
        return f"{wording.headline}. {wording.explanation}"
    if ahi := summary.estimated_ahi:
        return (
            f"{wording.headline}. Estimated AHI, for screening: {ahi_text(ahi.value)} "
            f"({ahi.level:.0%} interval {ahi.low:.0f} to {ahi.high:.0f})"
        )
    line = f"{wording.headline}: {summary.apnea_minutes_per_hour:.1f} apnea minutes per hour"
    if interval := summary.interval:
        line += f" ({interval.level:.0%} interval {interval.low:.1f} to {interval.high:.1f})"
    return line
