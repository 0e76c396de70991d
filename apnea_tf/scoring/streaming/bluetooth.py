"""The link to a Bluetooth heart-rate strap, through bleak: find it, and keep coming back to it."""

import asyncio
import queue
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from apnea_tf.errors import InputError
from apnea_tf.scoring.streaming.sources import elapsed_s
from apnea_tf.scoring.streaming.strap import Arrival

try:
    from bleak import BleakAdapter, BleakClient, BleakScanner
    from bleak.backends.device import BLEDevice
    from bleak.exc import BleakCharacteristicNotFoundError, BleakError
except ImportError as error:
    raise InputError(
        "--ble needs bleak 3.1 or newer, the `ble` extra: pip install --upgrade bleak"
    ) from error

SERVICE = "0000180d-0000-1000-8000-00805f9b34fb"
MEASUREMENT = "00002a37-0000-1000-8000-00805f9b34fb"

_SCAN_S = 8.0
_SILENT_S = 30.0  # A strap sends about once a second; a link can die without a word.
_RETRY_S = 2.0
_POLL_S = 0.2
_HANG_UP_S = 5.0
_RFKILL = Path("/sys/class/rfkill")
_RADIO_ERRORS = (BleakError, OSError, EOFError)  # EOFError: D-Bus has gone


@contextmanager
def listen(
    wanted: str, say: Callable[[str], None], stop: threading.Event
) -> Iterator[Iterator[Arrival]]:
    """Arrivals from the strap with this address or part of a name, until `stop` is set.

    The radio has a thread of its own, so that packets are timed as they come.
    """
    arrived: queue.SimpleQueue[Arrival | Exception] = queue.SimpleQueue()
    leaving = threading.Event()

    async def until_leaving() -> None:
        link = asyncio.create_task(_stay_connected(wanted, arrived.put, say))
        while not leaving.is_set() and not link.done():
            await asyncio.wait([link], timeout=_POLL_S)
        link.cancel()
        try:
            with suppress(asyncio.CancelledError):
                await link
        except Exception as error:  # Raised again on the reader's thread.
            arrived.put(error)

    def arrivals() -> Iterator[Arrival]:
        while not (stop.is_set() and arrived.empty()):
            now_s = elapsed_s()  # First, so that no packet from before this time is still to come.
            try:
                item = arrived.get(timeout=_POLL_S)
            except queue.Empty:
                item = Arrival(now_s)
            if isinstance(item, Exception):
                raise item
            yield item

    radio = threading.Thread(target=asyncio.run, args=(until_leaving(),), daemon=True)
    radio.start()
    try:
        yield arrivals()
    finally:  # A strap that is left connected shows itself to no other device.
        leaving.set()
        radio.join(_HANG_UP_S)


async def _stay_connected(
    wanted: str, deliver: Callable[[Arrival], None], say: Callable[[str], None]
) -> None:
    say(f"{wanted}: looking for the strap")
    first = await _choose(wanted)
    device: BLEDevice | None = first
    lost = heard = False

    def on_packet(packet: bytes) -> None:
        nonlocal lost, heard
        deliver(Arrival(elapsed_s(), packet))
        if lost or not heard:
            say(f"{wanted}: " + ("the strap is back" if heard else f"hearing {_title(first)}"))
        lost, heard = False, True

    while True:
        cause = "out of range or off"
        try:
            # By address from here on, so that a second strap in the room is never taken for it.
            if device := device or await _find_again(first.address):
                await _receive(device, on_packet)
        except _RADIO_ERRORS as error:
            if isinstance(error, BleakCharacteristicNotFoundError) and not heard:
                raise InputError(f"{_title(first)}: has no Heart Rate Service") from error
            cause = f"no link ({_rfkill_advice() or _cause(error)})"
        if not lost:
            say(f"{wanted}: {cause}; waiting for it")
        device, lost = None, True
        await asyncio.sleep(_RETRY_S)


async def _receive(device: BLEDevice, on_packet: Callable[[bytes], None]) -> None:
    """Return when the link is lost or has fallen silent."""
    alive: asyncio.Queue[bool] = asyncio.Queue()

    def notified(_: object, data: bytearray) -> None:
        on_packet(bytes(data))
        alive.put_nowait(True)

    async with BleakClient(device, lambda _: alive.put_nowait(False), [SERVICE]) as client:
        await client.start_notify(MEASUREMENT, notified)
        with suppress(TimeoutError):
            while True:
                async with asyncio.timeout(_SILENT_S):
                    if not await alive.get():
                        return


async def _choose(wanted: str) -> BLEDevice:
    try:
        straps = await _held_by_system()
        seen = (await BleakScanner.discover(_SCAN_S, return_adv=True)).values()
    except _RADIO_ERRORS as error:
        advice = _rfkill_advice() or "check that it is switched on"
        raise InputError(
            f"--ble: Bluetooth is not available ({_cause(error)}); {advice}"
        ) from error
    straps += [device for device, advertised in seen if SERVICE in advertised.service_uuids]
    # Not every strap advertises its service, but one that does goes before a watch of its make.
    found = _matches(wanted, straps) or _matches(wanted, [device for device, _ in seen])
    if len(found) > 1:
        raise InputError(f"--ble {wanted}: fits {', '.join(map(_title, found))}; give an address")
    if not found:
        in_range = ", ".join(map(_title, straps)) or "none"
        raise InputError(
            f"--ble {wanted}: not found. Straps in range: {in_range}. "
            "A strap shows itself only while it is worn, and most only while no phone or watch "
            "is connected to it"
        )
    return found[0]


def _matches(wanted: str, devices: list[BLEDevice]) -> list[BLEDevice]:
    wanted, devices = wanted.casefold(), list({d.address: d for d in devices}.values())
    exact = [d for d in devices if wanted in (d.address.casefold(), (d.name or "").casefold())]
    return exact or [d for d in devices if wanted in (d.name or "").casefold()]


async def _find_again(address: str) -> BLEDevice | None:
    held = [device for device in await _held_by_system() if device.address == address]
    return held[0] if held else await BleakScanner.find_device_by_address(address, _SCAN_S)


async def _held_by_system() -> list[BLEDevice]:
    """Straps that the system is connected to, as after a run that was killed. No scan sees them."""
    return await (await BleakAdapter.get()).get_connected_devices([SERVICE])


def _rfkill_advice() -> str | None:
    """Raspberry Pi OS Lite comes with Bluetooth blocked, which BlueZ reports only as "off"."""
    for switch in _RFKILL.glob("rfkill*"):
        with suppress(OSError):
            kind, hard, soft = ((switch / n).read_text().strip() for n in ("type", "hard", "soft"))
            if kind == "bluetooth" and hard == "1":
                return "rfkill shows that a hardware switch blocks it"
            if kind == "bluetooth" and soft == "1":
                return "it is blocked: run `sudo rfkill unblock bluetooth`"
    return None


def _title(device: BLEDevice) -> str:
    name = "".join(filter(str.isprintable, device.name or "")) or "no name"
    return f"{name} ({device.address})"


def _cause(error: Exception) -> str:
    return next((text for text in error.args if isinstance(text, str)), type(error).__name__)
