import codecs
import json

import pytest
from helpers import small_episode

import v2x_gym

EPISODE = """\
epochs:
  - rsus: [{cpu_hz: 9e10, kappa: 1e-29}]
    vehicles:
      - {id: 007, x_m: 60, y_m: 0, speed_mps: 15, cpu_hz: 9e9, kappa: 1e-29}
      - id: Citroën
        x_m: 40.5
        y_m: 0
        speed_mps: 18
        cpu_hz: 4e9
        kappa: 1.4e-29
        task: {deadline_s: 0.2, input_bits: [9e6, 2e6], cycles: [1e8, 9e8]}
        v2v_fading: {007: 1.1}
"""


def load(tmp_path, content, name="episode.yaml"):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return v2x_gym.load_episode(tmp_path / name)


def test_yaml_numbers_are_numbers_and_ids_stay_as_written(tmp_path):
    van, car = load(tmp_path, EPISODE).epochs[0].vehicles
    assert (van.id, van.kappa, car.v2v_fading) == ("007", 1e-29, {"007": 1.1})
    assert load(tmp_path, EPISODE.replace("007", "no")).epochs[0].vehicles[0].id == "no"


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + EPISODE.encode(),
        EPISODE.encode("utf-16"),
        EPISODE.encode("utf-16-be"),
        EPISODE.replace("\n", "\r\n"),
        EPISODE.replace("40.5", "40,5"),
        EPISODE.replace("cpu_hz", "CPU_Hz").replace("epochs", "Epochs"),
        "# A title\n\n---\n" + EPISODE.replace("\n", "\n\n"),
    ],
    ids=["bom", "utf-16", "utf-16 unmarked", "crlf", "decimal comma", "case", "title"],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, content):
    assert load(tmp_path, content) == load(tmp_path, EPISODE)


@pytest.mark.parametrize(
    ("content", "words"), [(EPISODE.encode("cp1252"), "Windows-1252"), (EPISODE[:-1], "cut off")]
)
def test_an_assumption_comes_with_a_warning(tmp_path, content, words):
    with pytest.warns(v2x_gym.InputWarning, match=words):
        assert load(tmp_path, content) == load(tmp_path, EPISODE)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("speed_mps: 18", "sped_mps: 18", r"vehicles\[1 'Citroën'\]: unknown .* mean 'speed_mps'"),
        ("4e9", "-4e9", r"epochs\[0\].vehicles\[1 'Citroën'\].cpu_hz: should be greater than 0"),
        ("4e9", "nan", "cpu_hz: should be a finite number"),
        ("4e9", "fast", "cpu_hz: should be a valid number"),
        ("        cpu_hz: 4e9\n", "", "cpu_hz: missing value"),
        ("40.5", "40,500", "x_m: the comma .* may mark decimals or thousands"),
        ("[9e6, 2e6]", "[9e6]", "task: input_bits has 1 entries but cycles has 2"),
        ("Citroën", "007", "repeats the id '007'"),
        ("{007: 1.1}", "{008: 1.1}", "v2v_fading names '008'"),
        ("4e9", "9e9", "no epoch has a request"),
        ("y_m: 0\n", "x_m: 0\n", "line 7: .* 'x_m' is given twice"),
        ("[1e8, 9e8]}", "[1e8, 9e8", "line 1.: not valid YAML"),
        ("epochs:", "format: v2x-gym-episode/2\nepochs:", "format: should be 'v2x-gym-episode/1'"),
    ],
)
def test_an_error_names_the_file_the_place_and_the_cause(tmp_path, old, new, words):
    with pytest.raises(v2x_gym.InputError, match=f"episode.yaml: .*{words}"):
        load(tmp_path, EPISODE.replace(old, new))


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.json", json.dumps(small_episode())[:-9], "not valid JSON: .* line 1"),
        ("a.json", '{"epochs": [], "epochs": []}', "given twice"),
        ("a.json", "[" * 100_000, "nested deeper"),
        ("a.yaml", "a: " + "[" * 40 + "]" * 40, "nested deeper"),
        ("a.toml", "a = " + "[" * 100_000, "nested deeper"),
        ("a.yaml", "", "found nothing"),
        ("a.toml", "epochs = \n", "not valid TOML"),
        ("a.txt", "epochs: []", "expected a name ending in"),
        ("a.json", b"\x89PNG\0\0\xff", "not text"),
        (
            "a.yaml",
            "a0: &a0 [1]\n"
            + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(30)),
            "aliases expand beyond",
        ),
    ],
    ids=range(10),
)
def test_broken_and_oversized_files_are_refused(tmp_path, name, content, words):
    with pytest.raises(v2x_gym.InputError, match=words):
        load(tmp_path, content, name)


@pytest.mark.parametrize(
    ("name", "epoch"),
    [("a.json", '{"rsus": '), ("a.yaml", "- RSUs: [\n"), ("a.toml", "[[epochs]]")],
)
def test_too_many_epochs_are_refused_before_the_file_is_parsed(tmp_path, name, epoch):
    with pytest.raises(v2x_gym.InputError, match="it has 1,000,001, and the limit is 1,000,000"):
        load(tmp_path, epoch * 1_000_001, name)


def test_too_many_epochs_are_refused_before_any_is_checked():
    with pytest.raises(v2x_gym.InputError, match="it has 1,000,001"):
        v2x_gym.load_episode({"epochs": [{}] * 1_000_001})
