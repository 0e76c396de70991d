import os
import threading

import pytest

from apnea_tf import InputError
from apnea_tf.datasets.simulate import simulate_night
from apnea_tf.scoring.streaming import session, sources
from apnea_tf.scoring.streaming.lines import LineParser


def as_text(values):
    return "".join(f"{value:.3f}\n" for value in values).encode()


class Board:
    """A pseudo-terminal behind a fixed name, as udev gives a USB serial port."""

    def __init__(self, path):
        self.path = path
        self.plug_in()

    def plug_in(self):
        self.end, port = os.openpty()
        self.path.symlink_to(os.ttyname(port))
        os.close(port)

    def unplug(self):
        self.path.unlink()
        os.close(self.end)

    def send(self, data):
        with open(self.end, "wb", closefd=False) as wire:
            wire.write(data)


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_port_that_drops_and_returns(make_bundle, tmp_path):
    ecg = simulate_night(3, 7, wanted=["ecg"]).channels["ecg"].samples
    board, said = Board(tmp_path / "tty"), []
    now_s = 0
    port = sources.open_port(str(board.path), 115200)

    def clock():  # Each wait for the unplugged board takes 40 s.
        nonlocal now_s
        now_s += 0 if board.path.is_symlink() else 40
        return now_s

    events = sources.read_port(port, said.append, clock)

    def receive(data):
        threading.Thread(target=board.send, args=(data,), daemon=True).start()
        while data:
            event = next(events)
            yield event
            data = data[len(event) :] if isinstance(event, bytes) else data

    def story():
        yield from receive(as_text(ecg[:12_000]) + b"0.1")
        board.unplug()
        yield from (next(events) for _ in range(3))
        board.plug_in()
        yield next(events)  # Open again, with nothing said yet.
        yield from receive(as_text(ecg[24_000:39_000]))

    plan = session.plan("ecg", 100, None, str(make_bundle().folder))
    minutes = list(session.minutes_of(story(), LineParser("test", 1), plan))
    port.close()
    board.unplug()
    assert [minute.reason for minute in minutes[:6]] == [None] * 2 + ["no signal"] * 2 + [None] * 2
    assert said == [f"{board.path}: gone; waiting for it", f"{board.path}: the signal is back"]


def test_an_absent_port_is_refused(tmp_path):
    with pytest.raises(InputError, match="tty: cannot open"):
        sources.open_port(str(tmp_path / "tty"), 115200)
