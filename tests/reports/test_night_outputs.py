"""The files and the page of a scored night, made from minutes that the tests choose."""

import csv
import re
from dataclasses import replace
from datetime import UTC, datetime
from html.parser import HTMLParser

import edfio
import numpy as np
import pytest
import wfdb

from apnea_tf import Channel, Recording, score
from apnea_tf.datasets.simulate import simulate_night
from apnea_tf.readers.cutting import cut
from apnea_tf.reports.night import charts as night_charts
from apnea_tf.reports.night import words as night_words
from apnea_tf.reports.night.files import FORMATS, write_apn, write_csv, write_edf
from apnea_tf.reports.night.page import render
from apnea_tf.scoring.bundle import Figures, RateInterval, load_bundle
from apnea_tf.scoring.night import Minute, Night

BUNDLE = "beat_tcn_cohorts"
START = datetime(2024, 3, 1, 23, 58, 30)
MARKUP = '<img src=x onerror="alert(1)">&.edf'


def night_of(labels, name="night.edf", start=START, channels=None, **manifest):
    probability = {"A": 0.9, "N": 0.1, "?": None}
    minutes = [
        Minute(60 * index, probability[label], label, "flat" if label == "?" else None)
        for index, label in enumerate(labels)
    ]
    intervals_s = np.random.default_rng(0).uniform(0.8, 1.2, 60 * len(labels))
    bundle = load_bundle(BUNDLE)
    manifest = {"rate_interval": RateInterval(level=0.9, half_width_sqrt=1), **manifest}
    return Night(
        name=name,
        minutes=tuple(minutes),
        bundle=replace(bundle, manifest=bundle.manifest.model_copy(update=manifest)),
        why_model="It was asked for by name.",
        fallback=None,
        warnings=(f"A warning about {name}",),
        no_reading_because=None if labels.strip("?") else "no minute could be scored",
        recording=Recording(name, 60.0 * len(labels), channels or {}, start=start),
        beat_times_s=np.cumsum(intervals_s),
    )


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.words = set(), set(), []
        self.feed(re.sub(r"<(style|script).*?</\1>", "", html, flags=re.S))
        self.text = " ".join(self.words)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.attributes.update(name for name, _ in attrs)

    def handle_data(self, data):
        self.words += data.split()


def test_csv_has_a_row_for_each_minute(tmp_path):
    write_csv(night_of("N?A"), tmp_path / "night.csv")
    assert (tmp_path / "night.csv").read_text().splitlines() == [
        "recording,start_s,clock,probability,label,reason,model",
        "night.edf,0,2024-03-01T23:58:30,0.1,N,,beat_tcn_cohorts",
        "night.edf,60,2024-03-01T23:59:30,,?,flat,",
        "night.edf,120,2024-03-02T00:00:30,0.9,A,,beat_tcn_cohorts",
    ]


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "a;=1", 'a",\n=1'])
def test_a_name_is_never_a_spreadsheet_formula(tmp_path, name):
    write_csv(night_of("N", name), tmp_path / "night.csv")
    lines = (tmp_path / "night.csv").read_text().splitlines()
    assert len(lines) == 2
    for separator in ",;\t":
        cells = next(csv.reader(lines[1:], delimiter=separator))
        assert not any(cell.lstrip().startswith(("=", "+", "-", "@")) for cell in cells)


@pytest.mark.parametrize("fs", [None, 256, 130.5])
def test_wfdb_reads_the_annotations_at_the_rate_of_the_ecg(tmp_path, fs):
    channels = {"ecg": Channel(np.zeros(1, np.float32), fs)} if fs else {}
    write_apn(night_of("NA?A", channels=channels), tmp_path / "my night (2).apn")
    marks = wfdb.rdann(str(tmp_path / "my night (2)"), "apn")
    assert (marks.symbol, marks.aux_note[2]) == (["N", "A", "~", "A"], "flat")
    assert marks.fs == (fs or 100)
    assert (marks.sample / marks.fs).tolist() == [0, 60, 120, 180]


