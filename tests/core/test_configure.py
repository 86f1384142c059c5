"""The post-filters' settings, changed in a running pipeline."""

import numpy as np
import pytest
from helpers import RATE, reduction_db
from listening import FAN, FAR, SECONDS, WHITE, distorted_echo

from aec import Config, example
from aec.canceller import chains

CHANGE_S = 5
TALK = 0.1 * example.speech("near", SECONDS) + 0.001 * WHITE


def run(mic, far, before, after):
    (state, process), out = chains.build(RATE, before, 1), np.empty(len(mic), np.float32)
    for config, span in (before, slice(CHANGE_S * RATE)), (after, slice(CHANGE_S * RATE, None)):
        chains.configure(state, config)
        assert process(state, np.float32(mic[span]), far[span], out[span])
    return out


@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize(
    ("mic", "far", "configs"),
    [
        (FAN, 0 * FAR, (Config(), Config(denoise=True, max_denoise_db=12))),
        (distorted_echo(), FAR, (Config(max_suppression_db=3), Config(max_suppression_db=12))),
        (distorted_echo(), FAR, (Config(suppress=False), Config(max_suppression_db=12))),
        (TALK, 0 * FAR, (Config(), Config(gain_control=True))),
    ],
    ids=["denoise", "a depth", "suppress", "gain control"],
)
def test_3_s_later_it_is_as_loud_as_if_it_had_always_been_so(mic, far, configs, backwards):
    before, after = configs[::-1] if backwards else configs
    changed, old, new = (run(mic, far, *each) for each in ((before, after), (before, before), (after, after)))
    assert abs(reduction_db(new, changed, CHANGE_S + 3)) < 1.5 and abs(reduction_db(new, old, CHANGE_S + 3)) > 6


@pytest.mark.parametrize(("setting", "mic"), [("denoise", FAN), ("gain_control", TALK)], ids=["denoise", "gain"])
def test_switching_off_is_a_glide(setting, mic):
    out, plain = (run(mic, 0 * FAR, before, Config()) for before in (Config(**{setting: True}), Config()))
    gains = [np.std(out[at : at + 160]) / np.std(plain[at : at + 160]) for at in range(CHANGE_S * RATE, 6 * RATE, 160)]
    assert gains[-1] == pytest.approx(1) and np.abs(np.diff(gains)).max() < 0.15 * abs(gains[0] - 1)
