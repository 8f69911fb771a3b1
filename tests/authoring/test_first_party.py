"""Every plugin in coughkit's own wheel passes the checks that a stranger's must."""

import importlib.metadata

import pytest
from helpers import write_noise

from coughkit.authoring.testing import assert_keeps_contract

CHECKED_BESIDE_THEIR_INPUTS = ("transformers", "reviewed")  # in tests/backbones and tests/review
FIRST_PARTY = [
    (entry.group.removeprefix("coughkit.").removesuffix("s"), entry.name)
    for entry in importlib.metadata.distribution("coughkit").entry_points
    if entry.group.startswith("coughkit.") and entry.name not in CHECKED_BESIDE_THEIR_INPUTS
]
AUDIO = None

# The least that each publisher's layout holds: a file's text, or AUDIO, by its name.
COUGHSEG = {
    "Datasheet.xlsx": "ID,Cough (Yes (1)/No (0)),Test Recording (Yes (1)/No (0))\na,1,0\nb,0,1",
    "Data/a.wav": AUDIO,
    "Data/a.txt": "0.05\t0.15\tcough",
    "Data/b.wav": AUDIO,
}
COVID19 = {
    "metadata.json": '[{"filename": "a.wav", "covid19": true, "source": "telegram"},'
    '{"filename": "b.wav", "covid19": false, "source": "call"}]',
    "raw/a.wav": AUDIO,
    "raw/b.wav": AUDIO,
}
EDGE_AI = "14287/trial_1/mov_sit/background_noise_nothing/cough"
LAYOUTS = {
    "coda-tb": {
        "CODA_TB_Clinical_Meta_Info.csv": "participant,sex,age,tb_status\nP1,Male,30,1",
        "CODA_TB_Solicited_Meta_Info.csv": "participant,filename\nP1,1.wav",
        "solicited_data/1.wav": AUDIO,
    },
    "coswara": {
        "combined_data.csv": "id,a,covid_status,g,smoker\np1,28,positive_mild,male,y",
        "annotations/cough-heavy_labels.csv": "FILENAME,QUALITY\np1_cough-heavy,2",
        "annotations/cough-shallow_labels.csv": "FILENAME,QUALITY\np1_cough-shallow,2",
        "Extracted_data/20200423/p1/cough-heavy.wav": AUDIO,
        "Extracted_data/20200423/p1/cough-shallow.wav": AUDIO,
    },
    "coughseg": COUGHSEG,
    "coughvid": {
        "metadata_compiled.csv": "uuid,cough_detected,age,gender,status\na,0.9,31,female,healthy",
        "a.wav": AUDIO,
    },
    "counter-mix": {
        **{f"coughseg/{name}": text for name, text in COUGHSEG.items()},
        **{f"covid19-cough/{name}": text for name, text in COVID19.items()},
        "non-cough/manifest.csv": "path,kind,label,group\ndoor.wav,everyday,knock,house",
        "non-cough/door.wav": AUDIO,
    },
    "covid19-cough": COVID19,
    "edge-ai": {
        f"{EDGE_AI}/ground_truth.json": '{"start_times": [0.05], "end_times": [0.15]}',
        f"{EDGE_AI}/outward_facing_mic.wav": AUDIO,
    },
    "esc50": {
        "meta/esc50.csv": "filename,fold,category,src_file\n1-7-A-24.wav,1,coughing,7",
        "audio/1-7-A-24.wav": AUDIO,
    },
    "folders": {"yes/ann/a.wav": AUDIO, "no/bo/b.wav": AUDIO},
    "manifest": {
        "manifest.csv": "path,subject,copd\na.wav,ann,yes\nb.wav,bo,no",
        "a.wav": AUDIO,
        "b.wav": AUDIO,
    },
    "uk-covid": {
        "participant_metadata.csv": "participant_identifier,covid_test_result\na,Positive",
        "audio_metadata.csv": "participant_identifier,cough_file_name,cough_size\na,a1.wav,9000",
        "train_test_splits.csv": "participant_identifier,splits\na,train",
        "audio/a1.wav": AUDIO,
    },
}
QUICKER = {"synthetic": {"subjects": 4}, "timm": {"model": "test_resnet"}}


@pytest.mark.parametrize(("kind", "name"), FIRST_PARTY)
def test_it_keeps_its_contract(kind, name, tmp_path):
    settings = QUICKER.get(name, {})
    if kind == "dataset" and name in LAYOUTS:
        settings = {"root": tmp_path}
        for file, text in LAYOUTS[name].items():
            (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
            if text is AUDIO:
                write_noise(tmp_path / file)
            else:
                (tmp_path / file).write_text(text)
    assert_keeps_contract(name, settings, kind=kind)


@pytest.mark.parametrize("name", ["coughseg", "covid19-cough"])
def test_on_the_real_data(name, shared):
    assert_keeps_contract(name, {"root": shared / name})