@pytest.mark.parametrize(
    "start", [START, START.replace(microsecond=250_000), datetime(1970, 1, 1, 22), None]
)
def test_edfio_reads_the_runs(tmp_path, start):
    write_edf(night_of("NAA?", start=start), tmp_path / "night.edf")
    edf = edfio.read_edf(tmp_path / "night.edf")
    assert [tuple(annotation) for annotation in edf.annotations] == [
        (0, 60, "Normal minutes"),
        (60, 120, "Apnea minutes"),
        (180, 60, "Unusable: flat"),
    ]
    if start:
        assert edf.starttime == start.time()
    if start == START:
        assert edf.startdate == START.date()


@pytest.mark.parametrize(
    ("apnea", "headline", "unsure"),
    [
        (0, "Few", False),
        (5, "Few", True),
        (6, "Some", True),
        (15, "Some", False),
        (16, "Many", False),
    ],
)
def test_the_reading_follows_the_rate_and_admits_doubt(apnea, headline, unsure):
    wording = night_words.reading(night_of("A" * apnea + "N" * (60 - apnea)))
    assert wording.headline.startswith(headline)
    assert ("unsure" in wording.explanation) == unsure


def test_the_timeline_puts_runs_and_round_clock_times_in_their_place():
    chart = night_charts.timeline(night_of("N" * 120 + "A" * 240 + "?" * 120))
    assert chart.lanes[0].paths["apnea"] == "M250.0 0H750.0V100H250.0z"
    assert chart.lanes[0].paths["unusable"] == "M750.0 0H1000.0V100H750.0z"
    assert [tick.text for tick in chart.ticks] == [f"0{hour}:00" for hour in range(8)]
    assert chart.ticks[1].at == pytest.approx(100 * 61.5 / 480)


def test_close_ups_are_the_extremes_among_usable_stretches():
    night = night_of("AAAA?NANAN" + "AAAAA" + "NA" + "NNNNN", start=None)
    assert [(view.title, view.when) for view in night_charts.close_ups(night)] == [
        ("Most suspicious", "0:10 to 0:15"),
        ("Least suspicious", "0:17 to 0:22"),
    ]


def test_the_page_states_the_rate_its_interval_and_what_it_is_not():
    text = Page(render(night_of("A" * 16 + "N" * 44 + "?" * 5))).text
    for words in (
        "16.0 apnea minutes per hour",
        "9.0 to 25.0 (90% interval)",
        "1 March 2024, 23:58",
        "minutes, not events",
        "per hour recorded, not per hour slept",
        "not a clinical AHI or a diagnosis",
        "unusable: flat, 5 min",
    ):
        assert words in text


def test_the_page_gives_only_errors_measured_on_real_unseen_people():
    facts = {"protocol": "subject_cv", "cohort": "c", "minutes": 1, "nights": 1}
    fair = Figures(**facts, input="ecg", unseen_subjects=True, accuracy=0.83, rate_error=4.25)
    leaking = Figures(**facts, input="ecg", unseen_subjects=False, accuracy=0.97)
    rendered = Figures(**facts, input="rendered ecg", unseen_subjects=True, accuracy=0.96)
    plain = {"origin": "real", "limits": (), "description": ""}
    text = Page(render(night_of("N", figures=(fair, leaking, rendered), **plain))).text
    assert set(re.findall(r"83%|97%|96%|4\.2 min/h", text)) == {"83%", "4.2 min/h"}
    assert "has not been measured" in render(night_of("N", figures=(leaking, rendered)))


def test_a_time_of_day_without_a_date_gives_the_clock():
    night = night_of("N" * 240, start=None)
    night = replace(night, recording=replace(night.recording, time_of_day=START.time()))
    assert night_charts.timeline(night).ticks[0].text == "00:00"
    assert "23:58 to 03:58" in render(night)


def test_a_time_zone_is_named():
    assert "23:58 to 23:59 UTC" in Page(render(night_of("N", start=START.replace(tzinfo=UTC)))).text


