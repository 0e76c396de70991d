import pytest

from apnea_tf import InputError
from apnea_tf.readers.channels import Signal, choose_channels


def chosen(*signals, **options):
    signals = [Signal(s) if isinstance(s, str) else Signal(*s) for s in signals]
    return {name: signals[i].label for name, i in choose_channels(signals, **options).items()}


@pytest.mark.parametrize(
    "label",
    [
        "ECG",
        "ekg",
        "EKG1",
        "ECG II",
        "ECG2-ECG1",
        "ecgL",
        "MLII",
        "II",
        "aVF",
        "V5",
        "V",
        "Lead I",
        "lead_2",
        "CM5",
        "MCL1",
        "LL-RA",
        "Électrocardiogramme",
        "II [mV]",
    ],
)
def test_names_of_an_ecg(label):
    assert chosen("EEG C3-M2", "Pulse", label) == {"ecg": label}


@pytest.mark.parametrize(
    "signal",
    [
        *[
            "ECG Impédance",
            "ECG (Imp)",
            "ECG Imp",
            "EKG Impedanz",
            "ECG_Z",
            "ECG HR",
            "ECG Rate",
            "ECG quality",
        ],
        *["ECG lead off", "ECG RR", "EEG V1", "EMG II", "Leg", "LOC", "C3", "I1", "Voltage (core)"],
        ("ECG", "kOhm"),
        ("ECG", "Ω"),
        ("ECG", "bpm"),
    ],
)
def test_what_is_never_an_ecg(signal):
    assert chosen(signal) == {}


def test_lead_two_is_preferred_but_not_if_too_slow():
    assert chosen("I", "II", "V1") == {"ecg": "II"}
    assert chosen("V5", "MLII") == {"ecg": "MLII"}
    assert chosen(("ECG", "mV", 1), ("V1", "mV", 200)) == {"ecg": "V1"}


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ("SpO2|Flow|Sum|ribcage|abdo|Pulse", "SpO2|ribcage|abdo|Flow|Pulse"),
        ("SpO2|Thor|Abdo|RIP Flow|PTAF|Pulse Waveform|HR", "SpO2|Thor|Abdo|PTAF|HR"),
        ("SpO2|Thor|Abdo|XFlow|Flow (RIP)|Nasal Pressure", "SpO2|Thor|Abdo|Nasal Pressure"),
        ("HR|PR|SpO2|RIP Sum|Thor|Abdo|RIP Flow", "SpO2|Thor|Abdo|RIP Flow|PR"),
        ("Resp C|Resp A|Resp N|SpO2", "SpO2|Resp C|Resp A|Resp N"),
        ("OX stat|SaO2|H.R.|THOR RES|ABDO RES|NEW AIR", "SaO2|THOR RES|ABDO RES|NEW AIR"),
        ("Flow Limitation|Pres|Flow|Therm|Thor|Abdo|Sp02", "Sp02|Thor|Abdo|Therm"),
        (
            "EMG Abd|Inductance Abdom|Effort ABD|Effort THO|SpO₂|Nasal",
            "SpO₂|Effort THO|Effort ABD|Nasal",
        ),
    ],
)
def test_sleep_lab_montages(labels, expected):
    names = ("spo2", "resp_c", "resp_a", "resp_n", "pulse")
    assert chosen(*labels.split("|")) == dict(zip(names, expected.split("|"), strict=False))


def test_the_sum_of_the_belts_stands_in_for_a_belt_only_where_there_is_none():
    assert chosen("ECG", "Resp (sum)") == {"ecg": "ECG", "resp_c": "Resp (sum)"}
    assert chosen("Sum", "Abdomen") == {"resp_a": "Abdomen"}


def test_a_pulse_without_spo2_is_no_channel():
    assert chosen("Pulse", "Flow") == {"resp_n": "Flow"}


def test_a_channel_is_named_in_any_case_or_numbered():
    assert chosen("ECG", "Aux 1", channel="aux 1") == {"ecg": "Aux 1"}
    assert chosen("ECG", "Aux 1", channel="2") == {"ecg": "Aux 1"}
    assert chosen("2", "1", channel="2") == {"ecg": "2"}
    with pytest.raises(InputError, match="no channel 'V9'; found 'ECG', 'Aux 1'"):
        chosen("ECG", "Aux 1", channel="V9")


@pytest.mark.parametrize("decoy", ["ECGImp", "ImpECG", "EKGRate", "HeartRate_ECG", "ECG_Pulse"])
def test_a_decoy_is_known_without_spaces_in_its_label(decoy):
    assert chosen(decoy, "ECG1") == {"ecg": "ECG1"}


@pytest.mark.parametrize("label", ["EEG EKG1-REF", "II-Ref"])
def test_an_ecg_on_an_input_of_an_eeg_machine(label):
    assert chosen("EEG FP1-REF", label) == {"ecg": label}


@pytest.mark.parametrize("label", ["Nasendruck", "Pression nasale", "Cánula", "Neusdruk"])
def test_nasal_pressure_in_other_languages_goes_before_the_belts_flow(label):
    assert choose_channels([Signal("RIP Flow"), Signal(label)]) == {"resp_n": 1}
