"""`stream --ble` through bleak's own client and scanner, with a simulated radio behind them."""

import asyncio
import json
import os
import signal
import sys
from types import SimpleNamespace

import bleak
import numpy as np
import pytest
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData, BaseBleakScanner
from bumble.profiles.heart_rate_service import HeartRateService
from typer.testing import CliRunner

from apnea_tf import InputError, Recording, score
from apnea_tf.cli import app
from apnea_tf.datasets.simulate import simulate_night
from apnea_tf.scoring.streaming import bluetooth
from apnea_tf.signals.beats import beat_times

HEART_RATE = bleak.uuids.normalize_uuid_16(0x180D)
MINE, OTHER = (
    BLEDevice("A0:00:00:00:00:01", "Strap 1", 0),
    BLEDevice("A0:00:00:00:00:02", "Strap 2", 0),
)
LAMP = BLEDevice("A0:00:00:00:00:03", "Lamp", 0)
AWAY, HUNG, REFUSING = "away", "hung", "refusing"


class Radio:
    """Plays `script`, which gives each second a packet or a fault. Its clock runs as it plays."""

    def __init__(self):
        self.script, self.second, self.looks, self.connections = [], 0, 0, []
        self.advertising, self.held, self.connected = [OTHER, LAMP, MINE], [], False

    def passes(self, fault):
        start = self.second
        while self.script[self.second : self.second + 1] == [fault]:
            self.second += 1
        return self.second > start

    def scanner(radio):
        class Scanner(BaseBleakScanner):
            def __init__(self, callback, services, *_, **__):
                super().__init__(callback, services)

            async def start(self):
                away = radio.passes(AWAY)
                for device in radio.advertising:
                    if not (away and device is MINE):
                        services = [] if device is LAMP else [HEART_RATE]
                        data = AdvertisementData(device.name, {}, {}, services, None, -60, ())
                        self.seen_devices[device.address] = device, data
                        asyncio.get_running_loop().call_soon(
                            self.call_detection_callbacks, device, data
                        )

            async def stop(self):
                pass

        return Scanner

    def client(radio):
        class Client:
            is_connected = True

            def __init__(self, device, disconnected_callback, **_):
                self.device, self.dropped = device, disconnected_callback
                known = {} if device is LAMP else {bleak.uuids.normalize_uuid_16(0x2A37): "it"}
                self.services = SimpleNamespace(get_characteristic=known.get)

            async def connect(self, pair):
                if radio.passes(REFUSING):
                    raise TimeoutError
                radio.connected = True
                radio.connections.append(self.device)

            async def disconnect(self):
                radio.connected = False

            async def start_notify(self, characteristic, callback, **_):
                self.playing = asyncio.create_task(self.play(callback))

            async def play(self, callback):
                for item in radio.script[radio.second :]:
                    if not isinstance(item, bytes):
                        return None if radio.passes(HUNG) else self.dropped()
                    callback(bytearray(item))
                    radio.second += 1
                bluetooth._SILENT_S = 600  # The link stays up while the last minutes are scored.
                os.kill(os.getpid(), signal.SIGINT)

        return Client

    async def get(self, **_):
        return self

    async def get_connected_devices(self, services):
        self.looks += 1
        assert self.looks < 20, f"stuck at second {self.second}"
        return list(self.held)


@pytest.fixture
def radio(monkeypatch):
    radio = Radio()
    backends = {"scanner": radio.scanner(), "client": radio.client(), "adapter": radio}
    for part, backend in backends.items():
        monkeypatch.setattr(bleak, f"get_platform_{part}_backend_type", lambda b=backend: (b, ""))
    for name, seconds in {"_SCAN_S": 0.02, "_RETRY_S": 0, "_SILENT_S": 0.1}.items():
        monkeypatch.setattr(bluetooth, name, seconds)
    monkeypatch.setattr(bluetooth, "elapsed_s", lambda: radio.second)
    return radio


def stream(*options):
    return CliRunner().invoke(app, ["stream", *map(str, options)], catch_exceptions=False)


