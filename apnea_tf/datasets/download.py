"""Fetches the PhysioNet databases. A file appears under its name only once it is verified."""

import logging
import os
import re
import shutil
import tempfile
import threading
import time
import zipfile
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from pathlib import Path

from apnea_tf.atomic import atomic_file, atomic_folder
from apnea_tf.datasets import apnea_ecg, hugcdn
from apnea_tf.datasets.database import databases, on_physionet
from apnea_tf.errors import InputError, MissingInputError
from apnea_tf.locations import cache_root

PHYSIONET = "https://physionet.org/files"
BASE_URL_VARIABLE = "APNEA_TF_BASE_URL"
CHECKSUMS = "SHA256SUMS.txt"
RETRY_WAITS_S = (1.0, 3.0, 9.0)

DATABASES = {name: served.files for name, served in on_physionet().items()}
_CHALLENGE = "challenge-2000"
_CONNECTIONS = 4
_TIMEOUT_S = (10, 60)  # to connect, and between bytes
_PASSING_STATUSES = (408, 429)


class _RefusedError(MissingInputError):
    """The server answered, and will not give the file."""


def default_root() -> Path:
    """Where datasets are kept when the user names no folder."""
    return cache_root() / "datasets"


def is_complete(name: str, root: str | Path) -> bool:
    """Whether an earlier download ran to its end. It asks no server and reads no recording."""
    folder = Path(root, name)
    listed = _listed(folder / CHECKSUMS, DATABASES[name])
    answers = [apnea_ecg.ANSWERS] if _needs_answers(name, listed) else []
    return bool(listed) and all((folder / file).is_file() for file in (*listed, *answers))


def download(name: str, root: str | Path | None = None, base_url: str | None = None) -> Path:
    """Fetch whatever `root/name` lacks or holds damaged, and return that folder."""
    if name not in DATABASES:
        own = f"get it from {databases()[name].where_to_get}, or " if name in databases() else ""
        raise InputError(f"cannot download {name!r}: {own}choose {' or '.join(DATABASES)}")
    base_url = (base_url or os.environ.get(BASE_URL_VARIABLE) or PHYSIONET).rstrip("/")
    if not re.match(r"https?://[^/]", base_url):
        raise InputError(f"{base_url}: the address must start with http:// or https://")
    folder = Path(root or default_root(), name)
    url = f"{base_url}/{name}/{on_physionet()[name].version}"

    if not (listed := _listed(folder / CHECKSUMS, DATABASES[name])):
        with atomic_file(folder / CHECKSUMS) as scratch:
            # One quick retry only: being offline is the usual reason for failing here.
            _fetch(f"{url}/{CHECKSUMS}", scratch, waits_s=RETRY_WAITS_S[:1])
            if not (listed := _listed(scratch, DATABASES[name])):
                raise _failure(f"{url}/{CHECKSUMS}", "it is not a list of the database's checksums")

    stopped = threading.Event()
    with _progress(name, len(listed)) as report, ThreadPoolExecutor(_CONNECTIONS) as pool:

        def received(count: int) -> None:
            if stopped.is_set():
                raise CancelledError
            report(0, count)

        jobs = [
            pool.submit(_fetch, f"{url}/{file}", folder / file, digest, received, RETRY_WAITS_S)
            for file, digest in sorted(listed.items())
        ]
        try:
            for job in as_completed(jobs):
                job.result()
                report(1, 0)
        finally:
            stopped.set()
            pool.shutdown(cancel_futures=True)
    if _needs_answers(name, listed):
        _fetch_answers(f"{base_url}/{_CHALLENGE}/1.0.0", folder, _withheld(listed))
    return folder


def add_hugcdn(source: str | Path | None, root: str | Path | None = None) -> Path:
    """Copy HuGCDN2014-OXI, from its zip file or a folder, to where the downloads are."""
    if source is None:
        raise InputError(
            f"{hugcdn.NAME} cannot be fetched: get it from doi:{hugcdn.DOI} and give it with --from"
        )
    source = Path(source)
    if not (source.is_dir() or zipfile.is_zipfile(source)):
        raise InputError(f"{source}: neither a folder nor a zip file; unpack any other archive")
    folder = Path(root or default_root(), hugcdn.NAME)
    with tempfile.TemporaryDirectory() as unpacked:
        if source.is_file():
            try:
                shutil.unpack_archive(source, unpacked, "zip")
            except (zipfile.BadZipFile, zlib.error) as error:
                raise InputError(f"{source}: the zip file is damaged ({error})") from None
        top = Path(unpacked) if source.is_file() else source
        places = (intervals.parent for intervals in sorted(top.glob("**/RR")))
        if not (found := next((place for place in places if hugcdn.find_records(place)), None)):
            raise InputError(
                f"{source}: there are no RR/ and LABELS/ folders of MATLAB files in it"
            )
        if folder.exists() and any(folder.iterdir()):
            raise InputError(f"{folder}: is there already; remove it to replace it")
        with atomic_folder(folder) as scratch:
            for part in ("RR", "LABELS", "SAT"):
                if (found / part).is_dir():
                    shutil.copytree(found / part, scratch / part)
    return folder


