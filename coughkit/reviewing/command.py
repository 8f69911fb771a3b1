"""Serving a review until the reviewer has finished."""

import contextlib
import threading
import webbrowser
from collections.abc import Callable
from pathlib import Path

from coughkit.errors import CoughkitError
from coughkit.reviewing.counted import open_count
from coughkit.reviewing.outputs import OUTPUTS, ReviewResult
from coughkit.reviewing.server import ReviewServer
from coughkit.reviewing.session import Session
from coughkit.system.progress import log
from coughkit.system.results import claim

REFRESH_S = 2.0


def review(
    folder: str | Path,
    *,
    audio: str | Path | None = None,
    model: str | Path | None = None,
    port: int = 0,
    browser: bool = True,
    listen: bool = True,
    on_ready: Callable[[str], None] | None = None,
    stop: threading.Event | None = None,
) -> ReviewResult:
    """Serve a page for correcting the count in `folder`, until Finish, Ctrl-C or `stop`.

    `audio` and `model` say where the recordings and the model are, if they have moved. `on_ready`
    is called with the page's link, which works once; `browser` opens it. Without `listen`, the
    corrected counts are only written again from the decisions so far.
    """
    folder, finished = Path(folder).expanduser(), stop or threading.Event()
    moved = Path(audio).expanduser() if audio else None
    open_count(folder, moved, model)  # before the lock, which would make the folder
    with (
        claim(folder, OUTPUTS, overwrite=True) as results,
        contextlib.closing(Session(open_count(folder, moved, model), results)) as session,
    ):
        if not listen:
            return session.publish()
        _ = session.counted.model  # one that has moved is reported now, and not on the page
        session.publish()
        with ReviewServer(session, port, finished) as server:
            threading.Thread(target=server.serve_forever, args=[0.1], daemon=True).start()
            try:
                if on_ready:
                    on_ready(server.link)
                if browser:  # one in a terminal would not return
                    threading.Thread(
                        target=webbrowser.open, args=[server.link], daemon=True
                    ).start()
                while not finished.wait(REFRESH_S):
                    _refresh(session)
            except KeyboardInterrupt:
                pass
            finally:
                server.shutdown()
        return session.publish()


def _refresh(session: Session) -> None:
    try:
        if session.changed.is_set():
            session.publish()
    except (OSError, CoughkitError) as error:
        log.warning("The corrected counts were not written (%s). The decisions are safe.", error)
