"""The page in headless Chromium, beside `coughkit count` and a real ward server."""

import asyncio
import shutil
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr
from browsing import fits, launched, watched_page
from playwright.sync_api import expect
from ward import kit

import coughkit
from coughkit.audio.clips import cut
from coughkit.counting.periods import Calendar, now_ms
from coughkit.evaluation.events import match_onsets
from coughkit.system.progress import log
from coughkit.ward.server import accounts, audit_log, beds, tables
from coughkit.ward.server.database import Database
from coughkit.ward.server.limits import Gate
from coughkit.ward.server.ward import Ward
from coughkit_phone import pairing, site
from coughkit_phone.__main__ import main

SHARED = Path(__file__).parents[4] / "shared" / "data"
# Notes what the page asks of the browser.
SPY = """
const ask = navigator.mediaDevices.getUserMedia.bind(navigator.mediaDevices);
navigator.mediaDevices.getUserMedia = async (wanted) => (window.stream = await ask(wanted));
navigator.wakeLock.request = async (kind) =>
  (window.awake = { kind, during: event?.type, release() {} });
"""
DROPPED = """bytes => {
  const dropped = new DataTransfer();
  dropped.items.add(new File([new Uint8Array(bytes)], "dropped.wav"));
  return dropped;
}"""
RESAMPLED_TONE = """hz => {
  const tone = Float32Array.from({ length: 9000 }, (_, i) => Math.sin(i * hz * Math.PI / 22050));
  const resampler = new Resampler(44100, 16000);
  return [...resampler.feed(tone.subarray(0, 1001)), ...resampler.feed(tone.subarray(1001))];
}"""


@pytest.fixture
def ward(tmp_path, monkeypatch):
    monkeypatch.setattr(accounts, "SCRYPT_COST", (16, 1, 1))
    with closing(Database(tmp_path / "ward.db")) as database:
        ward = Ward(database, Calendar.parse("UTC"))
        kit.change(ward, accounts.add_user, "admin", kit.PASSWORD)
        yield ward


@pytest.fixture
def real_coughs(tmp_path):
    """About 20 s of real coughs at 44.1 kHz, over a faint room."""
    if not SHARED.is_dir():
        pytest.skip("needs the real recordings in ../shared/data")
    whole = map(coughkit.read_audio, sorted((SHARED / "more-coughs").glob("coswara*heavy*"))[:11])
    starts = ((sound, np.argmax(np.abs(sound) > np.abs(sound).max() / 4) - 2000) for sound in whole)
    sound = np.concatenate(
        [np.zeros(16000), *(cut(sound, start, 27000) for sound, start in starts), np.zeros(16000)]
    )
    sound = 0.7 * sound + np.random.default_rng(0).normal(0, 0.001, len(sound))
    soundfile.write(tmp_path / "real.wav", soxr.resample(sound, 16000, 44100), 44100, "PCM_16")
    return tmp_path / "real.wav"


@pytest.fixture(scope="module")
def hearing(tmp_path_factory):
    """A page whose microphone plays a file, from its start each time that it is opened."""
    played = tmp_path_factory.mktemp("microphone") / "played.wav"
    flags = ("--use-fake-ui-for-media-stream", "--use-fake-device-for-media-stream")

    @contextmanager
    def hearing(file, address):
        shutil.copy(file, played)
        with watched_page(browser, address, has_touch=True) as page:
            page.add_init_script(SPY)
            yield page

    with launched(*flags, f"--use-file-for-fake-audio-capture={played}%noloop") as browser:
        yield hearing


@pytest.fixture
def bursts(tmp_path):
    soundfile.write(tmp_path / "bursts.wav", kit.bursts(60), kit.RATE)
    return tmp_path / "bursts.wav"


@contextmanager
def silent_server(monkeypatch):
    """It takes requests, and answers none until the block ends."""
    answer, is_silent = Gate.__call__, True

    async def wait_and_answer(*arguments):
        while is_silent:
            await asyncio.sleep(0.05)
        await answer(*arguments)

    monkeypatch.setattr(Gate, "__call__", wait_and_answer)
    try:
        yield
    finally:
        is_silent = False


def saved_rows(page):
    with page.expect_download() as download:
        page.get_by_role("button", name="Save the times").click()
    return kit.rows(download.value.path().read_text())


