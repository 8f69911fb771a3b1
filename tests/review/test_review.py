"""Decisions, what follows from them, and who may make them."""

import errno
import io
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import read_csv
from hypothesis import given
from hypothesis import strategies as st
from review.kit import Reviewer, inside, link_to, reviewing
from ward.kit import RATE, bursts, client

import coughkit
from coughkit.contracts import COUGH, UNSURE, Event
from coughkit.counting.recording import FileCount
from coughkit.evaluation.events import tally
from coughkit.reviewing.corrections import Reviewed, accuracy
from coughkit.reviewing.counted import open_count
from coughkit.reviewing.decisions import Decision, Decisions
from coughkit.reviewing.nights import Night, Stretch, random_sample
from coughkit.reviewing.server import ACTIONS
from coughkit_plugins.datasets.reviewed import excerpts

A_1 = 2  # the night's number: '<b>' sorts first


def split(marks):
    return (
        [mark for mark in marks if mark["counted"] == is_counted] for is_counted in (True, False)
    )


def test_corrected_counts_stand_beside_the_automatic_ones(counted):
    before = {path: path.read_bytes() for path in counted.glob("[a-z]*.*")}
    with reviewing(counted) as page:
        marks = page.ask("open", night=A_1)["marks"]
        sure, faint = split(marks)
        assert faint and all(0.1 <= mark["score"] < 0.7 for mark in faint)
        doubts = [abs(np.log(m["score"] / (1 - m["score"]) * 3 / 7)) for m in marks]
        assert doubts == sorted(doubts)
        for mark, verdict in zip(sure, ("cough", "not", "not", "unsure"), strict=False):
            page.decide(mark, verdict)
        page.decide(faint[0], "cough")
        page.decide(faint[1], "not")
        page.decide(sure[0] | {"start_s": 20.0, "end_s": 20.3}, "cough")
        page.ask("undo", **page.decide(sure[4], "not"))
        page.decide(sure[2], "cough")
    row, automatic = (read_csv(counted / name)[2] for name in ("corrected.csv", "nights.csv"))
    same = ("patient", "night", "monitored_s", "coughs", "coughs_per_hour", "model", "threshold")
    assert [row[name] for name in same] == [automatic[name] for name in same]
    shown = ("corrected_coughs", "confirmed", "rejected", "added", "unsure", "unreviewed")
    assert [int(row[name]) for name in shown] == [len(sure) + 1, 2, 1, 2, 1, len(sure) - 4]
    track = (counted / "corrected-labels/A/20260301_233000.txt").read_text()
    assert (track.count("cough"), track.count("unsure")) == (len(sure), 1)
    assert all(path.read_bytes() == content for path, content in before.items())
    assert "<b>" not in (counted / "review.html").read_text()


def test_the_page_gets_the_very_sound_of_the_span(counted):
    with reviewing(counted) as page:
        number = page.ask("open", night=A_1 + 1)["marks"][0]["recording"]
        answer = page.post("sound", recording=number, start_s=-1, end_s=4)
    served, whole = soundfile.read(io.BytesIO(answer.content))[0], bursts(43, 1)
    assert not served[:RATE].any() and np.corrcoef(served[RATE:], whole[: 4 * RATE])[0, 1] > 0.9999


def test_a_decision_is_on_disk_at_once_and_outlives_a_torn_line_and_a_full_disk(
    counted, monkeypatch
):
    def on_disk():
        return [
            decision.verdict
            for decisions in Decisions(open_count(counted)).by_recording().values()
            for decision in decisions
        ]

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with reviewing(counted) as page:
        first, second, third = sorted(
            page.ask("open", night=0)["marks"], key=lambda m: m["start_s"]
        )[:3]
        page.decide(first, "not")
        assert on_disk() == ["not"]
        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", full)
            assert "not saved" in page.post("decide", **second | {"verdict": "not"}).text
        page.decide(second, "cough")
    with (counted / "decisions.jsonl").open("a") as file:
        file.write('{"recording": 2, "sta')
    with reviewing(counted) as page:
        assert sum(bool(mark["verdict"]) for mark in page.ask("open", night=0)["marks"]) == 2
        page.decide(third, "unsure")
        assert on_disk() == ["not", "cough", "unsure"]
        for decision in page.ask("history", night=0)["decisions"][1:]:
            page.ask("undo", line=decision["line"])
        assert on_disk() == ["not"]
    (counted / "decisions.jsonl").write_text('{"format": 1}\nmy notes\n')
    with pytest.raises(coughkit.CoughkitError, match="Line 2 of .*decisions.jsonl"):
        coughkit.review(counted, listen=False)


