"""Which of the things that a scorer marks are apneas and hypopneas, judged by their names."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import lru_cache

from apnea_tf.datasets.records import Record
from apnea_tf.readers.refusals import quoted
from apnea_tf.recording import Annotation

EPOCH_S = 30.0

_APNEA = r"apn(e|oe|o\b)|h?[iy]popn"  # also apnoe, apnée, apneia, hipopnea and ipopnea
_KIND = r"(a|sa|apn|h|hyp|hypop?)"
_TYPE = r"([ocm]|ob|obs\w*|cn|cen|cent\w*|mx|mix|mixed)"
_VAGUE = r"resp(iratory)? event"
_SHORT_NAME = rf"({_TYPE} ?)?{_KIND}|{_KIND} {_TYPE}|ha|obstructive|central|mixed|{_VAGUE}"
_NOT_AN_EVENT = r"\b(possible|unsure|rera|artifact|artefact|deleted|end|index|free|test)\b"
_NOT_IF_BEFORE = r"\b(no|not|kein\w*)\b|\b(non|pre|post) $"
# "Apnea arousal" is the arousal that follows an event. "Apnea with arousal" and "hypopnea 4% desat"
# are the event itself.
_CONSEQUENCE = r"arousal|desat"
_WITH = r"\b(with|without|w|no|mit|ohne|avec|con|and|\d+)\b"
_MOST_WORDS_BEFORE = 2  # More make it a technician's note: "history of sleep apnea".
_FILLER = r"\b(resp\w*|events?|flow|\d+)\b"
_STAGE = r"(sleep )?(stage )?(n?[1-4]|s[0-4]|w|wake|r|rem)"
_OTHER = r"stage|wake|rem\b|snor|limb|leg|plm|position|light|" + _CONSEQUENCE
# Some programs write an event's figures or its channel into its name.
_LENGTH = r"\W*\bdur(?:ation)?: *(\d+\.?\d*)(?: ?sec\.?| ?s\b)?"
_DETAILS = r" +- +\w+ +[\d.]+ ?%|@@.*"
# The MIT-BIH Polysomnographic Database marks each epoch with its stage, then its events' codes.
_EPOCH = r"(w|r|mt?|[1-4])((?: (?:h|ha|oa|x|ca|caa|l|la|a|mt?))*)"
_EPOCH_EVENTS = {"h", "ha", "oa", "x", "ca", "caa"}
_MOST_LISTED = 12


def is_counted(name: str, event_types: Collection[str] | None = None) -> bool:
    """Whether a mark of this name is an apnea or a hypopnea. `event_types` lists those that are.

    A mark without a name, from a table without a column of types, always counts.
    """
    if not name:
        return True
    plain = _plain(name)
    if event_types is not None:
        return plain in map(_plain, event_types)
    if epoch := re.fullmatch(_EPOCH, plain):
        return bool(_EPOCH_EVENTS.intersection(epoch[2].split()))
    if not (word := re.search(rf"\w*({_APNEA})\w*", plain)):
        return bool(re.fullmatch(_SHORT_NAME, plain))
    before, after = plain[: word.start()], plain[word.end() :]
    return not (
        re.search(_NOT_AN_EVENT, plain)
        or re.search(_NOT_IF_BEFORE, before)
        or re.search(_CONSEQUENCE, before + re.split(_WITH, after)[0])
        or len(re.sub(_FILLER, "", before).split()) > _MOST_WORDS_BEFORE
    )


def without_details(mark: Annotation) -> Annotation:
    """The mark under its bare name. A length that was part of the name becomes its duration."""
    length = re.search(_LENGTH, mark.text, re.I)
    duration_s = mark.duration_s or (float(length[1]) if length else 0.0)
    return replace(mark, duration_s=duration_s, text=_bare(mark.text))


def is_familiar(name: str) -> bool:
    """Whether the name is one that sleep studies use, for a respiratory event or anything else."""
    return is_counted(name) or is_stage(name) or bool(re.search(f"{_APNEA}|{_OTHER}", _plain(name)))


def is_vague(name: str) -> bool:
    """Whether the name also covers respiratory events that do not count, such as RERAs."""
    return bool(re.fullmatch(_VAGUE, _plain(name)))


def is_stage(name: str) -> bool:
    return bool(re.fullmatch(_STAGE, _plain(name)))


def is_epoch(name: str) -> bool:
    return bool(re.fullmatch(_EPOCH, _plain(name)))


def what_was_counted(records: Iterable[Record]) -> list[str]:
    """Sentences on the marks that became labels and those that did not."""
    records = list(records)
    counted: Counter[str] = Counter()
    passed_over: Counter[str] = Counter()
    for record in records:
        counted.update(record.counted)
        passed_over.update(record.not_counted)
    if not (passed_over or counted):
        return []
    lines = [f"Counted as apnea or hypopnea: {_listed(counted)}."]
    if passed_over:
        lines.append(f"Not counted: {_listed(passed_over)}.")
    if quiet := [record.name for record in records if record.not_counted and not record.counted]:
        lines.append(f"No mark was counted in {', '.join(quiet)}, so every minute there is normal.")
    return lines


def _listed(counts: Counter[str]) -> str:
    # A name that looks respiratory goes first, so that a long list cannot hide it.
    ranked = sorted(counts.most_common(), key=lambda pair: not re.search(_APNEA, _plain(pair[0])))
    shown = [
        f"{quoted(name) if name else 'every row of a table without types'} ({n:,})"
        for name, n in ranked[:_MOST_LISTED]
    ]
    more = f" and {len(ranked) - _MOST_LISTED} more" * (len(ranked) > _MOST_LISTED)
    return ", ".join(shown) + more or "nothing"


def _bare(name: str) -> str:
    return re.sub(f"{_LENGTH}|{_DETAILS}", "", name, flags=re.I) or name


@lru_cache(maxsize=4096)
def _plain(name: str) -> str:
    """Lower-case words without accents or punctuation. "ObstructiveApnea" is two words."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _bare(name).replace("+", " with "))
    letters = (c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", "".join(letters).casefold()))
