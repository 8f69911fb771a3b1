"""A Hugging Face hub on this machine, which can be told to misbehave."""

import hashlib
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

COMMIT = "c0ffee" + "0" * 34


class Hub(ThreadingHTTPServer):
    """`models` has each one's files by name. `sent` lists the files that were downloaded."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Requests)
        self.models, self.gated, self.sent = {}, set(), []
        self.spoil = lambda name, content: content

    def publish(self, name, folder):
        files = (file for file in folder.rglob("*") if file.is_file())
        self.models[name] = {f.relative_to(folder).as_posix(): f.read_bytes() for f in files}


class Requests(BaseHTTPRequestHandler):
    def do_HEAD(self):
        if "/resolve/" not in self.path:
            return self.answer(404, {})
        owner, model, _, revision, name = self.path.strip("/").split("/", 4)
        files = self.server.models.get(f"{owner}/{model}")
        if f"{owner}/{model}" in self.server.gated:
            return self.answer(403, {"X-Error-Code": "GatedRepo"})
        if files is None:
            return self.answer(404, {"X-Error-Code": "RepoNotFound"})
        if revision not in ("main", COMMIT):
            return self.answer(404, {"X-Error-Code": "RevisionNotFound"})
        if name not in files:
            return self.answer(404, {"X-Error-Code": "EntryNotFound", "X-Repo-Commit": COMMIT})
        digest = hashlib.sha1 if name.endswith((".json", ".md")) else hashlib.sha256
        about = {"X-Repo-Commit": COMMIT, "ETag": f'"{digest(files[name]).hexdigest()}"'}
        content = files[name]
        if self.command == "GET":
            self.server.sent.append(name)
            content = self.server.spoil(name, content)
        self.answer(200, about | {"Content-Length": len(content)})
        return self.wfile.write(content) if self.command == "GET" else None

    do_GET = do_HEAD

    def answer(self, status, headers):
        self.send_response(status)
        for key, value in ({"Content-Length": 0} | headers).items():
            self.send_header(key, str(value))
        self.end_headers()

    def log_message(self, *_):
        pass


def as_a_new_process():
    from coughkit.inference import hub

    hub._repository.cache_clear()


@contextmanager
def serving(monkeypatch, cache):
    """The hub's library talks to it, and keeps its files in `cache`."""
    from huggingface_hub import constants

    with Hub() as server:
        address = f"http://127.0.0.1:{server.server_port}"
        template = address + "/{repo_id}/resolve/{revision}/{filename}"
        changes = {"ENDPOINT": address, "HUGGINGFACE_CO_URL_TEMPLATE": template}
        for name, value in (changes | {"HF_HUB_OFFLINE": False, "HF_HUB_CACHE": cache}).items():
            monkeypatch.setattr(constants, name, value)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        as_a_new_process()
        yield server
        as_a_new_process()
        server.shutdown()
