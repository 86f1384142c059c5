import dataclasses

import numpy as np
import pytest

import aec


@pytest.mark.parametrize(
    ("settings", "error", "words"),
    [
        ({"algorithm": "de-iml"}, ValueError, "Did you mean 'de-iml-apa'"),
        ({"algorithm": None}, ValueError, "algorithm must be one of subband-iml-apa"),
        ({"suppress": "no"}, TypeError, "suppress.*'no'"),
        ({"taps": 10**9}, ValueError, "taps.*1000000000"),
        ({"taps": 512.5}, TypeError, "taps must be a whole number"),
        ({"order": True}, TypeError, "order.*True"),
        ({"order": np.True_}, TypeError, "order.*True"),
        ({"tail_ms": None}, TypeError, "tail_ms.*from 32 to 4000, not None"),
        ({"order": 0}, ValueError, "order.*from 1"),
        ({"taps": 16, "order": 17}, ValueError, "order.*to 16"),
        ({"tail_ms": float("nan")}, ValueError, "tail_ms.*nan"),
        ({"max_delay_ms": float("inf")}, ValueError, "max_delay_ms.*inf"),
        ({"delay_ms": -1}, ValueError, "delay_ms.*-1"),
        ({"noise_variance": "1e-6"}, TypeError, "noise_variance"),
    ],
)
def test_bad_settings_name_the_value_and_what_is_allowed(settings, error, words):
    with pytest.raises(error, match=words):
        aec.Config(**settings)


def test_settings_cannot_change_after_they_were_checked():
    with pytest.raises(dataclasses.FrozenInstanceError):
        aec.Config().taps = 0


def test_numpy_scalars_are_kept_as_built_in_values():
    given = {"tail_ms": np.int16(256), "delay_ms": np.float16(40.5), "taps": np.uint8(200), "order": np.array(2)}
    given |= {"denoise": np.True_, "network": np.str_("light"), "noise_variance": np.longdouble(0.25)}
    config = aec.Config(**given)
    kept = [getattr(config, name) for name in given]
    assert kept == [256, 40.5, 200, 2, True, "light", 0.25]
    assert list(map(type, kept)) == [int, float, int, int, bool, str, float]


def test_narrow_numpy_integers_cancel_as_plain_ones_do(call):
    def cleaned(kind):
        config = aec.Config(tail_ms=kind(256), max_delay_ms=kind(1000))
        return aec.cancel(far=call.far[:32000], mic=call.mic[:32000], sample_rate=16000, config=config)

    np.testing.assert_array_equal(cleaned(np.int16), cleaned(int))