def _listed(checksums: Path, pattern: str) -> dict[str, str]:
    """The SHA-256 of each file in a checksum list whose name fits the pattern."""
    text = checksums.read_text(encoding="latin-1") if checksums.is_file() else ""
    rows = re.findall(r"^([0-9a-f]{64}) [ *]?(\S+)$", text, re.MULTILINE)
    return {file: digest for digest, file in rows if re.fullmatch(pattern, file)}


def _withheld(listed: dict[str, str]) -> list[str]:
    return [file.removesuffix(".hea") for file in listed if re.fullmatch(r"x\d\d\.hea", file)]


def _needs_answers(name: str, listed: dict[str, str]) -> bool:
    unlabelled = (f"{record}.apn" not in listed for record in _withheld(listed))
    return name == apnea_ecg.NAME and any(unlabelled)


def _fetch_answers(url: str, folder: Path, records: list[str]) -> None:
    """The withheld labels, which are published with the challenge and not with the database."""

    def sound(path: Path) -> bool:
        try:
            return all(len(apnea_ecg.read_answers(path, record)) for record in records)
        except (InputError, FileNotFoundError):
            return False

    answers = apnea_ecg.ANSWERS
    if sound(folder / answers):
        return
    with atomic_file(folder / answers) as scratch:
        try:
            _fetch(f"{url}/{CHECKSUMS}", scratch, waits_s=RETRY_WAITS_S)
            digest = _listed(scratch, answers).get(answers)
        except _RefusedError:
            digest = None
        scratch.unlink(missing_ok=True)
        _fetch(f"{url}/{answers}", scratch, digest, waits_s=RETRY_WAITS_S)
        if not sound(scratch):
            raise _failure(f"{url}/{answers}", "it does not hold every withheld record's labels")


def _fetch(
    url: str,
    path: Path,
    sha256: str | None = None,
    received: Callable[[int], None] = lambda _: None,
    waits_s: tuple[float, ...] = (),
) -> None:
    """Download to `path`, unless it is there with this checksum. Try again after each wait."""
    import pooch
    import requests

    def transfer(url: str, scratch: str, _: object) -> None:
        received(0)
        with requests.get(url, stream=True, timeout=_TIMEOUT_S) as response:
            response.raise_for_status()
            with Path(scratch).open("wb") as file:
                for chunk in response.iter_content(1 << 16):
                    received(file.write(chunk))

    pooch.get_logger().setLevel(logging.WARNING)
    for wait_s in (*waits_s, None):
        try:
            pooch.retrieve(url, sha256, path.name, path.parent, downloader=transfer)
        except requests.HTTPError as error:
            status = 500 if error.response is None else error.response.status_code
            cause = f"the server answered {status}"
            if status < 500 and status not in _PASSING_STATUSES:
                raise _failure(url, cause, _RefusedError) from None
        except requests.exceptions.SSLError:
            cause = "no secure connection could be made"
        except requests.RequestException:
            cause = "there is no connection, or it broke off"
        except ValueError:
            cause = f"its checksum is not the one in {CHECKSUMS}"
        else:
            return
        if wait_s is not None:
            time.sleep(wait_s)
    raise _failure(url, cause)


def _failure(url: str, cause: str, kind: type[InputError] = MissingInputError) -> InputError:
    return kind(
        f"cannot download {url}: {cause}. Run it again to go on, "
        "or name a folder that holds a copy with DATA=dir (--data dir)"
    )


@contextmanager
def _progress(name: str, files: int) -> Iterator[Callable[[int, int], None]]:
    """Yield a function that takes newly finished files and newly received bytes."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    console = Console(stderr=True)
    columns = name, BarColumn(), MofNCompleteColumn(), "files, {task.fields[mb]:.0f} MB fetched"
    bar = Progress(
        *columns, TimeRemainingColumn(), console=console, disable=not console.is_terminal
    )
    task, lock = bar.add_task(name, total=files, mb=0.0), threading.Lock()

    def report(finished: int, received: int) -> None:
        with lock:
            state = bar.tasks[0]
            bar.update(task, advance=finished, mb=state.fields["mb"] + received / 1e6)
            done, mb = int(state.completed), state.fields["mb"]
        if finished and not console.is_terminal and done * 10 // files > (done - 1) * 10 // files:
            console.print(f"{name}: {done}/{files} files, {mb:.0f} MB fetched", highlight=False)

    if console.is_terminal:
        with bar:
            yield report
    else:
        yield report
