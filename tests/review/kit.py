"""A review on a thread, and the requests that its page makes."""

import queue
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from ward.kit import client

import coughkit


@contextmanager
def link_to(folder, **options):
    links, stop = queue.Queue(), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        served = pool.submit(
            coughkit.review, folder, browser=False, on_ready=links.put, stop=stop, **options
        )
        served.add_done_callback(lambda _: links.put(None))
        try:
            yield links.get(timeout=60) or served.result()
        finally:
            stop.set()
        served.result()


class Reviewer:
    def __init__(self, http, code):
        self.http = http
        http.headers["Authorization"] = f"Bearer {self.ask('enter', code=code)['secret']}"

    def post(self, action, **request):
        return self.http.post(f"/api/{action}", json=request)

    def ask(self, action, **request):
        return self.post(action, **request).raise_for_status().json()

    def decide(self, span, verdict):
        return self.ask(
            "decide", **{k: span[k] for k in ("recording", "start_s", "end_s")}, verdict=verdict
        )


@contextmanager
def reviewing(folder, **options):
    with link_to(folder, **options) as link, client(link.partition("/#")[0]) as http:
        yield Reviewer(http, link.partition("#")[2])


def inside(marks, stretch):
    theirs = (mark for mark in marks if mark["recording"] == stretch["recording"])
    return [mark for mark in theirs if stretch["start_s"] <= mark["start_s"] < stretch["end_s"]]
