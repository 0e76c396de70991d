"""Makes docs/images/night-report.png: the top of a real night's report, in Chromium."""

import argparse
import os
import subprocess
import tempfile
from pathlib import Path

from apnea_tf.datasets import open_cohort
from apnea_tf.reports.night.files import write_html
from apnea_tf.scoring import score

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "night-report.png"
NIGHT, WINDOW = "a03", "1060,1500"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    data = os.environ.get("APNEA_TF_DATA") or None
    parser.add_argument("--data", type=Path, default=data, required=data is None)
    (record,) = (r for r in open_cohort("apnea-ecg", parser.parse_args().data) if r.name == NIGHT)
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder, "night.html")
        write_html(score(record.load(record.channels - {"ecg"})), page)
        flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"]
        flags += ["--hide-scrollbars", f"--window-size={WINDOW}", f"--user-data-dir={folder}"]
        command = ["chromium", *flags, f"--screenshot={PICTURE}", page.as_uri()]
        subprocess.run(command, check=True, capture_output=True)
    print(f"Wrote {PICTURE}")


if __name__ == "__main__":
    main()
