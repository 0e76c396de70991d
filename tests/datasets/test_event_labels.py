"""Labels as clinics keep them. Every night here is 6 minutes long and starts at 23:58:00."""

import datetime
import shutil

import edfio
import numpy as np
import openpyxl
import pytest
import wfdb

from apnea_tf.datasets import cohort_credit, open_cohort
from apnea_tf.datasets.event_types import is_counted
from apnea_tf.datasets.listed_ahi import listed_ahi
from apnea_tf.errors import InputError
from apnea_tf.readers.edf import SIMULATED_MARK

START = datetime.time(23, 58)
EVENTS = [[70, 95], [190, 208.5]]
MARKS = [
    (0, 360, "Sleep stage N2"),
    (70, 25, "Obstructive Apnea"),
    (190, 18.5, "Hypopnea"),
    (260, 20, "SpO2 desaturation"),
]


def write_edf(path, marks=()):
    spo2 = edfio.EdfSignal(95 + np.sin(np.arange(360) / 9), 1, label="SpO2", physical_dimension="%")
    notes = [edfio.EdfAnnotation(*mark) for mark in marks] or None
    edfio.Edf([spo2], starttime=START, annotations=notes).write(path)


@pytest.fixture
def night(tmp_path):
    """Opens a one-night cohort whose events are in the named file."""
    write_edf(tmp_path / "n.edf")

    def opened(file, text=None, top="", own=""):
        if text is not None:
            (tmp_path / file).write_text(text, encoding="utf-8")
        entry = f'[[nights]]\nfile = "n.edf"\nsubject = "p"\nevents = "{file}"\n{own}'
        (tmp_path / "manifest.toml").write_text(f"format_version = 1\n{top}\n{entry}")
        return open_cohort(tmp_path)[0]

    return opened


@pytest.mark.parametrize(
    "table",
    [
        "start_s,duration_s,type\n0,360,N2\n70,25,OA\n190,18.5,hypo\n260,20,Arousal",
        "Onset (s);End (s);Ereignis\n0;360;Wach\n70;95;Obstruktive Apnoe\n190;208,5;Hypopnoe",
        "Patient: X\n\nSleep Stage\tTime [hh:mm:ss]\tEvent\tDuration[s]\nN2\t23:58:00\tSLEEP-S2\t30"
        "\nN2\t23:59:10\tAPNEA-CENTRAL\t25\nN2\t00:01:10\tHYPOPNEA\t18.50\nN2\t00:02:00\tLights\t-",
        'start,end,label\n11:59:10 PM,11:59:35 PM,"Apnea, mixed"\n12:01:10 AM,12:01:28.5 AM,H',
        "EventType,EventConcept,Start,Duration\nRespiratory,Hypopnea|Hypopnea,190,18.5\n"
        "Respiratory,SpO2 artifact,0,300\nRespiratory,Central apnea|Central Apnea,70,25",
        "time,duration_ms,event\n2024-01-01T23:59:10,25000,apnea\n2024-01-02 00:01:10,18500,apnea",
        "start_s,duration_s,type\n70,25,7\n190,18.5,8",
        # Times from the recording's start, which is two minutes before midnight.
        "Clock,Elapsed time,Duration,Type\n-,00:01:10,0:25.0,OA\n-,00:03:10,00:00:18.5,H",
        "start,end,type\n00:00:00,00:00:30,W\n00:01:10,00:01:35,OA\n00:03:10,00:03:28.5,H",
        "onset,duration\n1970-01-01 00:01:10,25\n1970-01-01 00:03:10,18.5",
        "Time\tEvent\tDuration\n23.59.10\tA. Central\t25\n00:01:10:000\tH. Mixed\t18.5",
        "start;duration\n1 Jan 2024 23:59:10;25\n2 Jan 2024 00:01:10;18,5",
        # "#" in titles and in comments.
        "Start,Duration,Epoch #,Type\n70,25,3,OA # long\n# 9,9,9,OA\n190,18.5,7,H\n240,30,9,N2",
        "# MNE-Annotations\n# onset, duration, description\n70,25,Apnea\n190,18.5,Hypopnea",
        "# start, length\nstart_s,duration_s # both in seconds\n70,25#first\n190,18.5",
        # The column of types is known by its words.
        "start,duration,code\n0,60,N2\n70,25,OA\n190,18.5,H\n240,30,W",
        "start,duration,class,name\n70,25,Resp event,OA\n190,18.5,Resp event,H\n"
        "250,20,Resp event,RERA",
        "start_s,duration_s,stage\n70,25,N2\n190,18.5,REM",
    ],
)
def test_a_table_gives_its_respiratory_events(night, table):
    recording = night("events.csv", table).load()
    assert recording.events_s.tolist() == EVENTS
    assert recording.labels.tolist() == [0, 1, 0, 1, 0, 0]


