"""Which of a file's signals are the ECG, the breathing and the SpO2, and their units."""

import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from apnea_tf.errors import InputError, MissingInputError
from apnea_tf.readers.refusals import listed, quoted
from apnea_tf.recording import CHANNEL_WORDS, MIN_ECG_RATE_HZ, Channel

_MILLIVOLTS = {
    **dict.fromkeys(["v", "volt", "volts"], 1e3),
    **dict.fromkeys(["mv", "mvolt", "mvolts", "millivolt", "millivolts"], 1.0),
    **dict.fromkeys(["uv", "uvolt", "uvolts", "microv", "microvolt", "microvolts"], 1e-3),
    "nv": 1e-6,
}

# Each pattern is matched against the output of `words`.
_ABOUT_A_SIGNAL = re.compile(
    r"\b(imp|imped\w*|z|k?ohms?|rate|hr|bpm|rr|rri|ibi|hrv|quality|qual|sqi|stat|status|off|"
    r"leadoff|contact|events?|marker|peaks?|limitation|phase|time|timestamps?|index|gain|edr)\b"
)
_GLUED = re.compile(r"(?<=e[ck]g)(?=[a-z])|(?<=[a-z])(?=e[ck]g)")  # `ECGImp`, `ImpECG`
_NOT_AN_ECG = re.compile(
    r"\b(eeg|eog|emg|ppg|pleth|acc|accel|leg|resp|respiration|pulse?|heartrate|herzfrequenz)\b"
)
_ECG = re.compile(r"e[ck]g|ele[ck]tro[ck]ardio|экг|心[电電]")
_LEAD = re.compile(
    r"((lead|ableitung|derivation) ?([123] ?)?)?"
    r"(i{1,3}|av[rlf]|v( [1-9])?|ml ?(i{1,3}|[1-3])|(mcl|cm|cc|cs|mv) [1-6]|mcl|d ?i{1,3}|"
    r"(ll|la|ra) (ll|la|ra))|lead [123]"
)
_LEAD_TWO = re.compile(r"\b(ml|d|lead|e[ck]g)?ii\b|\bll ra\b|\b(lead|ml) 2\b")
_FROM_BELTS = r"\b(rip|x|sum|belts?|effort|derived)\b"
_AT_THE_NOSE = r"nasale?|nasen(druck|brille|kanule)|neusdruk|cann?ul[ae]"
# Best first. A thermal sensor goes before nasal pressure: that is what Apnea-ECG's Resp N is.
_COMPANIONS = {
    "spo2": (
        r"^s[ap]? ?(o |0)2$",
        r"\bs[ap]? ?(o |0)2\b|\b(o ?sat|sats?|satura\w+|\w*sattigung|o 2 sat)\b|血氧",
        r"^(blood ?)?(ox|oxygen|o 2|(sauer|zuur)stoff?(gehalte?|niveau)?)( level)?( percent)?$|"
        r"^(\w+ (d|de|di) )?o(x[iy]|ssi|ksi)[gj]en(e|i?o)?$|^уровень кислорода|酸素|산소",
    ),
    "resp_c": (r"^resp c$|^(chest|thorax|thor|ribcage)$", r"\b(chest|tho|thor\w*|rib ?cage)\b"),
    "resp_a": (r"^resp a$|^(abdomen|abdo|abd)$", r"\b(abd|abdo\w*)\b"),
    "resp_n": (
        r"^resp n$|\b(therm|thermistor|thermocouple|oro ?nasal)\b",
        r"^(air ?)?flow$",
        rf"^(?!.*{_FROM_BELTS}).*\b((air)?flow|{_AT_THE_NOSE}|new air|ptaf|n ?pres+|p ?flow)\b",
        r"\b(rip|x) ?flow\b|\b(air)?flow\b",
    ),
}
# An oximeter's own count goes before a heart rate, which may have been taken from the ECG.
_PULSE = (
    r"^(?!.*\b(wave\w*|pleth|ppg|transit|amp\w*|ampl|ibi|length|qual\w*|status|alarm|reminder)\b)"
    r".*\b(pul[sz][eo]?(rate|frequenz)?|pr|pouls|pols(slag)?|polso|tetno|пульс\w*)\b|脉|脈|맥박",
    r"^(hr|bpm|heart ?rate|hf|herzfrequenz|fre[cq]uen\w+ cardia\w+)( bpm)?$",
)
_BELTS_SUM = re.compile(r"((resp|rip|effort|belts?) )?sum( (resp|rip|effort))?")
_PULSE_BPM = (20, 250)
_NOT_A_COMPANION = re.compile(
    r"e[ckem]g|\b(inductance|acc|accel|temp|snore|snoring|leak|(o 2|oxygen) flow)\b"
)