def monitored(ward):
    return kit.change(
        ward,
        lambda connection: connection.execute(tables.monitored.select().order_by("end_ms")).all(),
    )


def f1(reference, onsets):
    """At the best shift, since the fake microphone starts a moment before the page listens."""
    shifts = [first - other for first in reference[:3] for other in onsets[:3]]
    hits = max(
        len(match_onsets(reference, [at + shift for at in onsets], 0.15)) for shift in shifts
    )
    return 2 * hits / (len(reference) + len(onsets))


def assert_no_tap_on_the_dimmed_screen_stops_it(page):
    stop = page.locator("#listen").bounding_box()
    middle = stop["x"] + stop["width"] / 2, stop["y"] + stop["height"] / 2
    for wake in (
        page.touchscreen.tap,
        page.mouse.dblclick,
        lambda *_: page.keyboard.press("Space"),
    ):
        page.evaluate("display.dim()")
        wake(*middle)
        expect(page.locator("body")).not_to_have_class("asleep")
        assert page.evaluate("work.then(() => Boolean(listener))")


def test_alone_it_scores_as_count_does_and_no_slip_loses_the_count(hearing, tmp_path):
    index = site.export(tmp_path / "page")
    model = (tmp_path / "page/model.js").read_text()
    threshold = coughkit.load_model().detection_task().event_threshold
    (tmp_path / "page/model.js").write_text(
        model.replace(f'"threshold": {threshold}', '"threshold": 0.0001')
    )
    sound = kit.bursts(45)
    soundfile.write(tmp_path / "a.wav", np.stack([sound, -sound], axis=1), kit.RATE)
    expected = coughkit.count(tmp_path / "a.wav", threshold=0.0001).events
    (tmp_path / "notes.wav").write_text("not audio")
    with hearing(tmp_path / "a.wav", tmp_path.as_uri()) as page:
        page.goto(index.as_uri())
        expect(page.locator("#listen")).to_be_enabled()
        page.locator("#file").set_input_files(tmp_path / "notes.wav")
        expect(page.get_by_role("alert")).to_contain_text("cannot read notes.wav")
        content = list((tmp_path / "a.wav").read_bytes()[:64000])
        page.dispatch_event(
            "body", "drop", {"dataTransfer": page.evaluate_handle(DROPPED, content)}
        )
        expect(page.locator("#detail")).to_contain_text("in 1 s of dropped.wav")
        page.locator("#file").set_input_files(tmp_path / "a.wav")
        expect(page.locator("#detail")).to_contain_text("in 45 s of a.wav")
        rows = saved_rows(page)
        assert fits(page, 320) and fits(page, 1280)
        kept, aliased = (
            np.array(page.evaluate(RESAMPLED_TONE, hz))[200:3000] for hz in (3000, 9000)
        )
        page.get_by_role("button", name="Start").click()
        page.wait_for_function("() => !tally.showsFile && tally.coughs.length > 0")
        assert_no_tap_on_the_dimmed_screen_stops_it(page)
        page.get_by_role("button", name="Stop").dblclick()
        expect(page.locator("#listen")).to_have_text("Start")
        counted = saved_rows(page)
        page.reload()
        assert saved_rows(page) == counted
        page.get_by_role("button", name="Show the file's count").click()
        assert saved_rows(page) == rows
        page.get_by_role("button", name="Start").click()
        page.wait_for_function("n => !tally.showsFile && tally.coughs.length > n", arg=len(counted))
        assert saved_rows(page)[: len(counted)] == counted
    assert kept == pytest.approx(np.sin(np.arange(200, 3000) * 3000 * 2 * np.pi / 16000), abs=0.01)
    assert np.abs(aliased).max() < 0.001
    assert len(expected) > 15 and rows[0]["model"] == coughkit.load_model().name
    assert [(float(row["start_s"]), float(row["score"])) for row in rows] == [
        pytest.approx((event.start_s, event.score), abs=5e-4) for event in expected
    ]


