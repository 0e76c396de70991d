"""What a column's heading says: its meaning and its unit."""

import re
from functools import lru_cache

from apnea_tf.readers.channels import Signal, choose_channels, is_voltage, words

HEARTS = ("ecg", "rr", "beats")
SENSORS = ("spo2", "resp_a", "resp_c", "resp_n")
OXIMETER = frozenset({"spo2", "pulse"})
SIGNALS = frozenset({*HEARTS, *SENSORS, "heart rate", "pulse wave"})

_SECONDS = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds", "sek", "sekunden"], 1.0),
    **dict.fromkeys(["ms", "msec", "millis", "millisec", "millisecond", "milliseconds"], 1e-3),
    **dict.fromkeys(["us", "usec", "micros", "microsec", "microsecond", "microseconds"], 1e-6),
    **dict.fromkeys(["ns", "nsec", "nanos", "nanosecond", "nanoseconds"], 1e-9),
    **dict.fromkeys(["min", "mins", "minute", "minutes"], 60.0),
    **dict.fromkeys(["h", "hour", "hours", "hrs"], 3600.0),
}
_OTHER_UNITS = re.compile(
    r"|no units|nu|au|a u|adu|adc|counts?|raw|bpm|samples?|ticks|g|mg|m s 2|hz|k?ohms?|"
    r"mm ?hg|cm ?h 2 o|percent|(y+ m+ d+ )?(h+ )?m+ s+( m+| 0+| f+)?( d+ m+ y+)?|[\d ]+ sec"
)
# The first that matches decides.
_MEANINGS = {
    "other": r"\b(error|quality|sqi|status|contact|blocker|flags?|rmssd|sdnn|hrv(?!( ms)?$)|"
    r"battery|rssi|imp|impedance|artifacts?|artefacts?|breath\w*|marker|event(?! time)|id|"
    r"reminder|alarm|motion|confidence|valid|invalid|available|"
    r"diff|delta|(min|max|n|num\w*) rr|rr (count|index|idx|number))\b|"
    r"^(?!.*s[ap]o 2).*\b(mean|avg)\b",
    "beats": r"\b(beat|r ?peak|peak|qrs|r ?wave|r|rr|heartbeat)s? (times?|timestamps?|samples?|"
    r"locations?|positions?)\b|\btime of beat|\bcumul|"
    r"^(beats?|(ecg )?r ?peaks?|peaks?|qrs)( m?s| sec)?$",
    "rr": r"\b(rr|rri|rrs|bbi|r r|r to r|ibis?|nni?|ppi|pp|inter ?beat|rr ?intervals?)\b|"
    r"\b(heart period|pulse length)\b|^(beat |pulse )?interval[els]*\b",
    "heart rate": r"\b(hr|bpm|heart ?rate|pulse(?! ?wave)|puls|pr|hf|herzfrequenz)\b|"
    r"\bfre[cq]uen\w+ cardia",
    "time": r"time|\b(date|elapsed|since|epoch|unix|utc|clock|zeit\w*|datum|temps|tiempo|tempo|"
    r"heure|h?ora|tijd|tid|czas|время)\b|^ts?\b|时间|時間",
    "counter": r"\b(index|idx|n ?seq|seq|sequence|counter|unnamed|row|number|no|nr)\b",
    "pulse wave": r"\b(ppg|\w*pleth\w*|bvp|pulse ?wave\w*|ir|red|green)\b",
    "other sensor": r"\b(ambient|eeg|eog|emg|eda|gsr|temp\w*|acc\w*|gyro?\w*|"
    r"mag|resp\w*|rsp|pzt|pressure|abp|bp|snore|position|steps|light|lux|[xyz] m?g|"
    r"cad|[ck]aden\w+|trittfrequenz|humid\w*|speed|power)\b",
}


def seconds_in(unit: str) -> float | None:
    """How long a unit of time is, which may be a tick such as `s/256` or `1/1024 s`."""
    tick = re.fullmatch(r"s/([1-9]\d{0,8})|1/([1-9]\d{0,8}) ?s(?:ec)?", unit)
    return 1 / int(tick[1] or tick[2]) if tick else _SECONDS.get(words(unit))


def is_unit(text: str) -> bool:
    name = words(text)
    if not name:
        return text.strip("()[] ") in {"", "%", "-", "*"}
    return bool(seconds_in(text) or is_voltage(name) or _OTHER_UNITS.fullmatch(name))


def unit_in(label: str) -> str:
    """The unit in `ecg [uV]`, `time_ms`, `RR (s)` or plain `millis`."""
    for text in reversed(re.findall(r"[(\[]([^)\]]*)[)\]]", label)):
        if text and is_unit(text):
            return text.strip()
    last = re.findall(r"[^\W_]+", spaced(label))[-1:]
    if last and label.strip() != "V" and (seconds_in(last[0]) or is_voltage(last[0])):
        return last[0]
    return ""


def spaced(label: str) -> str:
    """`timeMs` as `time Ms`, leaving `mV`, `aVR` and `SpO2` whole."""
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", label)


@lru_cache(maxsize=4096)
def meaning_of(label: str, unit: str = "") -> str | None:
    """One of `_MEANINGS` or a channel's name; None for a heading that says nothing known."""
    name = words(spaced(label))
    for meaning, pattern in _MEANINGS.items():
        if (
            meaning == "pulse wave"
            and name != "sum"
            and (found := choose_channels([Signal(label, unit)]))
        ):
            return next(iter(found))
        if re.search(pattern, name):
            return meaning
    if name in _SECONDS:
        return "time"
    return "heart rate" if words(unit) == "bpm" else None