def test_decisions_follow_their_recording_through_a_move_and_a_new_count(
    counted, tmp_path, loudness_model
):
    with reviewing(counted) as page:
        page.decide(next(split(page.ask("open", night=A_1)["marks"]))[0], "not")
    moved = (tmp_path / "ward").rename(tmp_path / "moved")
    with pytest.raises(coughkit.CoughkitError, match="no longer there.*--audio"):
        coughkit.review(counted, listen=False)
    assert "1 rejected" in str(coughkit.review(counted, listen=False, audio=moved))
    soundfile.write(moved / "A/20260228_233000.wav", bursts(9, 7), RATE)
    coughkit.count(
        moved, model=loudness_model, patients=True, timezone="UTC", out=counted, overwrite=True
    )
    rows = coughkit.review(counted, listen=False).summary["counts"]
    assert [(row["patient"], row["night"]) for row in rows if row["rejected"]] == [
        ("A", "2026-03-01")
    ]
    soundfile.write(moved / "A/20260301_233000.wav", bursts(43, 8), RATE)
    with pytest.raises(coughkit.CoughkitError, match="has changed since it was counted"):
        coughkit.review(counted, listen=False)


def test_a_count_with_no_record_and_no_patients_is_reviewed_by_file(tmp_path, cli):
    soundfile.write(tmp_path / "=one.wav", bursts(9), RATE)
    coughkit.count(tmp_path / "=one.wav", out=tmp_path / "out", model="counter-1")
    shutil.rmtree(tmp_path / "out/.coughkit")
    summary = tmp_path / "out/summary.json"
    summary.write_text(summary.read_text().replace('"counter-1"', '"counter"'))
    assert cli("review", tmp_path / "out", "--no-listen")[0] == 0
    (row,) = read_csv(tmp_path / "out/corrected.csv")
    assert row["file"].endswith("=one.wav") and row["model"] == "counter-1"
    code, _, message = cli("review", tmp_path / "nothing")
    assert (
        code == 2
        and "does not hold a whole count" in message
        and not (tmp_path / "nothing").exists()
    )


def test_it_serves_only_the_counted_audio_and_only_to_the_first_browser(counted):
    with (
        link_to(counted) as link,
        client(link.partition("/#")[0]) as http,
        client(http.base_url) as other,
    ):
        assert link.startswith("http://127.0.0.1:")
        assert other.post("/api/enter", json={"code": "guess"}).status_code == 403
        page = Reviewer(http, code := link.partition("#")[2])
        page.ask("open", night=0)
        span = {"recording": 0, "start_s": 0, "end_s": 1}
        for action in ("enter", *ACTIONS, "finish"):
            assert other.post(f"/api/{action}", json=span | {"code": code}).status_code == 403
        assert (
            http.post("/api/sound", json=span, headers={"Host": "other.example:80"}).status_code
            == 403
        )
        assert {http.get(path).status_code for path in ("/summary.json", "/%2e%2e/server.py")} == {
            404
        }
        assert page.post("sound", **span).status_code == 200
        for wrong in (
            {"recording": 4},
            {"recording": -1},
            {"recording": "/etc"},
            {"end_s": 99},
            {"start_s": None},
        ):
            assert page.post("sound", **span | wrong).status_code == 422
        assert page.post("decide", **span, verdict="maybe").status_code == 422
        assert http.post("/api/open", content=b"[" * 4000).status_code == 400
        with pytest.raises(coughkit.CoughkitError, match="in use"):
            coughkit.review(counted, listen=False)


