import base64
import io
from html.parser import HTMLParser

import gymnasium as gym
import imageio_ffmpeg
import numpy as np
import pygame
import pytest
from helpers import ROOT, play, small_episode
from PIL import Image, ImageColor

import v2x_gym
from v2x_gym.rendering import viewer


def area(frame, color):
    """How many pixels above the lower legend and below the upper one have a colour."""
    return int((frame[48:440] == ImageColor.getrgb(color)).all(axis=2).sum())


def test_the_picture_follows_the_decisions():
    env = gym.make(
        "V2XMEC-v0", episode=ROOT / "eval/episodes/4-forwarding.yaml", render_mode="rgb_array"
    )
    expert = v2x_gym.load_policy("optimal", env)
    observation, _ = env.reset()
    before = env.render()
    for _ in range(2):
        observation, *_ = env.step(expert.predict(observation)[0])
    after = env.render()
    assert (before.shape, before.dtype) == ((464, 592, 3), np.uint8)
    assert area(before, viewer._WAITING) > 0 == area(after, viewer._WAITING)
    assert area(after, viewer._WIRE) > 0 == area(before, viewer._WIRE)


@pytest.mark.parametrize(
    "scenario", [{"vehicles": 200, "rsus": 6, "subtasks": 3, "cycles": [1e8, 6e8]}, {"vehicles": 1}]
)
@pytest.mark.parametrize("name", ["V2XMEC-v0", "V2XMECOffload-v0", "V2XMECJoint-v0"])
def test_every_form_draws_its_misses_at_any_size(name, scenario):
    env = gym.make(name, scenario=scenario, render_mode="rgb_array")
    play(env, lambda _: np.ones(env.action_space.shape) if env.action_space.shape else 0)
    assert area(env.render(), viewer._MISSED) > 1000


def test_record_video_gets_a_frame_for_each_step(tmp_path):
    env = gym.make("V2XMEC-v0", episode=small_episode(), render_mode="rgb_array")
    env = gym.wrappers.RecordVideo(env, tmp_path / "videos")
    play(env, lambda _: np.zeros(13))
    env.close()
    assert imageio_ffmpeg.count_frames_and_secs(next(tmp_path.rglob("*.mp4")))[0] == 3


def test_the_window_shows_the_same_picture(monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    shown, drawn = (gym.make("V2XMEC-v0", render_mode=mode) for mode in ("human", "rgb_array"))
    for env in (shown, drawn):
        env.reset(seed=0)
        env.step(np.zeros(13))
    assert np.array_equal(
        pygame.surfarray.array3d(pygame.display.get_surface()).swapaxes(0, 1), drawn.render()
    )
    shown.close()
    assert not pygame.display.get_init()


def test_the_gif_has_two_policies_and_a_frame_for_each_request(command, tmp_path):
    episode = ROOT / "eval/episodes/5-leaving-coverage.yaml"
    assert (
        command("animate", "enm", "random", "--episode", episode, "--out", tmp_path / "a.gif")[0]
        == 0
    )
    with Image.open(tmp_path / "a.gif") as gif:
        assert (gif.n_frames, gif.size) == (5, (1186, 464))


def test_the_report_is_self_contained_and_keeps_names_as_text():
    tags, texts, sources = set(), [], []

    class Reader(HTMLParser):
        def handle_starttag(self, tag, attributes):
            tags.add(tag)
            sources.extend(value for name, value in attributes if name in ("src", "href"))

        def handle_data(self, data):
            texts.append(data)

    Reader().feed(v2x_gym.compare({"<b>=1+1": "enm", "$\\no{": "random"}, episodes=4).to_html())
    assert texts.count("<b>=1+1") == 4
    assert texts[texts.index("scenario.system.subchannels") + 1] == "100"
    assert texts[texts.index("v2x-gym") + 1] == v2x_gym.__version__
    assert not tags & {"b", "script", "link"}
    assert len(sources) == 5 + 2 * 2
    for source in sources:
        Image.open(
            io.BytesIO(base64.b64decode(source.removeprefix("data:image/png;base64,")))
        ).verify()
