import shutil
import subprocess
import sys
from pathlib import Path

import apnea_tf
from apnea_tf.datasets import open_cohort

NEW = """
from apnea_tf.datasets.database import Database

DATABASE = Database("mine", "Its scorers", lambda folder: [], where_to_get="example.org/mine")
"""


def test_a_database_is_one_file_and_inherits_no_other_s_facts(tmp_path):
    skipped = shutil.ignore_patterns("pretrained")
    shutil.copytree(Path(apnea_tf.__file__).parent, tmp_path / "apnea_tf", ignore=skipped)
    (tmp_path / "apnea_tf/datasets/mine.py").write_text(NEW)
    program = "import apnea_tf.datasets as d; print(d.cohort_credit('mine')); d.open_cohort('mine')"
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert done.stdout == "Its scorers\n"
    assert "no such folder; get it from example.org/mine and unpack" in done.stderr


def test_a_public_database_opens_by_strings_and_by_its_folder(published):
    records = open_cohort("apnea-ecg", published)
    assert open_cohort("apnea-ecg", str(published)) == records
    assert open_cohort(published / "apnea-ecg") == records
