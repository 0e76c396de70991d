"""Programs written against a release still import."""

from importlib import import_module

import pytest

from apnea_tf.moved import HOMES

DOCUMENTED = """
    apnea_tf:Channel,InputError,Recording,__version__,detect_beats,read_recording,score
    apnea_tf.datasets:open_cohort
    apnea_tf.edge.compress:compress
    apnea_tf.edge.recipe:Recipe,load_recipes
    apnea_tf.edge.schedule:export_all
    apnea_tf.evaluation.explanations:grad_cam,integrated_gradients
    apnea_tf.features:BeatSeries,compute
    apnea_tf.features.beat_series:POINTS_PER_MINUTE,SWING
    apnea_tf.features.cache:prepare
    apnea_tf.models.beat_tcn:beat_tcn
    apnea_tf.readers.limits:MAX_DAYS,MIN_ECG_RATE_HZ
    apnea_tf.reports.night_files:FORMATS
    apnea_tf.training.crops:CropSettings,crop_batches
    apnea_tf.training.data:FoldData,fold_data
    apnea_tf.training.experiment:Recipe,load_experiments
    apnea_tf.training.runs:find_run,load_run
    apnea_tf.training.schedule:Options,train
"""


@pytest.mark.parametrize("line", DOCUMENTED.split())
def test_a_released_name_still_imports(line):
    module, names = line.split(":")
    assert [name for name in names.split(",") if not hasattr(import_module(module), name)] == []


@pytest.mark.parametrize("old", HOMES)
def test_a_moved_module_gives_the_very_objects_of_its_new_home(old):
    released, home = import_module(f"apnea_tf.{old}"), import_module(f"apnea_tf.{HOMES[old][0]}")
    own = {k: v for k, v in vars(home).items() if getattr(v, "__module__", "") == home.__name__}
    assert own
    assert all(getattr(released, name) is value for name, value in own.items())
    assert not hasattr(released, "never_released")
