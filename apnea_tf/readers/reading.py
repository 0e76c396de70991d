"""`read_recording`: one night from its files, with the user's options."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from apnea_tf.errors import InputError, MissingInputError
from apnea_tf.readers.channels import NoSuchChannelError, named_channels
from apnea_tf.readers.cutting import cut, parse_time
from apnea_tf.readers.formats import read_file
from apnea_tf.readers.joining import joined, sensors_of, without
from apnea_tf.readers.options import Options
from apnea_tf.readers.refusals import naming
from apnea_tf.recording import Recording


def read_recording(
    path: str | Path,
    kind: str | None = None,
    fs: float | None = None,
    channel: str | Mapping[str, str] | None = None,
    *,
    wanted: Collection[str] | None = None,
    with_files: Sequence[str | Path] = (),
    from_time: str | None = None,
    to_time: str | None = None,
) -> Recording:
    """Read whichever of an ECG or beats, SpO2 and breathing signals a file has.

    Args:
        path: A file in a format of docs/input-files.md, or a WFDB record's name.
        kind: What a table holds, where it does not say: "ecg" for samples, "rr" for intervals,
            "beats" for beat times. "beats" also picks a WFDB record's annotations over its ECG.
        fs: The sampling rate in Hz, where the file does not give it.
        channel: The label of the ECG or of the intervals, or its number from 1. A mapping names
            any of "ecg", "spo2", "pulse", "resp_a", "resp_c" and "resp_n".
        wanted: Which of "spo2", "resp_a", "resp_c" and "resp_n" to load. By default, all.
            An oximeter's pulse comes with its SpO2.
        with_files: More files of the same night, to join by their clocks: its other parts, or
            other devices' files.
        from_time: "HH:MM" at which the night begins. Without a clock it counts from the start.
        to_time: "HH:MM" at which it ends.

    Raises:
        InputError: A file cannot be read, or could be read in more than one way.
    """
    path = Path(path)
    with naming(path):
        names = named_channels(channel)
        wanted = None if wanted is None else {"ecg", *wanted, *names}
        if wanted and "spo2" in wanted:
            wanted.add("pulse")
        options = Options(kind and kind.lower(), fs, names, wanted)
        span_s = parse_time(from_time, "--from"), parse_time(to_time, "--to")
    others = [with_files] if isinstance(with_files, str | Path) else with_files
    if others:
        recording = _read_together([path, *map(Path, others)], options)
    else:
        recording = read_file(path, options)
    with naming(path):
        _refuse_without_signal(recording)
        return recording if span_s == (None, None) else cut(recording, *span_s)


def read_part(
    path: str | Path,
    kind: str | None = None,
    fs: float | None = None,
    channel: str | Mapping[str, str] | None = None,
) -> Recording:
    """One file of a night, for `join_recordings`. It may hold only annotations, or nothing.

    Each of `read_recording`'s options is used only if it fits this file.
    """
    return read_part_and_roles(Path(path), kind, fs, channel)[0]


def read_part_and_roles(
    path: Path,
    kind: str | None = None,
    fs: float | None = None,
    channel: str | Mapping[str, str] | None = None,
) -> tuple[Recording, Collection[str]]:
    """As `read_part`, with the roles in `channel` whose named channels the file has."""
    with naming(path):
        options = Options(kind and kind.lower(), fs, named_channels(channel))
    recording, roles = _read_fitting(path, options, False, {})
    return replace(recording, name=path.name), roles


def _refuse_without_signal(recording: Recording) -> None:
    if sensors_of(recording):
        return
    if count := len(recording.annotations):
        signals = "the BRP file of the same time" if recording.therapy else "the recording"
        raise MissingInputError(
            f"holds only annotations ({count:,}) and no signal; score {signals} and add this "
            "file with --with"
        )
    if recording.therapy:
        raise MissingInputError(
            "is a ResMed machine's file that holds no oximetry and no airflow; "
            "score the BRP file of the same time"
        )
    raise MissingInputError("holds no ECG, beats, SpO2 or breathing signal that can be read")


def _read_together(paths: list[Path], options: Options) -> Recording:
    """Each option goes to the file that it fits, so the order of the files does not matter."""
    files: list[tuple[Path, Recording]] = []
    found: dict[str, set[Path]] = {}
    errors: dict[str, InputError] = {}
    for path in paths:
        # A column's number means another thing in each file, so only the first that has it counts.
        names = {r: n for r, n in options.names.items() if r not in found or not n.isdecimal()}
        own = replace(options, names=names, wanted=None)
        recording, named = _read_fitting(path, own, not files, errors)
        files.append((path, recording))
        for role in named:
            found.setdefault(role, set()).add(path)
    for role in (role for role in options.names if role not in found):
        raise errors[role]
    # A channel that the user named outranks those that other files have in that role.
    recording = joined(
        [(path, without(own, {r for r in found if path not in found[r]})) for path, own in files]
    )
    return without(recording, {*recording.channels} - {*(options.wanted or recording.channels)})


def _read_fitting(
    path: Path, options: Options, flags_first: bool, errors: dict[str, InputError]
) -> tuple[Recording, Collection[str]]:
    """A file, and the roles whose named channels it has. `errors` gains those that it lacks."""
    while True:
        try:
            return _read_one(path, options, flags_first), options.names.keys()
        except NoSuchChannelError as error:
            if not (role := next((r for r, n in options.names.items() if n == error.name), None)):
                raise
            errors.setdefault(role, error)
            options = replace(options, names={r: n for r, n in options.names.items() if r != role})


def _read_one(path: Path, options: Options, flags_first: bool) -> Recording:
    bare = replace(options, kind=None, fs=None)
    likely, other = (options, bare) if flags_first else (bare, options)
    try:
        return read_file(path, likely)
    except InputError as error:
        if likely == other or isinstance(error, NoSuchChannelError):
            raise
        try:
            return read_file(path, other)
        except InputError:
            raise error from None