def packet(intervals_s, contact=True):
    return bytes(HeartRateService.HeartRateMeasurement(60, contact, None, list(intervals_s)))


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_a_night_with_a_strap_that_drops_out(radio, tmp_path):
    beats_s = np.round(1024 * beat_times(simulate_night(1, 70, wanted=["ecg"]))) / 1024
    intervals_s, second = np.diff(beats_s, prepend=0), np.ceil(beats_s)
    radio.script = [packet(intervals_s[second == s]) for s in range(70 * 60 + 1)]
    radio.script[120:240] = [packet([0.4], contact=False)] * 120
    radio.script[360:540] = [AWAY] * 120 + [REFUSING] * 60
    radio.script[660:720] = [HUNG] * 60
    radio.script[810] = b"\x10"

    result = stream("--ble", "strap 1", "--log", tmp_path / "log.jsonl")
    minutes = [json.loads(line) for line in result.stdout.splitlines()]
    assert [i for i, minute in enumerate(minutes) if minute["label"] == "?"] == [2, 3, 6, 7, 8, 11]
    assert len(minutes) >= 69 and len((tmp_path / "log.jsonl").read_text().splitlines()) == len(
        minutes
    )
    unbroken = score(Recording("night", 70 * 60, beat_times_s=beats_s)).probabilities[30:65]
    assert np.ptp(unbroken) > 0.5
    assert np.abs([minute["probability"] for minute in minutes[30:65]] - unbroken).mean() < 0.02

    assert radio.connections == [MINE] * 3 and not radio.connected
    for words, count in {"out of range": 2, "strap is back": 2, "skin contact": 2}.items():
        assert result.stderr.count(words) == count, result.stderr
    assert "strap 1: no contact" in result.stderr and "strap 1: heart rate" in result.stderr
    assert "1 of 3961 packets could not be read" in result.stderr


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_a_strap_that_a_killed_run_left_connected_is_found_by_address(radio):
    radio.advertising, radio.held, radio.script = [OTHER], [MINE], [packet([1])] * 70
    assert len(stream("--ble", MINE.address.lower()).stdout.splitlines()) == 1
    assert radio.connections == [MINE]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["polar"], r"not found. Straps in range: Strap 2 \(A0.*Strap 1 "),
        (["strap"], "fits Strap 2 .*Strap 1 .*give an address"),
        (["lamp"], "Lamp .* has no Heart Rate Service"),
        ([" "], "give the strap's address"),
        (["strap 1", "--fs", 100], "takes no"),
    ],
)
def test_refusals(radio, options, cause):
    with pytest.raises(InputError, match=cause):
        stream("--ble", *options)


@pytest.mark.parametrize(
    ("switch", "advice"),
    [
        ("wlan 0 1", "check that it is switched on"),
        ("bluetooth 0 0", "check that it is switched on"),
        ("bluetooth 0 1", "it is blocked: run `sudo rfkill unblock bluetooth`"),
        ("bluetooth 1 1", "rfkill shows that a hardware switch"),
    ],
)
def test_a_radio_that_is_off_or_blocked(radio, tmp_path, monkeypatch, switch, advice):
    monkeypatch.setattr(bluetooth, "_RFKILL", tmp_path)
    (tmp_path / "rfkill0").mkdir()
    for name, value in zip(("type", "hard", "soft"), switch.split(), strict=True):
        (tmp_path / "rfkill0" / name).write_text(value + "\n")

    async def get(**_):
        reason = bleak.exc.BleakBluetoothNotAvailableReason.POWERED_OFF
        raise bleak.exc.BleakBluetoothNotAvailableError("No powered adapters.", reason)

    radio.get = get
    with pytest.raises(InputError, match=rf"not available \(No powered adapters.\); {advice}"):
        stream("--ble", "strap 1")


def test_an_install_without_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "bleak", None)
    monkeypatch.delitem(sys.modules, bluetooth.__name__)
    with pytest.raises(InputError, match="`ble` extra"):
        stream("--ble", "strap 1")
