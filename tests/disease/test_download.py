"""Downloads, from a server on this machine that answers as Zenodo and GitHub do."""

import hashlib
import io
import json
import random
import shutil
import socket
import subprocess
import tarfile
import threading
import time
import zipfile
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest
from interrupting import every_state, with_a_full_disk

import coughkit
from coughkit.contracts.sources import GitHubRepository, RemoteFile, ZenodoRecord
from coughkit.downloading import archives, remote
from coughkit_plugins.datasets.coughvid import Coughvid

AUDIO = random.Random(0).randbytes(150_000)
TABLE = b"uuid,cough_detected,gender,status\na,0.9,male,healthy\n"


class Publisher(BaseHTTPRequestHandler):
    def do_GET(self):
        site = self.server
        start = int(self.headers.get("Range", "bytes=0-")[6:-1])
        site.requests.append((self.path, start))
        if self.path not in site.pages:
            return self.send_error(404)
        if "/files/" in self.path and site.refusals:
            self.send_response(site.refusals.pop())
            self.send_header("Retry-After", site.retry_after)
            return self.end_headers()
        start = start if site.resumes else 0
        body = site.pages[self.path][start:]
        self.send_response(206 if start else 200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        cut = site.cuts.pop(0) if site.cuts and "/files/" in self.path else None
        return self.wfile.write(body[:cut])

    def log_message(self, *arguments):
        pass


@pytest.fixture
def site(monkeypatch):
    server = HTTPServer(("127.0.0.1", 0), Publisher)
    server.pages, server.requests, server.cuts, server.refusals = {}, [], [], []
    server.retry_after = ""
    server.resumes, server.url = True, f"http://127.0.0.1:{server.server_port}"
    connect = socket.create_connection

    def connect_here_only(address, *arguments):
        assert address == server.server_address
        return connect(address, *arguments)

    monkeypatch.setattr(socket, "create_connection", connect_here_only)
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setattr(remote, "RETRY_WAITS_S", (0, 0))
    monkeypatch.setattr(Coughvid, "sources", {"v1": ZenodoRecord(1, server.url)})
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


def publish(site, files):
    listing = [
        {"key": name, "size": len(body), "checksum": f"md5:{hashlib.md5(body).hexdigest()}"}
        for name, body in files.items()
    ]
    site.pages["/api/records/1"] = json.dumps({"files": listing}).encode()
    site.pages |= {f"/api/records/1/files/{name}/content": body for name, body in files.items()}


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, body in files.items():
            archive.writestr(name, body)
    return buffer.getvalue()


def tarred(name, body=b"", **fields):
    member = tarfile.TarInfo(name)
    for field, value in {"size": len(body), **fields}.items():
        setattr(member, field, value)
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(member, io.BytesIO(body))
    return buffer.getvalue()


def contents(folder):
    files = [path for path in folder.rglob("*") if path.is_file() and path.name != "download.json"]
    files = [path for path in files if ".coughkit" not in path.parts]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def test_a_download_is_ready_to_read_and_is_not_fetched_twice(site, cli, tmp_path, monkeypatch):
    files = {"public_dataset/metadata_compiled.csv": TABLE, "public_dataset/a.webm": AUDIO}
    publish(site, {"public_dataset.zip": zipped(files)})
    monkeypatch.chdir(tmp_path)
    code, said, _ = cli("download", "coughvid")
    assert code == 0 and "CC BY 4.0" in said and contents(tmp_path / "data/coughvid") == files
    (recording,) = Coughvid(root=tmp_path / "data/coughvid").recordings()
    assert recording.path.read_bytes() == AUDIO
    assert cli("download", "coughvid", "--edition", "1")[0] == 0 and len(site.requests) == 2


@pytest.mark.parametrize("resumes", [True, False])
def test_a_broken_transfer_goes_on_where_it_stopped(site, cli, tmp_path, resumes):
    publish(site, {"a.wav": AUDIO})
    site.cuts, site.refusals = [1000, 1000, 1000, 0, 0], [503]
    code, said, warned = cli("download", "coughvid", "--out", tmp_path)
    assert code == 1 and "again to resume" in said and "a.wav: it stopped after 3,000" in warned
    assert contents(tmp_path) == {"a.wav.part": AUDIO[:3000]}
    site.resumes = resumes
    assert cli("download", "coughvid", "--out", tmp_path)[0] == 0
    assert contents(tmp_path) == {"a.wav": AUDIO} and site.requests[-1][1] == 3000


@pytest.mark.parametrize(
    ("served", "cause"), [(AUDIO[::-1], "checksum"), (AUDIO + b"!", "longer"), (None, "404")]
)
def test_a_bad_file_is_named_and_the_good_one_is_kept(site, tmp_path, served, cause):
    publish(site, {"a.wav": AUDIO, "b.csv": TABLE})
    del site.pages["/api/records/1/files/a.wav/content"]
    site.pages |= {"/api/records/1/files/a.wav/content": served} if served else {}
    failed = coughkit.download("coughvid", out=tmp_path).failed
    assert list(failed) == ["a.wav"] and cause in failed["a.wav"]
    assert {name: body for name, body in contents(tmp_path).items() if body} == {"b.csv": TABLE}
    publish(site, {"a.wav": AUDIO, "b.csv": TABLE})
    assert not coughkit.download("coughvid", out=tmp_path).failed
    assert sum("b.csv" in path for path, _ in site.requests) == 1


def test_a_repository_is_checked_by_git_hash_and_its_tar_pieces_are_joined(site, tmp_path):
    packed = tarred("2020/p1/cough-heavy.wav", AUDIO)
    files = {"2020/2020.tar.gz.ab": packed[70_000:], "2020/2020.tar.gz.aa": packed[:70_000]}
    tree = [
        {"path": name, "sha": hashlib.sha1(b"blob %d\0%b" % (len(body), body)).hexdigest()}
        | {"mode": "100644", "size": len(body)}
        for name, body in files.items()
    ]
    # As printed by: echo hello | git hash-object --stdin
    hello = {"sha": "ce013625030ba8dba906f756967f9e9ca394464a", "size": 6, "mode": "100644"}
    tree += [{"path": "read me", **hello}, {"path": "2020", "mode": "040000"}]
    site.pages = {f"/a/b/HEAD/{n}": body for n, body in (files | {"read%20me": b"hello\n"}).items()}
    listing = {"tree": tree, "truncated": False}
    site.pages["/repos/a/b/git/trees/HEAD?recursive=1"] = json.dumps(listing).encode()
    Coughvid.sources["v1"] = GitHubRepository("a/b", api=site.url, raw=site.url)
    assert not coughkit.download("coughvid", out=tmp_path).failed
    assert contents(tmp_path) == {"2020/2020/p1/cough-heavy.wav": AUDIO, "read me": b"hello\n"}


def test_a_file_with_no_published_checksum_is_said_to_have_none(site, cli, tmp_path):
    site.pages["/files/a"], site.cuts = AUDIO, [1000]
    Coughvid.sources["v1"] = (RemoteFile(f"{site.url}/files/a", "a.wav"),)
    code, _, warned = cli("download", "coughvid", "--out", tmp_path)
    assert code == 0 and "No checksum" in warned and contents(tmp_path) == {"a.wav": AUDIO}


@pytest.mark.skipif(not shutil.which("zip"), reason="needs Info-ZIP's zip to write a split archive")
@pytest.mark.parametrize("options", [[], ["-fz"]], ids=["zip", "zip64"])
def test_a_split_zip_as_the_uk_set_ships(site, tmp_path, options):
    files = {f"audio/{n}.wav": AUDIO[n * 1000 :][: 30_000 + n] for n in range(9)}
    (tmp_path / "audio").mkdir()
    for name, body in files.items():
        (tmp_path / name).write_bytes(body)
    command = ["zip", "-qr", "-s", "64k", *options, "data.zip", "audio"]
    subprocess.run(command, cwd=tmp_path, check=True)
    pieces = {path.name: path.read_bytes() for path in tmp_path.glob("data.z*")}
    publish(site, pieces)
    assert not coughkit.download("coughvid", out=tmp_path / "out").failed
    assert len(pieces) > 3 and contents(tmp_path / "out") == files
    publish(site, {name: body for name, body in pieces.items() if name != "data.z02"})
    with pytest.raises(coughkit.CoughkitError, match=f"should have {len(pieces)} pieces"):
        coughkit.download("coughvid", out=tmp_path / "short")


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"x.zip": zipped({"../escaped": b"!"})}, "leads out"),
        ({"x.zip": zipped({"..\\escaped": b"!"})}, "leads out"),
        ({"x.tgz": tarred("a/../../escaped", b"!")}, "leads out"),
        ({"../escaped": b"!"}, "leads out"),
        ({"x.tgz": tarred("link", type=tarfile.SYMTYPE, linkname="..")}, "is a link"),
        ({"x.zip": zipped({"zeros": bytes(3_000_000)})}, "grows over"),
        ({"x.zip": zipped({"download.json": b"{}"})}, "would replace"),
        ({"x.zip": b"<html>Sign in</html>"}, "cannot be unpacked"),
        ({"x.tar.gz.aa": tarred("a.wav", AUDIO)[:70_000]}, "cannot be unpacked"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_archive_writes_nothing(site, cli, tmp_path, monkeypatch, files, cause):
    monkeypatch.setattr(archives, "ALWAYS_ALLOWED_BYTES", 1000)
    publish(site, files)
    code, _, warned = cli("download", "coughvid", "--out", tmp_path / "out")
    assert code == 2 and cause in warned
    assert not contents(tmp_path) and not list(tmp_path.rglob("escaped"))


def test_what_cannot_start_says_why(site, cli, tmp_path, monkeypatch):
    def refusal(*arguments):
        code, _, warned = cli("download", *arguments, "--out", tmp_path)
        assert code == 2
        return warned

    assert "synapse.org" in refusal("coda-tb")
    assert "names no place" in refusal("manifest")
    assert "Choose from: v1" in refusal("coughvid", "--edition", "v9")
    assert "404" in refusal("coughvid")
    site.pages["/api/records/1"] = b"<html>Down for maintenance</html>"
    assert "no complete list" in refusal("coughvid")
    publish(site, {"a.wav": AUDIO})
    (tmp_path / "a.wav").write_text("mine")
    assert "not a download of coughvid" in refusal("coughvid")
    assert (tmp_path / "a.wav").read_text() == "mine"
    (tmp_path / "a.wav").unlink()
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    assert "Free some space" in refusal("coughvid")


def test_a_repository_comes_in_one_archive_and_what_that_lacks_by_itself(site, tmp_path):
    files = {f"raw/{n}.wav": AUDIO[n : n + 99] for n in range(30)}
    tree = [
        {"path": name, "sha": hashlib.sha1(b"blob 99\0" + body).hexdigest()}
        | {"mode": "100644", "size": 99}
        for name, body in files.items()
    ]
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        for name, body in list((files | {"raw/5.wav": bytes(99), "other": bytes(99)}).items())[1:]:
            member = tarfile.TarInfo(f"a-b-1234567/{name}")
            member.size = 99
            archive.addfile(member, io.BytesIO(body))
    site.pages = {f"/a/b/HEAD/{name}": body for name, body in files.items()}
    listing = {"tree": tree, "truncated": False}
    site.pages["/repos/a/b/git/trees/HEAD?recursive=1"] = json.dumps(listing).encode()
    site.pages["/repos/a/b/tarball/HEAD"] = buffer.getvalue()
    Coughvid.sources["v1"] = GitHubRepository("a/b", api=site.url, raw=site.url)
    assert not coughkit.download("coughvid", out=tmp_path / "a").failed
    assert contents(tmp_path / "a") == files and len(site.requests) == 4
    site.pages["/repos/a/b/tarball/HEAD"] = buffer.getvalue()[:500]
    assert not coughkit.download("coughvid", out=tmp_path / "b").failed
    assert contents(tmp_path / "b") == files


def test_a_server_that_asks_for_a_pause_gets_it(site, tmp_path, monkeypatch):
    monkeypatch.setattr(remote, "_wait", (waits := []).append)
    publish(site, {"a.wav": AUDIO})
    for number, header in enumerate(["120", formatdate(time.time() + 120, usegmt=True)]):
        site.refusals, site.retry_after = [429], header
        assert not coughkit.download("coughvid", out=tmp_path / str(number)).failed
    assert waits == pytest.approx([120, 120], abs=30)
    site.refusals, site.retry_after = [403], "3600"
    failed = coughkit.download("coughvid", out=tmp_path / "long").failed
    assert "wait 60 minutes" in failed["a.wav"] and len(waits) == 2


FILES = {"labels.csv": TABLE, "audio/a.wav": AUDIO, "audio/b.wav": AUDIO[::-1]}


def publish_a_table_and_an_archive(site):
    publish(site, {"labels.csv": TABLE, "audio.zip": zipped(dict(list(FILES.items())[1:]))})


def test_a_kill_at_any_step_never_leaves_part_of_the_data_as_finished(site, cli, tmp_path):
    publish_a_table_and_an_archive(site)
    out = tmp_path / "out"
    states = every_state(cli, ["download", "coughvid", "--out", out], out)
    assert len(states) > 15 and contents(out) == FILES
    assert "audio/a.wav" in (out / ".coughkit/outputs.json").read_text()
    for state in states.values():
        is_moving = (state / ".coughkit/moves.json").exists()
        assert contents(state) in ({}, FILES) or (
            is_moving and not (state / "download.json").exists()
        )
        assert cli("download", "coughvid", "--out", state)[0] == 0 and contents(state) == FILES
        assert [path.name for path in (state / ".coughkit").iterdir()] == ["outputs.json"]


def test_a_full_disk_at_any_step_costs_no_second_transfer(site, cli, tmp_path):
    publish_a_table_and_an_archive(site)
    failed = set()
    for message in with_a_full_disk(
        cli, ["download", "coughvid", "--out", tmp_path], tmp_path, failed
    ):
        assert "No space left on device" in message and contents(tmp_path) in ({}, FILES)
    assert len(failed) > 10 and contents(tmp_path) == FILES
    assert sum("/files/" in path for path, _ in site.requests) == 2