def test_a_page_without_usable_signal_has_no_number():
    text = Page(render(night_of("?" * 30))).text
    assert "No result" in text
    assert not re.search(r"\d apnea minutes per hour|look like apnea|suspicious", text)


def test_names_stay_text_and_the_page_fetches_nothing():
    html = render(night_of("NA", MARKUP, description=MARKUP, limits=(MARKUP,)))
    page = Page(html)
    assert page.text.count(MARKUP) == 5
    assert not page.tags & {"img", "link", "iframe"}
    assert not page.attributes & {"src", "href", "onerror"}
    assert not re.search(r"url\(|@import", html)


@pytest.mark.parametrize("labels", ["A", "?N", "N?" * 10, "NA?" * 500])
def test_odd_nights_draw_with_finite_coordinates(labels):
    waves = np.sin(np.arange(6000 * min(len(labels), 3), dtype=np.float32))
    waves[2900:3000] = np.nan
    channels = {"ecg": Channel(waves, 100), "spo2": Channel(95 + waves[:90], 1)}
    features = load_bundle(BUNDLE).manifest.features
    features = features.model_copy(update={"sensors": ("spo2",)})
    html = render(night_of(labels, channels=channels, features=features))
    drawn = "".join(re.findall(r' d="([^"]*)"', html))
    assert re.fullmatch(r"[MHVhz0-9., ]+", drawn)
    assert "SpO2, % (low values)" in html
    assert "ECG, the middle" in html


def test_fourteen_days_stay_light():
    html = render(night_of("".join(np.random.default_rng(0).choice(list("NA?"), 14 * 1440))))
    assert len(html) < 400_000
    assert "Day by day" in html
    assert "14 Mar" in html


@pytest.mark.parametrize("phone", [False, True])
def test_the_page_fits_a_phone_and_a_desktop(open_page, overflowing, phone):
    night = night_of("N" * 200 + "A" * 120 + "?" * 60 + "N" * 100, "a_long_file_name_" * 6)
    page = open_page(render(night), phone, script=False)
    assert overflowing(page) == []
    apnea, whole = (page.locator(f"#timeline {each}") for each in ("path.apnea", "svg.ribbon"))
    share = apnea.bounding_box()["width"] / whole.bounding_box()["width"]
    assert share == pytest.approx(0.25, abs=0.01)


def test_the_events_open_in_pyedflib_at_the_times_of_the_whole_file(tmp_path):
    pyedflib = pytest.importorskip("pyedflib")
    whole = simulate_night(3, 150, wanted={"spo2", "resp_n"})
    night = score(cut(whole, 3600, None))
    FORMATS["edf"].write(night, tmp_path / "events.edf")
    with pyedflib.EdfReader(str(tmp_path / "events.edf")) as file:
        marks = zip(*file.readAnnotations(), strict=True)
    events = [(start, length) for start, length, text in marks if "minutes" not in text]
    assert events == [(3600 + event.start_s, event.duration_s) for event in night.events]
    assert len(events) > 10
    assert np.median([np.abs(whole.events_s[:, 0] - start).min() for start, _ in events]) < 5


def test_a_night_gives_tables_and_a_plot():
    start = datetime(2031, 3, 14, 23)
    night = score(replace(simulate_night(3, 70, wanted={"spo2"}), start=start))
    minutes, events = night.minutes_frame(), night.events_frame()
    assert (minutes["label"] == "A").sum() == night.summary.apnea_minutes
    assert minutes["clock"].iloc[61] == datetime(2031, 3, 15, 0, 1)
    assert events["spo2_drop"].tolist() == [event.spo2_drop for event in night.events]
    assert night.plot(600, 1200).axes[-1].get_xlim() == (600, 1200)
    assert score(simulate_night(3, 5, wanted=())).events_frame().empty


def test_the_page_counts_other_clinics_among_the_defaults_tests():
    page = render(score(simulate_night(3, 70, wanted={"spo2"})))
    assert "in its worst test (ucddb, SpO2 alone)" in " ".join(page.split())
    assert "a clinic that it never met" in page