def test_the_random_sample_gives_the_counters_accuracy_and_cannot_be_picked_from(counted):
    with reviewing(counted) as page:
        night = page.ask("open", night=A_1)
        page.decide(inside(night["marks"], night["stretches"][-1])[0], "not")  # not in the sample
        assert "not the next" in page.post("decide", **night["stretches"][1], verdict="heard").text
        reference, detected = [], []
        for stretch in night["stretches"][:2]:
            marks = inside(night["marks"], stretch)
            marks.sort(key=lambda mark: not mark["counted"])  # the grey ones need an answer too
            for number, mark in enumerate(marks):
                assert "each mark" in page.post("decide", **stretch, verdict="heard").text
                page.decide(mark, "cough" if number % 3 else "not")
                event = Event(mark["start_s"], mark["end_s"])
                if number % 3:
                    reference.append(event)
                if mark["counted"]:
                    detected.append(event)
            page.decide(stretch, "heard")
    nobody, sampled = json.loads((counted / "review.json").read_text())["accuracy"]
    hits, false, missed, _ = tally(reference, detected, 43)
    assert nobody["stretches"] == 0 and min(hits, false, missed) > 0
    assert sampled["metrics"]["sensitivity"]["value"] == pytest.approx(hits / (hits + missed))
    assert sampled["metrics"]["precision"]["value"] == pytest.approx(hits / (hits + false))


def test_the_intervals_hold_where_misses_come_in_bouts():
    rng, held = np.random.default_rng(0), []
    for _ in range(200):
        events, decisions = [], []
        for start_s in range(0, 2400, 20):
            size = rng.geometric(0.35) * (rng.random() < 0.3)
            is_detected = rng.random(size) < rng.beta(2, 0.5)
            onsets = start_s + 0.4 * np.arange(size)
            events += [Event(at_s, at_s + 0.3) for at_s in onsets[is_detected]]
            decisions += [Decision(0, at_s, at_s + 0.3, "cough") for at_s in onsets]
            decisions.append(Decision(0, start_s, start_s + 20, "heard"))
        sampled = accuracy([Reviewed(FileCount("a", 2400, events), sorted(decisions))])
        held.append(
            sampled["metrics"]["sensitivity"]["low"]
            <= 0.8
            <= sampled["metrics"]["sensitivity"]["high"]
        )
    assert 0.91 <= np.mean(held) <= 0.99


@pytest.mark.parametrize("with_coughs", [1, 2, 5, 30])
@pytest.mark.parametrize("empty", [0, 10])
def test_a_sample_without_errors_has_an_interval_too(with_coughs, empty):
    events = [Event(20 * n + at_s, 20 * n + 9) for n in range(with_coughs) for at_s in (1, 2, 3)]
    decisions = [Decision(0, e.start_s, e.end_s, "cough") for e in events]
    decisions += [Decision(0, 20 * n, 20 * n + 20, "heard") for n in range(with_coughs + empty)]
    metrics = accuracy([Reviewed(FileCount("a", 3600, events), sorted(decisions))])["metrics"]
    for name in ("sensitivity", "precision"):
        # The exact binomial limit, were each bout found or missed as a whole.
        assert 0 <= metrics[name]["low"] <= 0.025 ** (1 / with_coughs)
        assert metrics[name]["value"] == metrics[name]["high"] == 1


def test_stretches_that_overlap_count_their_coughs_once():
    decisions = [(0, 20, "heard"), (10, 30, "heard"), (12, 18, "heard"), (15, 15.3, "cough")]
    recording = Reviewed(FileCount("a", 90), [Decision(0, *decision) for decision in decisions])
    assert (accuracy([recording])["misses"], accuracy([recording])["heard_s"]) == (1, 30)


def test_undo_takes_a_decision_once_and_never_from_under_a_finished_stretch(counted):
    with reviewing(counted) as page:
        night = page.ask("open", night=0)
        stretch = next(iter(night["stretches"]))
        first, *_ = [page.decide(mark, "cough") for mark in inside(night["marks"], stretch)]
        finished = page.decide(stretch, "heard")
        assert "Change the answer" in page.post("undo", **first).text
        page.ask("undo", **finished), page.ask("undo", **first)
        assert "undone already" in page.post("undo", **first).text


