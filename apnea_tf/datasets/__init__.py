"""Labelled cohorts of nights behind one interface."""

import logging
import re
from pathlib import Path

from apnea_tf.datasets import download, manifest, simulate
from apnea_tf.datasets.apnea_ecg import unseen_withheld
from apnea_tf.datasets.database import Database, databases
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

COHORTS = (*databases(), simulate.NAME)


def open_cohort(name: str | Path, root: str | Path | None = None) -> list[Record]:
    """List the nights of a cohort.

    Args:
        name: One of `COHORTS`, or a folder: in `root`, or else as a path. A folder holds a
            manifest, annotated EDF+ files, or a public database under its own name.
        root: The folder that holds a folder for each cohort. By default it is the user's cache,
            and a PhysioNet database that is not there is downloaded.

    Raises:
        MissingInputError: The cohort is not there.
        InputError: It is there, but a file is missing or cannot be used.
    """
    name, root = _name_and_root(name, root)
    if folder := _own_folder(name, root):
        return manifest.find_records(folder)
    if name == simulate.NAME:
        return simulate.simulated_cohort()
    if not (database := databases().get(name)):
        if found := next(filter(Path.is_dir, [(root or Path()) / name, Path(name)]), None):
            raise InputError(
                f"{found}: has no labels. A cohort needs a {manifest.MANIFEST} that lists its "
                "nights and their labels, or EDF+ files with annotations; see docs/data.md"
            )
        if Path(name).is_file():
            raise InputError(f"{name}: is a file; give the folder that holds the cohort")
        raise InputError(f"{name}: not one of {', '.join(COHORTS)}, and there is no such folder")
    if root is None and awaits_download(name):
        download.download(name)
    root = root or download.default_root()
    for folder in _folders(database, root):
        if records := database.find_records(folder.absolute()):
            _warn_if_partial(database, folder, records)
            return records
    state = f"{root / name}: {'holds no records' if (root / name).is_dir() else 'no such folder'}"
    if not database.physionet:
        raise MissingInputError(
            f"{state}; get it from {database.where_to_get} and unpack it in {root}"
        )
    raise MissingInputError(
        f"{state}; give DATA=dir (--data dir) the folder that holds {name}/, "
        f"or run `apnea-tf download {name} --data {root}`"
    )


def awaits_download(name: str) -> bool:
    """Whether opening this cohort without a root would fetch it."""
    return name in download.DATABASES and not download.is_complete(name, download.default_root())


def cohort_credit(name: str | Path, root: str | Path | None = None) -> str:
    """Who made and labelled a cohort. It takes the arguments of `open_cohort`."""
    name, root = _name_and_root(name, root)
    if folder := _own_folder(name, root):
        return manifest.read_manifest(folder).credit or folder.resolve().name
    if name == simulate.NAME:
        return simulate.CREDIT
    return databases()[name].credit if name in databases() else Path(name).name


def _name_and_root(name: str | Path, root: str | Path | None) -> tuple[str, Path | None]:
    """The path of a public database's folder stands for its name, under the folder's parent."""
    folder = Path(name)
    is_public = str(name) not in COHORTS and folder.name.lower() in databases()
    if is_public and folder.is_dir() and not (folder / manifest.MANIFEST).is_file():
        return folder.name.lower(), folder.parent
    return str(name), None if root is None else Path(root)


def _folders(database: Database, root: Path) -> list[Path]:
    """Where a cohort may be, however its archive was unpacked.

    HuGCDN's has its name in capitals, and an unpacker may wrap it in a folder of the same name.
    PhysioNet's own instructions for wget leave a folder for the version.
    """
    name = database.name
    names = {name, database.physionet.version} if database.physionet else {name}

    def inside(parent: Path) -> list[Path]:
        return sorted(p for p in parent.glob("*") if p.name.lower() in names and p.is_dir())

    outer = [folder for folder in inside(root) if folder.name.lower() == name]
    outer.sort(key=lambda folder: folder.name != name)
    return [found for folder in outer for found in (folder, *inside(folder))]


def _own_folder(name: str, root: Path | None) -> Path | None:
    folders = [root / name] if root else []
    if name in COHORTS:
        return next((folder for folder in folders if (folder / manifest.MANIFEST).is_file()), None)
    return next(filter(manifest.holds_cohort, [*folders, Path(name)]), None)


def _warn_if_partial(database: Database, folder: Path, records: list[Record]) -> None:
    """A subset is allowed, but an interrupted download must not pass for the database."""
    if not (database.physionet and (index := folder / "RECORDS").is_file()):
        return
    listed = database.physionet.nights.keys() & re.findall(r"[\w-]+", index.read_text("latin-1"))
    if absent := listed - {record.name for record in records}:
        logging.getLogger(__name__).warning(
            "%s: %d of the database's %d nights are not here, so results are of a subset",
            folder,
            len(absent),
            len(listed),
        )