def test_a_workbook_by_the_clock(night, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Start", "Duration", "Type"])
    book.active.append([datetime.time(23, 59, 10), 25, "Apnea"])
    book.active.append([datetime.time(0, 1, 10), 18.5, "Hypopnea"])
    book.save(tmp_path / "events.xlsx")
    assert night("events.xlsx").load().events_s.tolist() == EVENTS


def test_an_edf_of_annotations_is_aligned_by_its_start(night, tmp_path):
    notes = [edfio.EdfAnnotation(start + 60, length, text) for start, length, text in MARKS]
    edfio.Edf([], starttime=datetime.time(23, 57), annotations=notes).write(tmp_path / "e.edf")
    assert night("e.edf").load().events_s.tolist() == EVENTS
    (tmp_path / "e.edf").write_bytes((tmp_path / "e.edf").read_bytes()[:-20])
    with pytest.raises(InputError, match=r"e\.edf: .*cut"):
        night("e.edf")


@pytest.mark.parametrize(
    ("notes", "events"),
    [
        ({70: "(resp_centralapnea", 80: "N2", 95: "resp_centralapnea)"}, [[70, 95]]),
        ({0: "Stage 2 duration: 360", 190: "Hypopnea duration: 18.5"}, [[190, 208.5]]),
        ({30: "2 LA", 60: "2 OA A", 90: "W A", 180: "1 X"}, [[60, 90], [180, 210]]),
    ],
)
def test_wfdb_annotations(night, tmp_path, notes, events):
    samples, texts = 10 * np.array([*notes]) + 0, [*notes.values()]
    wfdb.wrann("n", "st", samples, ['"'] * len(notes), aux_note=texts, fs=10, write_dir=tmp_path)
    assert night("n.st").load().events_s.tolist() == events


def test_the_manifest_can_name_the_types_the_start_and_the_ahi(night):
    table = "time,duration,type\n01:01:10,25,Pause\n01:03:10,18.5,Hypopnea"
    record = night("e.csv", table, 'event_types = ["pause"]', 'start = "01:00:00"\nahi = 12.5')
    assert record.load().events_s.tolist() == EVENTS[:1]
    assert (record.not_counted, listed_ahi(record)) == ({"Hypopnea": 1}, 12.5)


def test_a_clinics_own_codes_are_found_under_any_title(night):
    table = "time,duration,code\n01:00:00,60,2\n01:01:10,25,7\n01:03:10,18.5,8"
    record = night("e.csv", table, "event_types = [7, 8]", 'start = "1:00:00 AM"')
    assert record.load().events_s.tolist() == EVENTS


def test_figures_in_a_name_give_the_length_and_are_not_listed(tmp_path):
    name = "Respiratory Event - Dur: {} sec. - Hypopnea - Desat {} %"
    marks = [(70, None, name.format(25.0, 91.6)), (190, None, name.format(18.5, 88))]
    write_edf(tmp_path / "n.edf", marks)
    (record,) = open_cohort(tmp_path)
    assert record.load().events_s.tolist() == EVENTS
    assert record.counted == {"Respiratory Event - Hypopnea": 2}


def test_one_table_for_two_people_is_queried(night, caplog):
    other = '[[nights]]\nfile = "n.edf"\nname = "m"\nsubject = "q"\nevents = "all.csv"'
    night("all.csv", "start,duration,who\n70,25,p\n190,18.5,q", own=other)
    assert "all of all.csv is taken as the labels of each of 2 people" in caplog.text


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("start_s,duration_s\n0,180\n180,180", "every labelled minute is apnea"),
        ("start_s,duration_s,type\n0,360,N2\n70,25,Pause", "is normal.*'Pause' .1.*event_types"),
        ("start,duration,type\n23:30:00,20,apnea", "ends 1,660 s before n.edf starts"),
        ("start,duration,type\n04:00:00,20,apnea", "runs to minute 243, but n.edf holds only 6"),
        ("start,end,type\n70,60,apnea", "line 2: the event ends before it starts"),
        ("start,duration\n1.2,25\n2.2,25\n3.2,25\n4.2,25", "cannot all be seconds"),
        ("start,duration\n70,25000\n90,25000\n130,25000\n190,18500", "cannot all be seconds"),
        ("start,duration,type\n0,60,W\n60,30,N1\n90,17,N2", "every labelled minute is normal"),
        ('start,duration\n"1,070",20', "line 2: the comma"),
    ],
)
def test_labels_that_cannot_be_right_are_refused(night, table, message):
    with pytest.raises(InputError, match=message):
        night("events.csv", table)