@pytest.mark.parametrize("night", ["23-7", "day", "12-12", "0-6"])
def test_the_list_of_nights_is_that_of_nights_csv(tmp_path, loudness_model, night):
    (folder := tmp_path / "ward/A").mkdir(parents=True)
    for seed, start in enumerate(["01_115950", "01_210000", "01_225950", "01_235950", "02_065950"]):
        soundfile.write(folder / f"202603{start}.wav", bursts(20, seed), RATE)
    options = {"model": loudness_model, "patients": True, "timezone": "Europe/Zurich"}
    count = coughkit.count(folder.parent, night=night, out=tmp_path / "out", **options)
    rows = read_csv(tmp_path / "out/nights.csv")
    with reviewing(tmp_path / "out") as page:
        listed = page.ask("overview")["nights"]
        assert [(n["title"], n["coughs"]) for n in listed if not n["outside"]] == [
            (row["night"], int(row["coughs"])) for row in rows
        ]
        assert sum(n["coughs"] for n in listed) == count.coughs
        for number, row in enumerate(rows):
            opened = page.ask("open", night=number)
            assert sum(mark["counted"] for mark in opened["marks"]) == int(row["coughs"])
            sampled_s = sum(part["end_s"] - part["start_s"] for part in opened["stretches"])
            assert sampled_s == pytest.approx(float(row["monitored_s"]))


def test_the_sample_is_all_the_monitored_time_in_no_order():
    files = [FileCount("a.wav", 3000, unheard=[(100, 1000)]), FileCount("b.wav", 65)]
    sample = random_sample(files, Night("A", "", [Stretch(0, 0, 3000), Stretch(1, 0, 65)]))
    assert sum(part.end_s - part.start_s for part in sample) == 2165
    assert not any(part.recording == 0 and 100 <= part.start_s < 1000 for part in sample)
    assert abs(np.corrcoef(range(len(sample)), [part.start_s for part in sample])[0, 1]) < 0.3


@given(
    st.lists(st.sampled_from(["cough", "not", "unsure", None]), min_size=1, max_size=12),
    st.sampled_from([0.3, 0.9, 6.0]),
)
def test_only_what_was_judged_is_learned(verdicts, gap_s):
    events = [Event(1 + gap_s * n, 1.25 + gap_s * n, score=0.9) for n in range(len(verdicts))]
    decisions = [
        Decision(0, e.start_s, e.end_s, v) for e, v in zip(events, verdicts, strict=True) if v
    ]
    parts = list(excerpts(Reviewed(FileCount("a", 90, events), decisions), []))

    def label_at(at_s):
        for (first_s, last_s), marks in parts:
            if first_s <= at_s < last_s:
                labels = {
                    mark.label for mark in marks if mark.start_s <= at_s - first_s < mark.end_s
                }
                return UNSURE if UNSURE in labels else COUGH if labels else "no cough"
        return UNSURE

    expected = {"cough": COUGH, "not": "no cough", "unsure": UNSURE, None: UNSURE}
    assert [label_at(e.start_s + 0.05) for e in events] == [expected[v] for v in verdicts]
    assert label_at(events[-1].end_s + 0.5) == label_at(0.3) == UNSURE


def test_a_review_of_format_1_opens_whole_and_its_folder_is_known_as_ours(tmp_path, monkeypatch):
    fixture = Path(__file__).parents[1] / "fixtures/review-format-1"
    monkeypatch.chdir(shutil.copytree(fixture, tmp_path / "copy"))
    options = {"model": "counter-1", "threshold": 0.0005, "patients": True, "timezone": "UTC"}
    coughkit.count("ward", out="count", overwrite=True, **options)
    assert not Path("count/set-aside").exists()
    coughkit.review("count", listen=False)
    stored, now = (read_csv(folder / "count/corrected.csv") for folder in (fixture, Path()))
    assert [{name: row[name] for name in stored[0]} for row in now] == stored
    assert [stored[0][name] for name in ("confirmed", "rejected", "added", "unsure")] == ["1"] * 4
