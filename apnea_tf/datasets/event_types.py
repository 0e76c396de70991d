"""Which of the things that a scorer marks are apneas and hypopneas, judged by their names."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable

from apnea_tf.datasets.records import Record
from apnea_tf.readers.refusals import quoted

_APNEA = r"apn(e|oe|o\b)|h?[iy]popn"  # also apnoe, apnée, apneia, hipopnea and ipopnea
_WHOLE_NAME = (
    r"[ocm](a|h|sa)|a|h|ha|hyp[o]?( [ocm])?|(obstructive|central|mixed)( hyp[o]?)?"
    r"|resp(iratory)? event"
)
_NOT_AN_EVENT = r"\b(no|non|not|kein\w*|possible|unsure|rera|artifact|artefact|end|index)\b"
# "Apnea arousal" is the arousal that follows an event, and "apnea with arousal" the event itself.
_CONSEQUENCE = r"arousal|desat"
_WITH = r"\b(with|without|w|mit|ohne|avec|con|and)\b"
_OTHER = r"stage|wake|rem\b|^(n?[1-4]|w|r)$|snor|limb|leg|plm|position|light|" + _CONSEQUENCE
# The MIT-BIH Polysomnographic Database marks each epoch with its stage, then its events' codes.
_EPOCH = r"(w|r|mt?|[1-4])((?: (?:h|ha|oa|x|ca|caa|l|la|a|mt?))*)"
_EPOCH_EVENTS = {"h", "ha", "oa", "x", "ca", "caa"}
_MOST_LISTED = 12


def is_counted(name: str, event_types: Collection[str] | None = None) -> bool:
    """Whether a mark of this name is an apnea or a hypopnea. `event_types` lists those that are.

    A mark without a name, from a table without a column of types, always counts.
    """
    plain = _plain(name)
    if not name:
        return True
    if event_types is not None:
        return plain in map(_plain, event_types)
    if epoch := re.fullmatch(_EPOCH, plain):
        return bool(_EPOCH_EVENTS.intersection(epoch[2].split()))
    if re.search(_NOT_AN_EVENT, plain):
        return False
    if re.search(_CONSEQUENCE, re.split(_WITH, plain)[0]):
        return False
    return bool(re.search(_APNEA, plain) or re.fullmatch(_WHOLE_NAME, plain))


def is_familiar(name: str) -> bool:
    """Whether the name is one that sleep studies use, for a respiratory event or anything else."""
    return is_counted(name) or bool(re.search(f"{_APNEA}|{_OTHER}", _plain(name)))


def is_epoch(name: str) -> bool:
    return bool(re.fullmatch(_EPOCH, _plain(name)))


def what_was_counted(records: Iterable[Record]) -> list[str]:
    """Sentences on the marks that became labels and those that did not. None if none has a name."""
    records = list(records)
    counted: Counter[str] = Counter()
    passed_over: Counter[str] = Counter()
    for record in records:
        counted.update(record.counted)
        passed_over.update(record.not_counted)
    if not (passed_over or any(counted)):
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
    shown = [f"{quoted(name) if name else 'untyped'} ({n:,})" for name, n in ranked[:_MOST_LISTED]]
    more = f" and {len(ranked) - _MOST_LISTED} more" * (len(ranked) > _MOST_LISTED)
    return ", ".join(shown) + more or "nothing"


def _plain(name: str) -> str:
    """Lower-case words without accents or punctuation. "ObstructiveApnea" is two words."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name.replace("+", " with "))
    letters = (c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", "".join(letters).casefold()))
