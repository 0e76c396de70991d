"""Formats that are not read, so that a refusal can name them and a way to convert them."""

import re

from apnea_tf.errors import InputError

_BIOSIG = "convert it with BioSig: save2gdf -f=EDF FILE night.edf"
_UNPACK = "unpack it first"
_CONTEC = (
    "a Contec oximeter's own file (SpO2 Assistant or SpO2 Review); open it in that program and "
    "export it as CSV, or use the CSV file that was saved beside it"
)
_WELLUE = "a Wellue or Viatom oximeter's own file; export it as CSV from ViHealth or O2 Insight"
_SUFFIXES = {".spo2": _CONTEC, ".spo": _CONTEC, ".spor": _CONTEC, ".vld": _WELLUE}
_SIGNATURES = {
    rb"ISHNE1\.0": f"an ISHNE Holter file; {_BIOSIG}",
    rb"ANN  1\.0": "an ISHNE annotation file; export its RR intervals as text",
    rb"(?s).{16}SCPECG": f"an SCP-ECG file; {_BIOSIG}",
    rb"GDF [12]\.": f"a GDF file; {_BIOSIG}",
    rb"@ MFR ": f"an MFER file; {_BIOSIG}",
    rb"(?s).{128}DICM": "a DICOM file; save its waveform as CSV, as pydicom's waveform_array can",
    rb"MATLAB 7\.3": "a MATLAB 7.3 file; save it again with save(..., '-v7')",
    rb"\x89HDF": "an HDF5 file; save the signal as CSV or EDF",
    rb"\x93NUMPY": "a NumPy file; save the signal as text with numpy.savetxt",
    rb"PAR1": "a Parquet file; save the table as CSV",
    rb"SQLite format": "an SQLite database; export the table as CSV",
    rb"\xd0\xcf\x11\xe0": "an old Excel workbook; save it as .xlsx or CSV",
    rb"(?s)PK\x03\x04.{26}mimetypeapplication/vnd\.oasis": "an OpenDocument file; save it as CSV",
    # These two are known by the date and time in their headers.
    rb"(?s)..\0\0.{100,3000}[\xd0-\xff]\x07\0\0([\1-\37]\0\0\0){2}([\0-;]\0\0\0){3}": _CONTEC,
    rb"[\3\5]\0[\xd0-\xff]\x07[\1-\14][\1-\37][\0-;]{3}|\x01\x03\0{6}\x04\0": _WELLUE,
    rb"%PDF": "a PDF; export the signal itself as CSV or EDF",
    rb"\x89PNG|\xff\xd8\xff": "a picture; export the signal itself as CSV or EDF",
    rb"(?s)RIFF.{4}WAVE": "a WAV file; convert it with WFDB's wav2mit, or save its samples as CSV",
    rb"7z\xbc\xaf|Rar!\x1a|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": f"an archive; {_UNPACK}",
    rb"(?s).{257}ustar": f"a tar archive; {_UNPACK}",
    rb"(?s).*<AnnotatedECG": f"an HL7 aECG file; {_BIOSIG}",
    rb"(?s).*<(TrainingCenterDatabase|gpx)\b": "a TCX or GPX file; export the FIT file",
    rb"(\xef\xbb\xbf)?\s*<(\?xml|!DOCTYPE|html|\w+ xmlns)": "XML or HTML; export CSV or EDF",
}


def refuse_foreign(head: bytes, suffix: str = "") -> None:
    """Refuse a file that begins as one of these formats does, or is binary and named as one."""
    if suffix in _SUFFIXES and b"\0\0" in head:
        raise InputError(f"is {_SUFFIXES[suffix]}")
    for signature, advice in _SIGNATURES.items():
        if re.match(signature, head):
            raise InputError(f"is {advice}")
