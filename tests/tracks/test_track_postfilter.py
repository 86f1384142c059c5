"""The gate tells a soft voice from a filter that has lost its path, although both are equally loud."""

import numpy as np
import pytest

from aec.offline.tracks.bands import BANDS, to_power
from aec.offline.tracks.postfilter import Postfilter


@pytest.mark.parametrize("is_voice", [True, False])
def test_only_what_follows_the_bleed_is_gated(is_voice):
    bleed_db, voice_db = np.random.default_rng(0).uniform(-42, -36, (2, 600, BANDS))
    bleed_db[:100] = -150
    error = to_power(bleed_db - 35) + to_power(-90)
    error[400:440] += to_power((voice_db if is_voice else bleed_db)[400:440] - 10)
    gains = Postfilter([-10], 0).gains([bleed_db], error).error
    assert gains[410:430].min() > 0.95 if is_voice else gains[410:430].max() < 0.01
