"""One run of `apnea-tf stream`, from its options to its last minute."""

import json
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import get_args

from apnea_tf import features
from apnea_tf.errors import InputError
from apnea_tf.readers.limits import MAX_RATE_HZ, MIN_ECG_RATE_HZ
from apnea_tf.recording import ChannelName
from apnea_tf.scoring import selection
from apnea_tf.scoring.bundle import DEFAULT_BUNDLE, Bundle, load_bundle, shipped_bundles
from apnea_tf.scoring.night import Minute
from apnea_tf.scoring.streaming import log, sources
from apnea_tf.scoring.streaming.lines import LineParser
from apnea_tf.scoring.streaming.minutes import IntervalStream, MinuteStream, SampleStream

LEFT_OUT = "_"


@dataclass(frozen=True, eq=False)
class Plan:
    """What each line holds, and what scores it."""

    columns: tuple[str, ...]
    bundle: Bundle
    stream: MinuteStream


def plan(kind: str, fs: float | None, columns: str | None, model: str | None) -> Plan:
    """Check the options against each other, and load the model."""
    names = tuple(name.strip().lower() for name in columns.split(",")) if columns else None
    bundle = load_bundle(model) if model else _best_bundle(names or ())
    names = names or (("rr",) if kind == "rr" else _model_columns(bundle))
    used = [name for name in names if name != LEFT_OUT]
    allowed = ("rr",) if kind == "rr" else get_args(ChannelName)
    if kind not in used or len(set(used)) < len(used) or not set(used) <= set(allowed):
        raise InputError(
            f"--columns {columns}: must name {kind}, and each column once, "
            f"out of {', '.join(allowed)} and {LEFT_OUT}"
        )
    if kind == "rr":
        return Plan(names, bundle, IntervalStream(bundle))
    if fs is None:
        raise InputError("give the sampling rate with --fs HZ, or --kind rr for intervals")
    if not MIN_ECG_RATE_HZ <= fs <= MAX_RATE_HZ:
        raise InputError(f"--fs {fs:g}: must be from {MIN_ECG_RATE_HZ} to {MAX_RATE_HZ} Hz")
    return Plan(names, bundle, SampleStream(bundle, fs, used))


def minutes_of(events: Iterable[sources.Event], parser: LineParser, plan: Plan) -> Iterator[Minute]:
    """Each minute as soon as it is decided, and the rest when the events end."""
    used = [index for index, name in enumerate(plan.columns) if name != LEFT_OUT]
    for event in events:
        if isinstance(event, sources.Gap):
            parser.drop_unfinished()
            yield from plan.stream.skip(event.seconds)
        else:
            yield from plan.stream.push(parser.feed(event)[:, used])
    yield from plan.stream.finish()


def run(plan: Plan, device: str | None, baud: int, log_path: Path | None) -> None:
    """Print minutes until the input ends or the process is asked to stop."""
    source = device or "standard input"
    parser = LineParser(source, len(plan.columns), _say)
    with ExitStack() as stack:
        log_file = stack.enter_context(log.open_log(log_path)) if log_path else None
        if device:
            events = sources.read_port(sources.open_port(device, baud), _say)
        else:
            events = sources.read_descriptor(sys.stdin.fileno())
        stop = stack.enter_context(_stop_on_signal())
        if device or sys.stderr.isatty():
            delay = "{} min {} s".format(*divmod(plan.stream.delay_s, 60))
            _say(f"{source}: {plan.bundle.name} decides each minute {delay} after it ends")

        events = sources.in_background(events, stop)
        events = chain([next((event for event in events if isinstance(event, bytes)), b"")], events)
        started = datetime.now().astimezone()
        for minute in minutes_of(events, parser, plan):
            if log_file:
                log.append(log_file, minute, started)
            print(json.dumps(minute.to_dict()), flush=True)
            for warning in plan.stream.take_warnings():
                _say(f"warning: {source}, {warning}")

    if plan.stream.duration_s < 60 and not stop.is_set():
        raise InputError(f"{source}: under a minute of signal ({int(plan.stream.duration_s)} s)")
    if parser.garbled:
        _say(f"{source}: {parser.garbled} of {parser.rows} lines could not be read")


def _best_bundle(columns: Iterable[str]) -> Bundle:
    """The shipped model for these sensors that has helped on the most unseen nights, if any has."""
    richer = [
        bundle
        for bundle in shipped_bundles()
        if bundle.manifest.helps_unseen and set(selection.sensors_of(bundle)) & set(columns)
    ]
    best = max(richer, key=lambda bundle: bundle.unseen_nights, default=None)
    return best or load_bundle(DEFAULT_BUNDLE)


def _model_columns(bundle: Bundle) -> tuple[str, ...]:
    settings = bundle.manifest.features
    if isinstance(settings, features.RawWindows):
        return "ecg", *(name for name in settings.channels if name != "ecg")
    return "ecg", *selection.sensors_of(bundle)


@contextmanager
def _stop_on_signal() -> Iterator[threading.Event]:
    """Turn Ctrl-C and `systemctl stop` into an end of input."""
    stop = threading.Event()
    numbers = (signal.SIGINT, signal.SIGTERM)
    previous = [signal.signal(number, lambda *_: stop.set()) for number in numbers]
    try:
        yield stop
    finally:
        for number, handler in zip(numbers, previous, strict=True):
            signal.signal(number, handler)


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
