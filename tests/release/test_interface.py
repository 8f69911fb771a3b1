"""A program written against a release keeps working: all that it offered is still offered."""

import json
from pathlib import Path

import pytest
from surface import surface

import coughkit

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(scope="module", params=["format-1", "release-148e91b"])
def release(request):
    return json.loads((FIXTURES / request.param / "interface.json").read_text())


@pytest.fixture(scope="module")
def offered():
    return surface()


def changes(released, today):
    """Entries that are gone or changed, and new ones that an old call would have to give."""
    lost = [name for name, entry in released.items() if today.get(name) != entry]
    return lost + [n for n in today.keys() - released.keys() if today[n]["default"] == "required"]


def test_functions_take_the_same_arguments(release, offered):
    assert not release["functions"].keys() - offered["functions"].keys()
    changed = {
        name: changes(arguments, offered["functions"][name])
        for name, arguments in release["functions"].items()
    }
    assert not {name: arguments for name, arguments in changed.items() if arguments}


def test_classes_keep_their_members_and_ask_nothing_new_of_a_plugin(release, offered):
    for name, members in release["members"].items():
        assert not set(members) - set(offered["members"][name]), name
    for name in release["members"].keys() & offered["abstract"].keys():
        assert not set(offered["abstract"][name]) - set(release["abstract"][name]), name


def test_commands_take_the_same_flags(release, offered):
    for name, released in release["commands"].items():
        today = offered["commands"][name]
        assert not set(released["flags"]) - set(today["flags"]), name
        assert not set(today["required"]) - set(released["required"]), name
        assert today["arguments"][: len(released["arguments"])] == released["arguments"], name


def test_recipes_and_their_keys_are_still_there(release, offered):
    assert not set(release["recipes"]) - set(offered["recipes"])
    assert not release["recipe_keys"].items() - offered["recipe_keys"].items()


def test_plugins_keep_their_settings_and_defaults(release, offered):
    for plugin, released in release["plugins"].items():
        if plugin == "backbone yamnet" and plugin not in offered["plugins"]:
            continue  # a distribution of its own
        today = offered["plugins"][plugin]
        for name, setting in released.items():
            assert today[name]["default"] == setting["default"], (plugin, name)
            assert not set(setting["choices"]) - set(today[name]["choices"]), (plugin, name)
        assert all(today[name]["default"] != "required" for name in today.keys() - released.keys())


@pytest.mark.parametrize("suite", ["demo", "open", "opera", "wang"])
def test_suites_keep_their_names(suite):
    with pytest.raises(coughkit.CoughkitError, match="'only' names 'nobody'"):
        coughkit.bench(suite, ["only=[nobody]"])


def test_a_loaded_model_keeps_its_attributes():
    model = coughkit.load_model(FIXTURES / "model-format-1")
    assert (model.folder.name, model.sample_rate) == ("model-format-1", 16000)
    for name, saved in model.info["tasks"].items():
        task = model.tasks[name]
        for key in ("level", "pool", "threshold", "event_threshold"):
            assert getattr(task, key) == saved[key]
        assert list(task.classes) == saved["classes"] and vars(task.decode) == saved["decode"]
        assert task.detects == (name == "cough")