def test_real_coughs_through_the_microphone_reach_the_dashboard_once_across_a_reload(
    hearing, ward, real_coughs
):
    kit.change(ward, beds.add_device, "B1", "P1")
    expected, sent = coughkit.count(real_coughs), []
    with kit.serving(ward) as address, hearing(real_coughs, address) as page:
        page.on(
            "request", lambda request: request.method == "POST" and sent.append(request.post_data)
        )
        page.goto("/")
        page.get_by_label("Name").fill("admin")
        page.get_by_label("Password").fill(kit.PASSWORD)
        page.get_by_role("button", name="Log in").click()
        page.get_by_role("link", name="B1").click()
        page.get_by_text("Pair a phone").click()
        page.get_by_role("button", name="Show the QR code").click()
        page.wait_for_url("**/pair")  # and so for its style sheet
        assert fits(page, 360)
        link = page.locator("#link").inner_text()
        page.reload()
        expect(page.locator("#link")).to_have_text(link)
        page.locator("#link").click()
        page.get_by_role("button", name="Start").click()
        expect(page.get_by_role("status")).to_contain_text("Listening")
        assert "#" not in page.url and page.evaluate("[awake.kind, awake.during]") == [
            "screen",
            "click",
        ]
        settings = page.evaluate("stream.getAudioTracks()[0].getSettings()")
        assert not any(
            settings[name] for name in ("autoGainControl", "noiseSuppression", "echoCancellation")
        )
        page.evaluate("navigator.serviceWorker.ready.then(() => {})")
        page.context.set_offline(True)
        page.wait_for_function(
            "s => tally.monitored_s > s", arg=expected.files[0].seconds - 1, timeout=60_000
        )
        expect(page.locator("body")).to_have_class("asleep")
        onsets = page.evaluate("tally.coughs.map(cough => cough.start_s)")
        page.reload()  # with no network, and a batch that is still growing
        expect(page.get_by_role("status")).to_contain_text("cannot be reached")
        page.evaluate("inTurn(stopListening)")
        expect(page.get_by_role("heading")).to_have_text("Bed B1")
        assert page.evaluate("tally.coughs.map(cough => cough.start_s)")[: len(onsets)] == onsets
        assert not kit.coughs(ward)

        def lose_the_receipt(route):
            route.fetch()
            route.abort()

        page.context.route("**/api/v1/reports", lose_the_receipt, times=1)
        with page.expect_event("requestfailed"):
            page.context.set_offline(False)
        page.wait_for_function(
            "() => pairing.outbox.hurry() || !pairing.outbox.waiting", polling=500
        )
        expect(page.locator("#ward")).to_contain_text("Nothing is waiting", timeout=60_000)
        page.goto("/")
        shown = page.locator("[data-title='Last hour'] b").inner_text()
    reference, first = [event.start_s for event in expected.events], monitored(ward)[0]
    rows = [row for row in kit.coughs(ward) if kit.at(row["time"]) < first.end_ms]
    assert len(reference) >= 20 and f1(reference, onsets) >= 0.95
    assert len(rows) == len(onsets) and int(shown) == len(kit.coughs(ward))
    assert {row["model"] for row in rows} == {expected.model.name}
    assert sum('"from_ms"' in body for body in sent) >= 2 and max(map(len, sent)) < 5000


def test_time_with_the_page_suspended_or_the_microphone_silent_is_not_monitored(
    hearing, ward, tmp_path
):
    token = kit.change(ward, beds.add_device, "B1", "P1")
    soundfile.write(tmp_path / "a.wav", np.pad(kit.bursts(12), (0, 30 * kit.RATE)), kit.RATE)
    with kit.serving(ward) as address, hearing(tmp_path / "a.wav", address) as page:
        later = [f"coughkit batch {token.split('.')[0]} later", '{"format":2,"state":"ready"}']
        page.add_init_script(f"localStorage.setItem(...{later})")
        page.goto(f"/phone/#{token}")
        page.get_by_role("button", name="Start").click()
        page.wait_for_function("() => tally?.monitored_s > 1")
        # The page's own thread stands still while the audio thread goes on.
        frozen_ms = page.evaluate(
            "() => { const t = Date.now(); while (Date.now() < t + 6000); return t }"
        )
        page.wait_for_function(
            "() => listener.take && listener.take.counter.seconds - listener.take.sounded_s > 2"
        )
        page.keyboard.press("Shift")  # wakes the screen
        page.get_by_role("button", name="Stop").click()
        before, after = kit.until(lambda: len(spans := monitored(ward)) == 2 and spans)
        assert page.evaluate("key => localStorage.getItem(key)", later[0]) == later[1]
    assert before.end_ms < frozen_ms + 500 and after.start_ms > frozen_ms + 5000
    assert after.end_ms - before.start_ms < 13_000