class NoSuchChannelError(InputError):
    """The user named a channel that the file does not have."""

    name = ""


@dataclass(frozen=True)
class Signal:
    """What a header says about one signal. `fs` is None where all signals share one rate."""

    label: str
    unit: str = ""
    fs: float | None = None


def words(label: str) -> str:
    """A label as plain lower-case words and numbers: `ECG1_Impédance` -> `ecg 1 impedance`."""
    plain = (
        unicodedata.normalize("NFKD", label).casefold().replace("\N{GREEK SMALL LETTER MU}", "u")
    )
    plain = "".join(letter for letter in plain if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W\d_]+|\d+", plain))


def is_voltage(unit: str) -> bool:
    return millivolts_in(unit) is not None


def millivolts_in(unit: str) -> float | None:
    """None for a unit that is no voltage."""
    return _MILLIVOLTS.get(words(unit).replace(" ", ""))


def _describes_a_signal(signal: Signal) -> bool:
    unit = words(signal.unit)
    return (
        bool(_ABOUT_A_SIGNAL.search(_GLUED.sub(" ", words(signal.label))))
        or "ohm" in unit
        or unit
        in {"bpm", "ms", "s", "\N{GREEK SMALL LETTER OMEGA}", "k\N{GREEK SMALL LETTER OMEGA}"}
    )


def _ecg_rank(signal: Signal) -> tuple[bool, ...] | None:
    """Lower is better; None for a signal that is no ECG."""
    label = words(re.sub(r"[(\[].*?[)\]]|[ _][mu\xb5]V$", "", signal.label) or signal.label)
    named = bool(_ECG.search(words(signal.label)))
    # An EEG machine gives every input its own type, as in `EEG EKG1-REF`.
    label = re.sub(r"^eeg (?=e[ck]g)| ref$", "", label)
    if _describes_a_signal(signal) or _NOT_AN_ECG.search(label):
        return None
    if not (named or _LEAD.fullmatch(label)):
        return None
    too_slow = signal.fs is not None and signal.fs < MIN_ECG_RATE_HZ
    # Lead II has the tallest R waves in most people, and Apnea-ECG is close to it.
    return too_slow, label not in {"ecg", "ekg"}, not _LEAD_TWO.search(label), not named


def _companion_rank(name: str, signal: Signal) -> tuple[int, ...] | None:
    label = words(signal.label)
    if _describes_a_signal(signal) or _NOT_A_COMPANION.search(label):
        return None
    ranks = (rank for rank, pattern in enumerate(_COMPANIONS[name]) if re.search(pattern, label))
    return next(((rank,) for rank in ranks), None)


def _pulse_rank(signal: Signal) -> tuple[int, ...] | None:
    label = words(signal.label)
    if is_voltage(signal.unit):
        return None
    return next(((rank,) for rank, pattern in enumerate(_PULSE) if re.search(pattern, label)), None)


def find_pulse(signals: Sequence[Signal]) -> int | None:
    """The position of the signal that is best named as a pulse rate."""
    ranked = [(rank, at) for at, signal in enumerate(signals) if (rank := _pulse_rank(signal))]
    return min(ranked)[1] if ranked else None


def _rank(name: str, signal: Signal) -> tuple[int, ...] | None:
    if name == "ecg":
        return _ecg_rank(signal)
    return _pulse_rank(signal) if name == "pulse" else _companion_rank(name, signal)


def find_label(labels: Sequence[str], channel: str) -> int:
    """The position of the label that the user asked for, by name or else by number from 1."""
    for normal in (str.strip, str.casefold, words):
        for index, label in enumerate(labels):
            if normal(label) == normal(channel) != "":
                return index
    if channel.isdecimal() and 1 <= int(channel) <= len(labels):
        return int(channel) - 1
    error = NoSuchChannelError(f"no channel {quoted(channel)}; found {listed(labels)}")
    error.name = channel
    raise error