def test_names():
    counted = (
        "Apnée obstructive|Hypopnea with arousal|ObstructiveApnea|HYP-C|CSA|Ipopnea|2 H LA"
        "|A. Obstructive|H.Mixed|Ob.A|Cn.A|Obs Hyp|OA@@Flow|Hypopnea 4% desat|Hypopnea (no arousal)"
        "|Apnea (not classified)|Non-obstructive hypopnea|Respiratory event obstructive sleep apnea"
    )
    others = (
        "Apnea arousal|Arousal (Hypopnea)|No apnea|RERA|Sleep stage R|2 A|Central sleep|LM|W"
        "|No central apnea|Post-apnea|CPAP raised to 8 for apneas|Hypoventilation|CAP|Apnea end"
        "|Respiratory Event - Dur: 12.0 sec. - RERA - Desat 93 %"
    )
    assert [name for name in counted.split("|") if not is_counted(name)] == []
    assert [name for name in others.split("|") if is_counted(name)] == []


def test_a_folder_of_annotated_edf_files_needs_no_manifest(tmp_path, caplog):
    write_edf(tmp_path / "ill.edf", MARKS)
    write_edf(tmp_path / "well.EDF", MARKS[:1])
    ill, well = open_cohort(tmp_path.name, str(tmp_path.parent))
    assert ill.load().events_s.tolist() == EVENTS and not well.load().labels.any()
    assert ill.subject != well.subject and cohort_credit(tmp_path) == tmp_path.name
    for words in ("taken as one person", "'Hypopnea' (1)", "Not counted: 'Sleep stage N2' (2)"):
        assert words in caplog.text
    assert "No mark was counted in well" in caplog.text

    write_edf(tmp_path / "unscored.edf")
    with pytest.raises(InputError, match=r"unscored\.edf: has no annotations"):
        open_cohort(tmp_path)
    edfio.Edf([], annotations=[edfio.EdfAnnotation(*MARKS[1])]).write(tmp_path / "ill-events.edf")
    with pytest.raises(InputError, match=r"ill-events\.edf: .* events in manifest\.toml"):
        open_cohort(tmp_path)


def test_a_simulated_file_stays_marked_as_such(tmp_path):
    write_edf(tmp_path / "n.edf", MARKS)
    edf = edfio.read_edf(tmp_path / "n.edf", lazy_load_data=False)
    edf.recording = edfio.Recording(equipment_code=SIMULATED_MARK)
    edf.write(tmp_path / "n.edf")
    assert open_cohort(tmp_path)[0].origin == "simulated"


def test_real_annotations_give_the_listed_labels(real_data, tmp_path):
    names = ("slp01a", "slp14", "slp37", "slp60")
    source = real_data / "slpdb-excerpts"
    for name in names:
        shutil.copy(source / f"{name}.edf", tmp_path)
    for record in open_cohort(tmp_path):
        listed = "".join((source / f"{record.name}.labels").read_text().split())
        assert "".join("NA"[label] for label in record.load().labels) == listed
