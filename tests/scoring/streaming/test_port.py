import json
import os
import re
import subprocess
import sys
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


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_the_service_as_shipped_reads_the_serial_sketch(tmp_path, request):
    unit = (request.config.rootpath / "export/raspberry_pi/apnea-tf.service").read_text()
    board, command = Board(tmp_path / "tty"), re.search(r"ExecStart=\S+ (.*)", unit)[1]
    for name, value in {
        "${PORT}": board.path,
        "${BAUD}": re.search(r"BAUD=(\d+)", unit)[1],
        "$OPTIONS": re.search(r'"OPTIONS=(.*)"', unit)[1],
        "%S": tmp_path,
    }.items():
        command = command.replace(name, str(value))
    ecg = 512 + 200 * simulate_night(3, 4, wanted=["ecg"]).channels["ecg"].samples
    lines = [f"{count},{value:.0f}\r\n".encode() for count, value in enumerate(ecg, 1)]
    lines[:800] = [b"%d,nan\r\n" % count for count in range(1, 801)]  # The leads are off.
    lines[0] = b"an\r\n"  # The port was opened in mid-line.
    del lines[6000:12_000]

    command = [sys.executable, "-m", "apnea_tf", *command.split()]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        try:
            assert b"decides each minute" in process.stderr.readline()
            board.send(b"".join(lines[:800]))
            assert process.stderr.readline().endswith(b"tty: no contact\n")
            board.send(b"".join(lines[800:]))
            assert re.search(rb"tty: heart rate \d\d bpm", process.stderr.readline())
            assert b"silent" in process.stderr.readline()
        finally:
            process.terminate()
        assert b"6000 of " in process.stderr.read()
    board.unplug()
    logged = (tmp_path / "apnea-tf" / "minutes.jsonl").read_text().splitlines()
    assert [json.loads(line)["label"] == "?" for line in logged[:4]] == [False, True, False, False]


BOOT_MESSAGE = (
    b"ets Jul 29 2019 12:21:46\r\n\r\nrst:0x1 (POWERON_RESET),boot:0x13\r\n"
    b"configsip: 0, SPIWP:0xee\r\nmode:DIO, clock div:1\r\nload:0x3fff0030,len:1344\r\n"
    b"load:0x40078000,len:13864\r\nentry 0x400805f0\r\n"
)


@pytest.mark.parametrize(
    ("first", "line", "fs", "columns"),
    [
        (b"", b"!\r\n", 100, None),
        (b"", b"nan\n", 50, None),
        (b"", b"nan\n", 1, "spo2"),
        (BOOT_MESSAGE, b"COUNT,nan\r\n", 100, None),
    ],
)
def test_no_contact_shows_within_10_s_however_a_board_begins(
    first, line, fs, columns, monkeypatch, capsys
):
    said = []

    def board(*_):
        yield first
        for count in range(10 * fs):
            yield line.replace(b"COUNT", b"%d" % count)
        said.append(capsys.readouterr().err)

    monkeypatch.setattr(sources, "open_port", lambda *_: None)
    monkeypatch.setattr(sources, "read_port", board)
    monkeypatch.setattr(sources, "in_background", lambda events, stop: events)
    with pytest.raises(InputError, match="under a minute"):
        session.run(session.plan("ecg", fs, columns, None), "tty", 115200, None)
    assert said[0].endswith("tty: no contact\n")


def test_an_absent_port_is_refused(tmp_path):
    with pytest.raises(InputError, match="tty: cannot open"):
        sources.open_port(str(tmp_path / "tty"), 115200)
