import csv

import numpy as np
import pytest
import soundfile
import torch
from PIL import Image

import coughkit
from coughkit_plugins.frontends.stft_image import StftImage

PEOPLE = [("P1", "Asthma"), ("P1", "Asthma"), ("../../up", "ILD/other"), ("con", "ILD other")]


@pytest.fixture
def data(tmp_path):
    """Recordings of 2.25 s, so five windows each, with a cough at 0.8 s."""
    root = tmp_path / "data"
    root.mkdir()
    (root / "cough.txt").write_text("0.8\t1.1\tcough\n")
    lines = ["file,subject,category,events"]
    for number, (subject, category) in enumerate(PEOPLE):
        noise = np.random.default_rng(number).normal(0, 0.1, 18000)
        soundfile.write(root / f"{number}.wav", noise, 8000)
        lines.append(f"{number}.wav,{subject},{category},cough.txt")
    (root / "manifest.csv").write_text("\n".join(lines))
    return root


def export(cli, data, *more):
    out = data.parent / "out"
    return cli("images", "detection/vit", f"dataset.root={data}", "--out", out, *more), out


def index(out):
    with (out / "images.csv").open() as file:
        return list(csv.DictReader(file))


def test_images_are_the_networks_input_in_the_papers_folders(cli, data):
    (code, printed, _), out = export(cli, data)
    assert code == 0 and "4 positive and 16 negative" in printed
    rows = index(out)
    assert {out / row["image"] for row in rows} == set(data.parent.rglob("*.png"))
    assert [row["image"] for row in rows if row["label"] == "1"] == [
        "Spectrograms/asthma/P1/positives/2.png",
        "Spectrograms/asthma/P1/positives/7.png",
        "Spectrograms/ild_other-2/_up/positives/2.png",
        "Spectrograms/ild_other/con_/positives/2.png",
    ]
    assert (rows[7]["file"], rows[7]["start_s"], rows[7]["end_s"]) == ("1.wav", "0.75", "1.5")
    clip = torch.from_numpy(coughkit.read_audio(data / "1.wav", 8000)[None, 6000:12000])
    expected = (StftImage()(clip)[0].permute(1, 2, 0) + 1) * 127.5
    np.testing.assert_allclose(np.array(Image.open(out / rows[7]["image"])), expected, atol=1.01)


def test_any_front_end_is_drawn_and_a_bad_file_is_named(cli, data):
    (data / "3.wav").write_bytes(b"not audio")
    (code, _, errors), out = export(cli, data, "frontend=logmel", "--by", "sample_rate")
    assert code == 1 and "3.wav" in errors
    picture = Image.open(out / "Spectrograms/8000_Hz/P1/negatives/0.png")
    assert (picture.mode, picture.size, picture.getextrema()) == ("L", (76, 64), (0, 255))


def test_windows_with_an_unsure_span_are_left_out(cli, data):
    (data / "cough.txt").write_text("0.8\t1.1\tcough\n2.0\t2.1\tunsure\n")
    _, out = export(cli, data, "frontend.size=16")
    assert {row["start_s"] for row in index(out)} == {"0.0", "0.375", "0.75", "1.125"}


def test_earlier_images_are_replaced_only_when_asked(cli, data):
    export(cli, data, "frontend.size=16")
    (code, _, errors), out = export(cli, data, "frontend.size=16")
    assert code == 2 and "--overwrite" in errors
    export(cli, data, "frontend.size=16", "segmenter.window_s=2.25", "--overwrite")
    assert len(list(out.rglob("*.png"))) == len(index(out)) == 4


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["--by", "categry"], "Did you mean 'category'"), (["heads.cough.level=recording"], "window")],
)
def test_a_mistake_writes_nothing(cli, data, arguments, cause):
    (code, _, errors), out = export(cli, data, *arguments)
    assert code == 2 and cause in errors and not out.exists()


def test_overwrite_deletes_only_its_own_images_and_only_for_new_ones(cli, data):
    _, out = export(cli, data, "frontend.size=16")
    (code, _, errors), _ = export(cli, data, "segmenter.gate_db=0", "--overwrite")
    assert code == 2 and "no labelled window" in errors
    (out / "Spectrograms/mine.png").touch()
    (code, _, errors), _ = export(cli, data, "--overwrite")
    assert code == 0 and (out / "Spectrograms/mine.png").exists()
    assert len(list(out.rglob("*.png"))) == len(index(out)) + 1 == 21
