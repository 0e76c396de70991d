"""One run of `apnea-tf stream`, from its plan to its last minute."""

import json
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, replace
from itertools import chain, islice
from pathlib import Path
from typing import TypeVar

from apnea_tf.errors import InputError
from apnea_tf.scoring.night import Minute
from apnea_tf.scoring.streaming import log, sources
from apnea_tf.scoring.streaming.clock import RunClock
from apnea_tf.scoring.streaming.lines import LineParser, begins_with_count, has_settled
from apnea_tf.scoring.streaming.numbering import LineNumbers
from apnea_tf.scoring.streaming.options import COUNT, LEFT_OUT, Plan, plan
from apnea_tf.scoring.streaming.status import Status
from apnea_tf.scoring.streaming.strap import Strap
from apnea_tf.signals.events import Event

__all__ = ["LEFT_OUT", "Plan", "minutes_of", "plan", "run", "run_strap"]

_MOST_LOST_S = 3600  # A count that jumps further has started afresh.
_PEEKED_BYTES = 4096
_Item = TypeVar("_Item")


def minutes_of(
    events: Iterable[sources.Event], parser: LineParser, plan: Plan, status: Status | None = None
) -> Iterator[Minute]:
    """Each minute as soon as it is decided, and the rest when the events end."""
    used = [plan.columns.index(name) for name in plan.signals]
    for event in events:
        if isinstance(event, sources.Gap):
            parser.drop_unfinished()
            if status:
                status.skip(event.seconds)
            yield from plan.stream.skip(event.seconds)
        else:
            rows = parser.feed(event)[:, used] if isinstance(event, bytes) else [event]
            if status:
                status.push(rows)
            yield from plan.stream.push(rows)
    yield from plan.stream.finish()


def run(plan: Plan, device: str | None, baud: int, log_path: Path | None) -> None:
    """Print the minutes of a serial port, or else standard input, until it ends or is stopped."""
    source, numbers = device or "standard input", None
    with _printer(plan, source, log_path) as (stop, print_minutes):
        if device:
            events = sources.read_port(sources.open_port(device, baud), _say)
        else:
            events = sources.read_descriptor(sys.stdin.fileno())
        if device or sys.stderr.isatty():
            _say_delay(plan, source)
        events = _wait_for(lambda e: isinstance(e, bytes), sources.in_background(events, stop))
        clock = RunClock()
        if COUNT not in plan.columns:
            events, ahead = _peek(events)
            if begins_with_count(ahead, len(plan.columns) + 1):
                plan = replace(plan, columns=(COUNT, *plan.columns))
        if COUNT in plan.columns:
            most_lost = round(_MOST_LOST_S * plan.lines_per_s)
            numbers = LineNumbers(source, plan.columns.index(COUNT), most_lost)
        parser = LineParser(source, len(plan.columns), _say, numbers)
        status = Status(source, plan.signals, plan.lines_per_s, _say)
        print_minutes(minutes_of(events, parser, plan, status), clock)
    # Where lines are numbered, one that cannot be read is also one that is missing.
    if lost := max(parser.garbled, numbers.missing if numbers else 0):
        cause = "were missing or could not be read" if numbers else "could not be read"
        _say(f"{source}: {lost} of {parser.rows} lines {cause}")


def run_strap(plan: Plan, wanted: str, log_path: Path | None) -> None:
    """Print the minutes of the Bluetooth strap with this name or address, until stopped."""
    from apnea_tf.scoring.streaming.bluetooth import listen

    strap = Strap(wanted, _say)
    with (
        _printer(plan, wanted, log_path) as (stop, print_minutes),
        listen(wanted, _say, stop) as arrivals,
    ):
        arrivals = _wait_for(lambda arrival: arrival.packet is not None, arrivals)
        if not stop.is_set():
            _say_delay(plan, wanted)
        arrivals = Status(wanted, plan.signals, plan.lines_per_s, _say).watch(arrivals)
        print_minutes(minutes_of(strap.events(arrivals), LineParser(wanted, 1), plan), RunClock())
    if strap.garbled:
        _say(f"{wanted}: {strap.garbled} of {strap.packets} packets could not be read")


@contextmanager
def _printer(
    plan: Plan, source: str, log_path: Path | None
) -> Iterator[tuple[threading.Event, Callable[[Iterable[Minute], RunClock], None]]]:
    """The event that asks for a stop, and a function that prints and logs the minutes."""

    def print_minutes(minutes: Iterable[Minute], clock: RunClock) -> None:
        waiting: deque[Event] = deque()  # Minutes that are decided together share their events.
        for minute in minutes:
            faults = plan.stream.take_faults(minute)
            beats_s, sensors = plan.stream.take_signals(minute) if plan.logged else ((), None)
            if log_file:  # First, so that a power cut loses no minute that was printed.
                more = clock.log_keys()
                more |= log.report_keys(minute, plan.bundle, beats_s, sensors, faults)
                log.append(log_file, minute, clock.started(), more)
            waiting.extend(plan.stream.take_events())
            events = []
            while waiting and waiting[0].start_s < minute.start_s + 60:
                events.append(asdict(waiting.popleft()))
            print(json.dumps(minute.to_dict() | ({"events": events} if events else {})), flush=True)
            for warning in plan.stream.take_warnings():
                _say(f"warning: {source}, {warning}")

    with ExitStack() as stack:
        log_file = stack.enter_context(log.open_log(log_path)) if log_path else None
        stop = stack.enter_context(_stop_on_signal())
        yield stop, print_minutes
    if plan.stream.duration_s < 60 and not stop.is_set():
        raise InputError(f"{source}: under a minute of signal ({int(plan.stream.duration_s)} s)")


def _wait_for(is_signal: Callable[[_Item], bool], items: Iterator[_Item]) -> Iterator[_Item]:
    """Block until the first signal, and return the items from that one on."""
    return chain(list(islice(filter(is_signal, items), 1)), items)


def _peek(events: Iterator[sources.Event]) -> tuple[Iterator[sources.Event], bytes]:
    """The same events, and their text until the lines have settled into one form."""
    taken, text = [], b""
    for event in events:
        taken.append(event)
        if not isinstance(event, bytes):
            break
        text += event.replace(b"\r", b"\n")
        if len(text) >= _PEEKED_BYTES or has_settled(text):
            break
    return chain(taken, events), text[:_PEEKED_BYTES]


def _say_delay(plan: Plan, source: str) -> None:
    delay = "{} min {} s".format(*divmod(plan.stream.delay_s, 60))
    _say(f"{source}: {plan.bundle.name} decides each minute {delay} after it ends")


@contextmanager
def _stop_on_signal() -> Iterator[threading.Event]:
    """Turn Ctrl-C, `systemctl stop` and a terminal that closes into an end of input."""
    stop = threading.Event()
    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        numbers.append(signal.SIGHUP)
    previous = [signal.signal(number, lambda *_: stop.set()) for number in numbers]
    try:
        yield stop
    finally:
        for number, handler in zip(numbers, previous, strict=True):
            signal.signal(number, handler)


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
