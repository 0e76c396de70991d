"""Labelled cohorts of nights behind one interface."""

import logging
import re
from pathlib import Path

from apnea_tf.datasets import apnea_ecg, download, hugcdn, manifest, simulate, ucddb
from apnea_tf.datasets.apnea_ecg import unseen_withheld
from apnea_tf.datasets.records import Record
from apnea_tf.errors import InputError, MissingInputError

__all__ = [
    "COHORTS",
    "Record",
    "awaits_download",
    "cohort_credit",
    "open_cohort",
    "unseen_withheld",
]

_PUBLIC = {module.NAME: module for module in (apnea_ecg, ucddb, hugcdn)}
COHORTS = (*_PUBLIC, simulate.NAME)


def open_cohort(name: str, root: Path | None = None) -> list[Record]:
    """List the nights of a cohort.

    Args:
        name: One of `COHORTS`, or a folder with a manifest: in `root`, or else as a path.
        root: The folder that holds a folder for each cohort. By default it is the user's cache,
            and a PhysioNet database that is not there is downloaded.

    Raises:
        MissingInputError: The cohort is not there.
        InputError: It is there, but a file is missing or cannot be used.
    """
    if folder := _own_folder(name, root):
        return manifest.find_records(folder)
    if name == simulate.NAME:
        return simulate.simulated_cohort()
    if name not in _PUBLIC:
        raise InputError(
            f"{name}: not one of {', '.join(COHORTS)}, and there is no "
            f"{(root or Path()) / name / manifest.MANIFEST}"
        )
    if root is None and awaits_download(name):
        download.download(name)
    root = root or download.default_root()
    for folder in _folders(name, root):
        if records := _PUBLIC[name].find_records(folder.absolute()):
            _warn_if_partial(folder, records)
            return records
    state = f"{root / name}: {'holds no records' if (root / name).is_dir() else 'no such folder'}"
    if name not in download.DATABASES:
        raise MissingInputError(f"{state}; get it from doi:{hugcdn.DOI} and unpack it in {root}")
    raise MissingInputError(
        f"{state}; give DATA=dir (--data dir) the folder that holds {name}/, "
        f"or run `apnea-tf download {name} --data {root}`"
    )


def awaits_download(name: str) -> bool:
    """Whether opening this cohort without a root would fetch it."""
    return name in download.DATABASES and not download.is_complete(name, download.default_root())


def cohort_credit(name: str, root: Path | None = None) -> str:
    """Who made and labelled a cohort. It takes the arguments of `open_cohort`."""
    if folder := _own_folder(name, root):
        return manifest.read_manifest(folder).credit or folder.resolve().name
    if name == simulate.NAME:
        return simulate.CREDIT
    return _PUBLIC[name].CREDIT if name in _PUBLIC else Path(name).name


def _folders(name: str, root: Path) -> list[Path]:
    """Where a cohort may be, however its archive was unpacked.

    HuGCDN's has its name in capitals, and an unpacker may wrap it in a folder of the same name.
    PhysioNet's own instructions for wget leave a folder for the version.
    """
    names = {name, "1.0.0"}

    def inside(parent: Path) -> list[Path]:
        return sorted(p for p in parent.glob("*") if p.name.lower() in names and p.is_dir())

    outer = [folder for folder in inside(root) if folder.name != "1.0.0"]
    outer.sort(key=lambda folder: folder.name != name)
    return [found for folder in outer for found in (folder, *inside(folder))]


def _own_folder(name: str, root: Path | None) -> Path | None:
    folders = [root / name] if root else []
    if name not in COHORTS:
        folders.append(Path(name))
    return next((folder for folder in folders if (folder / manifest.MANIFEST).is_file()), None)


def _warn_if_partial(folder: Path, records: list[Record]) -> None:
    """A subset is allowed, but an interrupted download must not pass for the database."""
    if not (index := folder / "RECORDS").is_file():
        return
    listed = set(re.findall(r"^([abcx]\d\d|ucddb\d{3})\b", index.read_text("latin-1"), re.M))
    if absent := listed - {record.name for record in records}:
        logging.getLogger(__name__).warning(
            "%s: %d of the database's %d nights are not here, so results are of a subset",
            folder,
            len(absent),
            len(listed),
        )