def named_channels(channel: str | Mapping[str, str] | None) -> dict[str, str]:
    """What `--channel` said, by role. A bare name is the ECG's."""
    names = {"ecg": channel} if isinstance(channel, str) else dict(channel or {})
    for role in names.keys() - CHANNEL_WORDS.keys():
        raise InputError(
            f"--channel: {quoted(role)} is not one of {', '.join(CHANNEL_WORDS)}. "
            "For an ECG whose label has an = in it, write ecg=LABEL"
        )
    if len(set(names.values())) < len(names):
        raise InputError("--channel gives one channel two roles")
    return names


def choose_channels(
    signals: Sequence[Signal],
    wanted: Collection[str] | None = None,
    channel: str | Mapping[str, str] | None = None,
    probe: Callable[[int], NDArray[np.floating]] | None = None,
) -> dict[str, int]:
    """The position of the best signal for each wanted channel, unless `channel` names another.

    The pulse is taken only beside SpO2. The sum of two belts counts as the chest's, where the file
    has neither belt by itself. `probe` gives some of the values of the signal at a position, so
    that an empty one can be passed over for the next best.
    """
    labels = [signal.label for signal in signals]
    chosen = {role: find_label(labels, name) for role, name in named_channels(channel).items()}
    for name in ("ecg", *_COMPANIONS, "pulse"):
        is_wanted = (wanted is None or name in wanted) and (name != "pulse" or "spo2" in chosen)
        if name in chosen or not is_wanted:
            continue
        ranked = [
            (rank, index)
            for index, signal in enumerate(signals)
            if (rank := _rank(name, signal)) and index not in chosen.values()
        ]
        if best := [index for _, index in sorted(ranked)]:
            working = (at for at in best if probe and len(best) > 1 and _works(name, probe(at)))
            chosen[name] = next(working, best[0])
    sums = [at for at, label in enumerate(labels) if _BELTS_SUM.fullmatch(words(label))]
    belts = any(_companion_rank(belt, each) for belt in ("resp_c", "resp_a") for each in signals)
    if (
        sums
        and not (belts or sums[0] in chosen.values())
        and (wanted is None or "resp_c" in wanted)
    ):
        chosen.setdefault("resp_c", sums[0])
    return chosen


def _works(name: str, values: NDArray[np.floating]) -> bool:
    """An input with nothing plugged in is flat, or at an oximeter's mark for none."""
    if name in ("spo2", "pulse"):
        return bool(np.any((values > 0.5) & (values < 101)))
    steps = np.diff(values[np.isfinite(values)])
    return bool(np.count_nonzero(steps) > 0.01 * len(steps))


def no_ecg(labels: Sequence[str]) -> MissingInputError:
    return MissingInputError(
        f"no ECG channel; found {listed(labels)}. "
        "If one of them is ECG, SpO2 or breathing, name it with --channel ROLE=NAME"
    )


def has_reading(name: str, samples: NDArray[np.float32]) -> NDArray[np.bool_]:
    """Which samples hold a value. An oximeter that is off the finger writes 0, 127 or 255."""
    return (samples > 1) & (samples <= 100.5) if name == "spo2" else np.isfinite(samples)


def make_channel(name: str, samples: NDArray[np.float32], fs: float, signal: Signal) -> Channel:
    """A channel in the project's units. `samples` is scaled in place."""
    unit = signal.unit
    if name == "ecg" and (scale := millivolts_in(unit)):
        samples *= np.float32(scale)
        unit = "mV"
    elif name == "spo2":
        if 0.5 < np.fmax.reduce(samples, initial=0) <= 1.01:
            samples *= np.float32(100)
        unit = "%"
    elif name == "pulse":  # An oximeter that is off the finger writes 0, 255 or 511.
        samples[(samples < _PULSE_BPM[0]) | (samples > _PULSE_BPM[1])] = np.nan
        unit = "bpm"
    return Channel(samples, float(fs), unit, signal.label)
