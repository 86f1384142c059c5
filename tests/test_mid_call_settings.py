"""`configure` changes the post-filters in mid-call, and nothing else."""

import dataclasses
import threading

import numpy as np
import pytest
from helpers import RATE, reduction_db
from rooms import FAR, heard

import aec

HISS = 3e-3 * np.random.default_rng(0).standard_normal(len(FAR))
MIC = heard() + HISS
QUIET = aec.Config(denoise=True)


def noise_removed_db(canceller):
    hiss = HISS[: 3 * RATE]
    return reduction_db(hiss, canceller.process(far=0 * hiss, mic=hiss), 2)


def test_denoising_goes_on_and_off_and_the_room_stays_learned():
    canceller = aec.EchoCanceller(RATE)
    canceller.process(far=FAR[: 4 * RATE], mic=MIC[: 4 * RATE])
    for config, least_db, most_db in (
        (QUIET, 15, 200),
        (dataclasses.replace(QUIET, max_denoise_db=6), 4, 7),
        (None, -1, 1),
    ):
        path = canceller.echo_path()
        canceller.configure(config)
        np.testing.assert_array_equal(canceller.echo_path(), path)
        assert least_db < noise_removed_db(canceller) < most_db
        assert canceller.config == (config or aec.Config()) and canceller.stats.converged


def run_away(canceller):
    canceller._stream.engine.kernel = lambda *_: False
    canceller.process(mic=HISS[:160])


def grow(canceller):
    canceller.process(far=FAR[: 6 * RATE], mic=heard(delay_ms=1500)[: 6 * RATE])
    canceller.process(far=0 * HISS[: 5 * RATE], mic=HISS[: 5 * RATE])
    assert canceller.stats.delay_ms > 1000


@pytest.mark.parametrize("restart", [aec.EchoCanceller.reset, run_away, grow])
def test_a_change_outlasts_a_fresh_start(restart):
    canceller = aec.EchoCanceller(RATE)
    canceller.configure(QUIET)
    restart(canceller)
    assert noise_removed_db(canceller) > 15
    canceller.configure(aec.Config())
    assert noise_removed_db(canceller) < 1


def test_a_change_that_meets_a_fresh_start_on_another_thread_is_kept(monkeypatch):
    canceller, build = aec.EchoCanceller(RATE), aec.canceller.chains.build
    other = threading.Thread(target=canceller.configure, args=[QUIET])

    def build_slowly(*arguments):
        other.start()
        other.join(0.05)
        return build(*arguments)

    monkeypatch.setattr(aec.canceller.chains, "build", build_slowly)
    run_away(canceller)
    other.join()
    assert noise_removed_db(canceller) > 15


@pytest.mark.parametrize(
    ("before", "change"),
    [
        ({}, {"tail_ms": 512}),
        ({}, {"network": "light"}),
        ({}, {"max_delay_ms": 500}),
        ({}, {"high_pass": False}),
        ({"algorithm": "de-iml-apa", "suppress": False}, {"denoise": True}),
    ],
)
def test_a_setting_that_cannot_change_is_named_and_nothing_changes(before, change):
    canceller = aec.EchoCanceller(RATE, config := aec.Config(**before))
    with pytest.raises(ValueError, match=f"^{next(iter(change))} "):
        canceller.configure(dataclasses.replace(config, **{"denoise": True} | change))
    assert canceller.config == config and noise_removed_db(canceller) < 1


def test_mistaken_ways_to_change_settings_are_refused():
    canceller = aec.EchoCanceller(RATE)
    with pytest.raises(AttributeError, match=r"configure\(config\)"):
        canceller.config = QUIET
    with pytest.raises(TypeError, match="Config"):
        canceller.configure({"denoise": True})
