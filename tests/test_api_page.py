import runpy
from pathlib import Path

import apnea_tf

SCRIPT = runpy.run_path(str(Path(__file__).parents[1] / "docs" / "api.py"))


def test_the_api_page_is_that_of_the_docstrings():
    assert SCRIPT["PAGE"].read_text(encoding="utf-8") == SCRIPT["page"](), "run `make docs`"


def test_it_has_all_that_the_package_offers():
    assert set(SCRIPT["PUBLIC"]["apnea_tf"]) == set(apnea_tf.__all__)