def test_at_the_bedside_it_keeps_its_pairing_and_the_stays_counter_but_no_earlier_patients_count(
    hearing, ward, bursts, monkeypatch
):
    old = kit.change(ward, beds.add_device, "B1", "P1")
    token = kit.change(ward, beds.new_token, "B1")
    kit.send(ward, token, kit.batch(now_ms() - 3_600_000, model="counter-1"))
    with kit.serving(ward) as address, hearing(bursts, address) as page:
        page.goto(f"/phone/#{token}")
        expect(page.locator("#model")).to_contain_text("counter-1")
        page.evaluate("MODEL.threshold = 0.0001")
        page.get_by_role("button", name="Start").click()
        page.wait_for_function("() => tally.coughs.length > 0")
        page.get_by_role("button", name="Stop").click()
        expect(page.locator("#listen")).to_have_text("Start")
        count = page.locator("#count").inner_text()
        page.evaluate("navigator.serviceWorker.ready.then(() => {})")

        page.goto(f"/phone/#{old}")
        expect(page.get_by_role("alert")).to_contain_text("keeps the pairing")
        with silent_server(monkeypatch):
            page.reload()
            expect(page.locator("#model")).to_contain_text("counter-1")
            expect(page.locator("#count")).to_have_text(count)
            expect(page.get_by_role("heading")).to_have_text("Bed B1")
        kit.until(lambda: kit.coughs(ward))
        kit.change(ward, beds.admit, "B1", "P2", now_ms())
        page.evaluate("pairing.outbox.send().then(draw)")
        expect(page.locator("#detail")).to_have_text("coughs in 0 s")
        kit.change(ward, beds.discharge, "B1", now_ms())
        page.evaluate("pairing.outbox.send().then(draw)")
        expect(page.locator("#detail")).to_contain_text("no patient")
    assert int(count) > 0 and {row["model"] for row in kit.coughs(ward)} == {"counter-1"}


@pytest.fixture
def log_restored():
    """A command logs to the stream of its own test, which later tests would find closed."""
    handlers, propagate, level = log.handlers, log.propagate, log.level
    yield
    log.handlers, log.propagate = handlers, propagate
    log.setLevel(level)


@pytest.mark.usefixtures("log_restored")
def test_pairing_from_the_command_line_replaces_the_token_and_is_logged(ward, tmp_path, capsys):
    old = kit.change(ward, beds.add_device, "B1", "P1")
    for address, code in (("ward.example.org", 2), ("http://ward.example.org:8000/", 0)):
        with pytest.raises(SystemExit) as stop:
            main(["pair", "B1", "--address", address, "--database", str(tmp_path / "ward.db")])
        assert (stop.value.code or 0) == code
    link, notices = capsys.readouterr()
    assert link.startswith("http://ward.example.org:8000/phone/#") and "only over HTTPS" in notices
    assert kit.change(ward, beds.device_of, link.strip().partition("#")[2])
    assert not kit.change(ward, beds.device_of, old)
    assert kit.change(ward, audit_log.entries)[0].action == "paired a phone"
    assert not pairing.obstacle("https://ward.example.org/phone/")


def test_only_an_editor_pairs_and_only_the_pages_files_are_served(ward):
    kit.change(ward, beds.add_device, "B1", "P1")
    kit.change(ward, accounts.add_user, "screen", kit.PASSWORD, False)
    with kit.serving(ward) as address, kit.client(address) as browser:
        tag = browser.get("/phone/runtime.js").headers["etag"]
        assert browser.get("/phone/runtime.js", headers={"If-None-Match": tag}).status_code == 304
        assert browser.get("/phone/..%2Fward.py").status_code == 404
        assert browser.post("/beds/1/pair").status_code == 303
        key = kit.log_in(browser, "screen")
        assert browser.post("/beds/1/pair", data={"form_key": key}).status_code == 403
