"""`coughkit ward`, and starting `coughkit serve`."""

import io
import shutil
import socket
import ssl
import subprocess
import sys
import threading

import pytest
import uvicorn
from ward import kit

import coughkit
from coughkit.ward.server import accounts

WITHOUT_EXTRA = """
import sys
extra = "alembic fastapi httpx psutil psycopg sounddevice sqlalchemy starlette uvicorn torch"
sys.modules.update(dict.fromkeys(extra.split()))
from coughkit.cli.app import main
for command in sys.argv[1:]:
    try:
        main(command.split("|"))
    except SystemExit as stop:
        print("exit", stop.code or 0)
"""


def test_beds_patients_and_users(cli, monkeypatch):
    def ward(*arguments, code=0):
        exit_code, out, err = cli("ward", *arguments)
        assert exit_code == code, err
        return (err if code else out).strip()

    first = ward("add-device", "B10", "--patient", "P1")
    ward("add-device", "B2")
    assert ward("new-token", "B10") != first
    ward("admit", "B10", "P2", "--since", "2026-03-01 22:30")
    ward("discharge", "B10")
    ward("revoke", "B10")
    assert len(ward("add-user", "screen", "--view-only")) > accounts.MIN_PASSWORD
    assert ward("list").splitlines() == [
        "bed B2: B2-first",
        "bed B10 (token revoked): P2 (left), P1 (left)",
        "user screen (view only)",
    ]
    monkeypatch.setattr(sys, "stdin", io.StringIO(f"short\n{kit.PASSWORD}\n"))
    assert "10 to 256" in ward("password", "screen", "--choose", code=2)
    assert ward("password", "screen", "--choose") == ""
    assert "Did you mean 'B10'" in ward("revoke", "b10", code=2)
    assert "new-token" in ward("add-device", " B2 ", code=2)
    assert "still holds" in ward("remove-device", "B2", code=2)
    assert "--yes" in ward("delete-patient", "B2-first", code=2)
    ward("delete-patient", "B2-first", "--yes")
    ward("remove-device", "B2")
    ward("remove-user", "screen")
    assert len(ward("list").splitlines()) == 1


def test_the_wrong_database_is_not_taken_for_an_empty_ward(cli, tmp_path):
    wrong = ("--database", tmp_path / "elsewhere" / "ward.db")
    code, _, err = cli("ward", "delete-patient", "P1", "--yes", *wrong)
    assert code == 2 and "no ward database" in err and not wrong[1].parent.exists()
    assert "is a new ward database" in cli("ward", "add-device", "B1", *wrong)[2]
    assert "is a new" not in cli("ward", "add-device", "B2", *wrong)[2]


def test_serve_says_why_it_cannot_start(cli, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for arguments, cause in (
            (["--port", taken.getsockname()[1]], "another --port"),
            (["--timezone", "Europe/Zurick"], "Europe/Zurich"),
            (["--threshold", 0.01], "from 0.1 to 1"),
            (["--database", "mysql://x"], "postgresql://"),
            (["--database", tmp_path], "cannot be opened"),
            (["--tls-cert", tmp_path / "none.pem"], "PEM"),
        ):
            code, out, err = cli("serve", "--port", 0, *arguments)
            assert (code, out) == (2, "") and cause in err


def test_the_zone_is_remembered_and_the_password_shown_once(cli, monkeypatch):
    monkeypatch.setattr(uvicorn.Server, "run", lambda *_: None)
    assert "password" in cli("serve", "--port", 0, "--timezone", "Asia/Kathmandu")[1]
    _, out, err = cli("serve", "--port", 0)
    assert "password" not in out and "Asia/Kathmandu" in err


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_tls(cli, monkeypatch, tmp_path, recording, loudness_model, caplog):
    cert, key = tmp_path / "ward.crt", tmp_path / "ward.key"
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=ward"
    files = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", cert]
    subprocess.run([*make.split(), *files], check=True, capture_output=True)
    token, password = cli("ward", "add-device", "B1")[1], cli("ward", "add-user", "a")[1].strip()
    addresses, done = [], threading.Event()

    async def is_done(*_):
        return done.is_set()

    monkeypatch.setattr(uvicorn.Server, "on_tick", is_done)
    options = {"port": 0, "tls_cert": cert, "tls_key": key, "on_ready": addresses.append}
    server = threading.Thread(target=coughkit.serve, args=[tmp_path / "ward.db"], kwargs=options)
    server.start()
    try:
        [address] = kit.until(lambda: addresses)
        replay = {"token": token, "state": tmp_path, "speed": 0, "model": loudness_model}
        with monkeypatch.context() as impatient:
            impatient.setattr("coughkit.ward.monitor.WAIT_AT_END_S", 0)
            assert coughkit.monitor(recording, server=address, **replay).unsent == 1
        assert "CERTIFICATE_VERIFY_FAILED" in caplog.text
        assert coughkit.monitor(recording, server=address, ca_file=cert, **replay).unsent == 0
        with kit.client(address, verify=ssl.create_default_context(cafile=cert)) as browser:
            answer = browser.post("/login", data={"name": "a", "password": password})
        assert {"Secure", "HttpOnly", "SameSite=lax"} < {*answer.headers["set-cookie"].split("; ")}
    finally:
        done.set()
        server.join()


def test_without_the_extra_or_torch(recording):
    commands = ["--help", f"monitor|{recording}|--speed|0", "monitor", "serve", "ward|list"]
    commands.append(f"monitor|{recording}|--server|http://127.0.0.1")
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_EXTRA, *commands], capture_output=True, text=True, check=True
    )
    assert [line[5] for line in done.stdout.splitlines() if line.startswith("exit")] == [*"002222"]
    assert done.stderr.count('pip install ".[ward]"') == 4
