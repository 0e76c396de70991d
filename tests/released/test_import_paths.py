"""Programs written against a release still import.

Each release's `names.txt` lists what its modules defined. Such a name may be deleted, but while it
exists anywhere in the package it must import from its old module. `offered.txt` lists what the
docs, the experiment files and `__all__` offered. Those may not be deleted.
"""

import runpy
from collections import defaultdict
from importlib import import_module
from pathlib import Path

import pytest

import apnea_tf

HERE = Path(__file__).parent
TODAY = runpy.run_path(HERE / "names.py")["defined_names"](Path(apnea_tf.__file__).parent)

NAMESAKES = {
    "apnea_tf.readers.text.table.Values": {
        "apnea_tf.reports.night.charts",
        "apnea_tf.reports.night.heart",
    },
    "apnea_tf.scoring.selection.Choice": {"apnea_tf.cli.train"},
    "apnea_tf.scoring.selection.sensors_of": {"apnea_tf.readers.joining"},
}
"""Released names that were deleted, and the modules that use the word for something else."""


def listed(*files):
    names = defaultdict(set)
    for file in files:
        for module, *own in map(str.split, file.read_text().splitlines()):
            names[module].update(own)
    return names


def homes(module, name):
    """The modules that define a released name today."""
    found = {home for home, names in TODAY.items() if name in names}
    return found - NAMESAKES.get(f"{module}.{name}", set())


def imports(module, name):
    try:
        return hasattr(import_module(module), name)
    except ModuleNotFoundError:
        return False


RELEASED = listed(*HERE.glob("*/names.txt"))
OFFERED = listed(HERE / "offered.txt")


@pytest.mark.parametrize("module", sorted(RELEASED))
def test_a_name_that_moved_imports_from_where_it_was(module):
    moved = {name: homes(module, name) for name in RELEASED[module] - {*TODAY.get(module, ())}}
    lost = {name: now for name, now in moved.items() if now and not imports(module, name)}
    assert not lost, "Add its home to moved.py, or to NAMESAKES if that is another thing"


@pytest.mark.parametrize("module", sorted(OFFERED))
def test_a_name_that_was_offered_still_imports(module):
    names = OFFERED[module] - {*TODAY.get(module, ())}
    assert [name for name in names if not imports(module, name)] == []


def test_an_old_path_gives_the_very_object_and_no_made_up_name():
    from apnea_tf.readers.formats import read_recording

    assert read_recording is apnea_tf.read_recording
    assert not imports("apnea_tf.readers.text.intervals", "never_released")
