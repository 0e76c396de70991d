"""`read_recording`: one night from its files, with the user's options."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from apnea_tf.errors import InputError
from apnea_tf.readers.channels import NoSuchChannelError, named_channels
from apnea_tf.readers.cutting import cut, parse_time
from apnea_tf.readers.formats import read_file
from apnea_tf.readers.joining import joined, without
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
            any of "ecg", "spo2", "resp_a", "resp_c" and "resp_n".
        wanted: Which of "spo2", "resp_a", "resp_c" and "resp_n" to load. By default, all.
        with_files: Other devices' files of the same night, to join by their clocks.
        from_time: "HH:MM" at which the night begins. Without a clock it counts from the start.
        to_time: "HH:MM" at which it ends.

    Raises:
        InputError: A file cannot be read, or could be read in more than one way.
    """
    path = Path(path)
    with naming(path):
        names = named_channels(channel)
        wanted = None if wanted is None else {"ecg", *wanted, *names}
        options = Options(kind and kind.lower(), fs, names, wanted)
        span_s = parse_time(from_time, "--from"), parse_time(to_time, "--to")
    others = [with_files] if isinstance(with_files, str | Path) else with_files
    if others:
        recording = _read_together([path, *map(Path, others)], options)
    else:
        recording = read_file(path, options)
    with naming(path):
        return recording if span_s == (None, None) else cut(recording, *span_s)


def _read_together(paths: list[Path], options: Options) -> Recording:
    """Each option goes to the file that it fits, so the order of the files does not matter."""
    files: list[tuple[Path, Recording]] = []
    unfound = dict(options.names)
    errors: dict[str, InputError] = {}
    for path in paths:
        own = replace(options, names=dict(unfound), wanted=None)
        while True:
            try:
                files.append((path, _read_one(path, own, flags_first=not files)))
                break
            except NoSuchChannelError as error:
                if not (role := next((r for r, n in own.names.items() if n == error.name), None)):
                    raise
                errors.setdefault(role, error)
                own = replace(own, names={r: n for r, n in own.names.items() if r != role})
        if len(files) > 1:  # A channel that the user named outranks an earlier file's.
            files[:-1] = [(at, without(earlier, own.names)) for at, earlier in files[:-1]]
        unfound = {role: name for role, name in unfound.items() if role not in own.names}
    if unfound:
        raise errors[next(iter(unfound))]
    recording = joined(files)
    return without(recording, {*recording.channels} - {*(options.wanted or recording.channels)})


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
