import hashlib
import socket
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import pytest

from apnea_tf.datasets import download as module
from apnea_tf.datasets import open_cohort
from apnea_tf.datasets.download import download, is_complete
from apnea_tf.errors import InputError, MissingInputError


@pytest.fixture(autouse=True)
def _loopback_only(monkeypatch, tmp_path):
    """The default address is a port that this test holds and nothing listens on."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("APNEA_TF_BASE_URL", f"http://127.0.0.1:{closed.getsockname()[1]}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("APNEA_TF_CACHE", str(tmp_path / "cache"))
        monkeypatch.setattr(module, "RETRY_WAITS_S", (0, 0))
        yield


@pytest.fixture
def server(published, tmp_path, monkeypatch, _loopback_only):
    """PhysioNet's layout. `faults[file]` lists what goes wrong with that file's next requests."""
    site = tmp_path / "site"
    state = SimpleNamespace(site=site, asked=[], faults={})
    for name in ("apnea-ecg", "ucddb", "challenge-2000"):
        (site / name).mkdir(parents=True)
    (published / "challenge-2000").mkdir()
    (published / "apnea-ecg/event-2-answers").rename(published / "challenge-2000/event-2-answers")
    for folder in list(published.iterdir()):
        rows = [
            f"{hashlib.sha256(p.read_bytes()).hexdigest()} {p.name}\n" for p in folder.iterdir()
        ]
        (folder / "SHA256SUMS.txt").write_text("".join(rows))
        folder.rename(site / folder.name / "1.0.0")

    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            name = Path(self.path).name
            state.asked.append(name)
            fault = (state.faults.get(name) or [None]).pop(0)
            if fault is None:
                return super().do_GET()
            if isinstance(fault, int):
                return self.send_error(fault)
            self.send_response(200)
            self.send_header("Content-Length", "1000" if fault == "dropped" else "6")
            self.end_headers()
            self.wfile.write(b"<html>")

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=site)) as http:
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        state.url = f"http://127.0.0.1:{http.server_port}"
        monkeypatch.setenv("APNEA_TF_BASE_URL", state.url)
        yield state
        http.shutdown()


def test_a_cohort_is_fetched_on_first_use_and_never_again(server, capsys):
    records = open_cohort("apnea-ecg")
    assert records[-1].load(["ecg"]).labels.tolist() == [0, 0, 1, 1, 0]
    assert "17/17 files" in capsys.readouterr().err
    assert not {"a01.xws", "a01er.hea"} & set(server.asked)
    server.asked.clear()
    assert open_cohort("apnea-ecg") == records
    download("apnea-ecg")
    assert server.asked == []


def test_only_a_damaged_file_is_fetched_again(server, tmp_path):
    path = download("apnea-ecg", tmp_path) / "c05.dat"
    sound = path.read_bytes()
    path.write_bytes(sound[::-1])
    server.asked.clear()
    download("apnea-ecg", tmp_path)
    assert (server.asked, path.read_bytes()) == (["c05.dat"], sound)


@pytest.mark.parametrize("fault", [503, 429, "dropped", "garbled"])
def test_a_passing_fault_is_retried(server, tmp_path, fault):
    server.faults["ucddb002.rec"] = [fault, fault]
    download("ucddb", tmp_path)
    assert server.asked.count("ucddb002.rec") == 3
    assert open_cohort("ucddb", tmp_path)[0].load().duration_s == 300


@pytest.mark.parametrize(("fault", "cause", "tries"), [("garbled", "checksum", 3), (404, "404", 1)])
def test_a_lasting_fault_leaves_no_bad_file_and_a_rerun_goes_on(
    server, tmp_path, fault, cause, tries
):
    server.faults["x01.dat"] = [fault] * tries
    with pytest.raises(MissingInputError, match=f"x01.dat: .*{cause}"):
        download("apnea-ecg", tmp_path)
    kept = {path.name for path in (tmp_path / "apnea-ecg").iterdir()}
    assert "x01.dat" not in kept and kept <= set(server.asked) and len(kept) > 5
    assert not is_complete("apnea-ecg", tmp_path)
    server.asked.clear()
    download("apnea-ecg", tmp_path)
    assert is_complete("apnea-ecg", tmp_path)
    assert kept & set(server.asked) == {"SHA256SUMS.txt"}  # the challenge's list has this name too


def test_a_login_page_is_not_taken_for_checksums_or_labels(server, tmp_path):
    (server.site / "challenge-2000/1.0.0/SHA256SUMS.txt").unlink()
    for file in ("SHA256SUMS.txt", "event-2-answers"):
        server.faults[file] = ["garbled"]
        with pytest.raises(MissingInputError, match=file):
            download("apnea-ecg", tmp_path)
        assert not (tmp_path / "apnea-ecg" / file).exists()
    download("apnea-ecg", tmp_path)
    assert is_complete("apnea-ecg", tmp_path)


def test_the_command_fetches_from_a_mirror(server, cli, tmp_path):
    done = cli("download", "ucddb", "--data", tmp_path, "--base-url", server.url)
    assert done.returncode == 0 and "ODC-By" in done.stdout
    assert is_complete("ucddb", tmp_path)


def test_offline_the_command_names_the_way_out(cli):
    done = cli("download")
    assert done.returncode == 2
    assert "DATA=" in done.stderr and len(done.stderr.splitlines()) == 1


def test_what_cannot_be_fetched_is_refused():
    with pytest.raises(InputError, match="apnea-ecg or ucddb"):
        download("hugcdn2014-oxi")
    with pytest.raises(MissingInputError, match=r"doi:10\.17632"):
        open_cohort("hugcdn2014-oxi")
