"""The aligner's rules, one by one, on signals at its own low rate."""

import gc
import weakref

import numpy as np
import pytest
import soxr

from aec import example
from aec.dsp.gcc_phat import RATE
from aec.offline.alignment import paths
from aec.offline.alignment.cause import CLEAR_DB, Evidence, evidence
from aec.offline.alignment.coarse import Coarse
from aec.offline.alignment.paths import Match, Path, find_paths, is_copy, main_route
from aec.offline.alignment.peaks import PEAKS
from aec.offline.alignment.route import follow
from aec.offline.alignment.stretch import find_stretch, retimed
from aec.offline.alignment.timemap import TimeMap
from aec.offline.signal import Signal

TIME = np.arange(24 * RATE) / RATE
ONE, OTHER = (example.speech(voice, 24, RATE) for voice in ("far", "near"))
TURNS = TIME % 8 < 4
HISS = 1e-4 * np.random.default_rng(0).standard_normal(len(TIME))


def late(samples, seconds):
    return np.pad(samples, (round(seconds * RATE), 0))[: len(samples)]


def heard(samples, seconds=0, seed=0):
    return late(example.echo_of(samples, example.room(RATE, seed=seed)), seconds)


def stored(samples):
    signal = Coarse()
    signal.append(samples)
    return signal


def found(source, target):
    """Whether the path at each lag runs forwards."""
    return {round(path.lag / RATE, 2): path.forward for path in find_paths(stored(source), stored(target))}


def path(lag_s, room_db, share, seconds=range(4), whole_db=5):
    matches = [Match(second * RATE, RATE, round(lag_s * RATE), share) for second in seconds]
    return Path(matches, [Evidence(room_db, whole_db)])


def test_a_room_shows_the_cause():
    echo = heard(ONE) + HISS
    assert evidence(ONE, echo).room_db > 5 and evidence(echo, ONE).room_db < -5


def test_without_a_room_the_effect_is_what_holds_all_of_the_other():
    alone, both = ONE * TURNS, ONE * TURNS + OTHER * ~TURNS + HISS
    assert evidence(alone, both).forward_db > 5 and evidence(both, alone).forward_db < -5


def test_a_digital_copy_shows_nothing():
    for start in range(0, 16 * RATE, 2 * RATE):
        span = slice(start, start + 8 * RATE)
        assert max(map(abs, evidence(ONE[span], (0.3 * ONE + HISS)[span]))) < CLEAR_DB / 2


def test_where_nothing_else_shows_it_the_order_does():
    assert found(ONE, late(ONE, 0.2) + HISS) == {0.2: True}
    assert found(late(ONE, 0.2), ONE + HISS) == {-0.2: False}


def test_the_talkers_voice_is_found_in_the_far_end_beside_the_echo():
    far = ONE * TURNS + 0.3 * heard(OTHER * ~TURNS, 0.2, seed=1)
    assert found(far, heard(far, 0.04) + OTHER * ~TURNS + HISS) == {0.04: True, -0.2: False}


@pytest.mark.parametrize(
    ("doubtful", "echo", "forward"),
    [
        (path(0, 2, 1, range(5, 9)), path(0.2, 8, 0.5), False),  # an exact copy, even at another time
        (path(0.04, 2.5, 0.9), path(2, 12, 0.1), True),  # a loudspeaker in a booth, and another
        (path(9, 0.5, 0.8, whole_db=0), path(12, 1.5, 0.5, range(8, 12)), True),  # that booth before a jump
        (path(9, 0, 0.6, whole_db=0), path(12, 8, 0.5, range(8, 12)), False),  # a hello that came back
        (path(0.1, 0, 1), path(0.6, 0, 0.5), True),  # a simulation without rooms
        (path(-8, 0, 0.3), path(0.04, 8, 0.5), False),  # a coded replay
        (path(-8, 0, 0.3), path(0.04, 0, 0.1), False),  # the same, on a device that hardly rings
        (path(0.3, 0, 0.7), path(0.8, 8, 0.3), False),  # a call's own recording that starts late
        (path(0.04, 0, 0.2), path(2, 8, 0.3), True),  # a laptop and a television
        (path(9, 5, 0.5), path(11, 8, 0.3), True),  # two loudspeakers
        (path(11, 0, 0.3), path(9, 8, 0.3), True),
        (path(9, 0, 0.3), path(11, 0, 0.3), True),  # a beat that repeats
        (path(-9, 0, 0.3), path(-8, 8, 0.3, range(6, 9)), True),  # a jump
    ],
)
def test_a_path_without_a_room_is_the_original_if_the_echo_has_one(doubtful, echo, forward):
    assert {each.lag: each.forward for each in paths._joined([doubtful, echo])} == {
        doubtful.lag: forward,
        echo.lag: True,
    }


def test_a_lone_match_does_not_make_the_files_swapped():
    assert not paths._joined([path(-3, -5, 0.1, [2], 0)]) and paths._joined([path(-3, -5, 0.1, [2, 3], 0)])


def test_the_route_takes_what_follows_in_both_recordings():
    first, second = path(0, 8, 0.5, range(10)), path(2, 8, 0.5, range(12, 20))
    jingle, loudspeaker = path(19, 8, 0.5, range(21, 24)), path(-30, 8, 0.5, range(3, 6))
    assert main_route([second, first, jingle, loudspeaker]) == [first, second]


@pytest.mark.parametrize(
    ("target", "copy"),
    [
        (late(0.5 * ONE, 0.3), True),
        (soxr.resample(late(soxr.resample(ONE, 1, 2), 1 / RATE), 2, 1), True),  # half a sample later
        (ONE + 0.5 * (np.abs(TIME - 8) < 0.02) * np.sin(TIME * RATE), True),  # with a bump
        (ONE + OTHER * (TIME > 16), False),
        (ONE + 0.45 * heard(ONE), False),  # a very dry room
    ],
)
def test_a_copy_is_known_whatever_its_offset(target, copy):
    ends = stored(ONE), stored(target)
    assert is_copy(*ends, find_paths(*ends)[0]) == copy


@pytest.mark.parametrize(("bleed", "both_ways"), [(0.2, True), (0, False)])
def test_two_microphones_in_one_room_hear_their_own_speaker_first(bleed, both_ways):
    theirs, mine = ONE * TURNS, OTHER * (TIME % 8 > 3)
    ends = theirs + bleed * heard(mine, 0.004, seed=1), mine + 0.2 * heard(theirs, 0.004) + HISS
    assert find_paths(*map(stored, ends))[0].both_ways() == both_ways


def test_an_echo_too_faint_for_any_one_second_is_found():
    far, noise = np.random.default_rng(3).normal(0, 0.05, (2, len(TIME)))
    (only,) = find_paths(stored(far), stored(0.11 * late(far, 0.04) + noise))
    assert only.forward and any(match.length > RATE for match in only.matches)


def test_each_short_turn_may_have_a_lag_of_its_own():
    far = np.random.default_rng(4).normal(0, 0.05, 16 * RATE)
    mic = np.pad(far.reshape(16, RATE), ((0, 0), (0, RATE // 2))).ravel()
    assert len(main_route(find_paths(stored(far), stored(heard(mic) + HISS)))) > 3 * PEAKS  # more than the windows show


def test_a_jump_is_measured_to_a_fraction_of_a_sample():
    echo = soxr.resample(heard(ONE), 1, 4)
    ends = stored(ONE), stored(soxr.resample(np.insert(echo, 44 * RATE, np.zeros(8002)), 4, 1))
    timemap, restarts_s = follow(*ends, main_route(find_paths(*ends)))
    assert np.diff(timemap.lags_s) * RATE == pytest.approx(2000.5, abs=0.1) and not restarts_s
    assert timemap.starts_s[1] == pytest.approx(11.5, abs=0.1)


def test_of_equal_repeats_the_nearest_is_taken():
    looped = np.resize(ONE[: 5 * RATE], len(TIME))
    assert next(iter(found(np.tile(looped, 2), heard(looped, 0.04) + HISS))) == 0.04


def test_a_lag_that_needs_no_offset_may_be_only_a_beat():
    music = np.resize(np.random.default_rng(1).normal(0, 0.02, 3 * RATE), len(TIME)) + ONE
    assert next(iter(found(np.r_[HISS[: 9 * RATE], music], heard(music, 0.04) + HISS))) == -8.96


@pytest.mark.parametrize(("seconds", "most"), [(10, 1), (400, 16)])
def test_an_echo_that_keeps_its_lag_takes_few_searches(monkeypatch, seconds, most):
    reaches, find_peaks = [], paths.find_peaks
    monkeypatch.setattr(paths, "find_peaks", lambda *each: reaches.append(each[4]) or find_peaks(*each))
    far = np.random.default_rng(2).normal(0, 0.05, seconds * RATE)
    assert found(far, heard(far, 0.04)) == {0.04: True}
    assert len(reaches) <= most and len(reaches) - reaches.count(paths.NEAR) == (seconds > 10)


def test_files_that_share_nothing_take_few_wide_searches(monkeypatch):
    reaches = []
    monkeypatch.setattr(paths, "find_peaks", lambda *each: reaches.append(each[4]) or [])
    assert not found(*np.ones((2, 800 * RATE), np.float32))
    assert reaches.count(paths.NEAR) == 100 and 15 < len(reaches) - 100 < 25


@pytest.mark.parametrize("stretch", [1.0003, 0.981, 1.0117, 48000 / 44100, 2, 1 / 3])
def test_any_ratio_of_rates_is_measured_whatever_the_offset(stretch):
    target = late(heard(ONE), 3) + OTHER * TURNS
    assert find_stretch(soxr.resample(ONE, stretch, 1), target) == pytest.approx(stretch, rel=2e-5)


def test_the_notes_of_music_do_not_hide_the_ratio():
    random = np.random.default_rng(5)
    notes = 220 * 2 ** (np.repeat(random.integers(0, 36, (3, 12)), 2 * RATE, axis=1) / 12)
    music = np.sin(2 * np.pi * notes * TIME).sum(axis=0) + 0.01 * ONE
    target = heard(music) + random.normal(0, 0.01, len(TIME))
    assert find_stretch(soxr.resample(music, 1.01, 1), target) == pytest.approx(1.01, rel=1e-4)


def test_a_ratio_that_explains_less_is_not_taken(monkeypatch):
    monkeypatch.setattr("aec.offline.alignment.stretch.find_stretch", lambda *_: 1.0005)
    ends = stored(ONE), stored(heard(ONE) + HISS)
    one_match = Path([Match(0, RATE, 0, 20)], [Evidence(5, 5)])
    assert retimed(*ends, [one_match])[0] == 1


def test_unrelated_sounds_have_no_ratio():
    assert find_stretch(ONE, OTHER) is None


def test_a_warped_reader_is_freed_without_the_collector():
    """A command collects nothing as it ends, and soxr then complains of each resampler that is left."""
    source = Signal.of_array(np.ones((10, 1), np.float32), 1)
    gc.disable()
    try:
        reader = weakref.ref(TimeMap().warp(source, source).reader())
        assert reader() is None
    finally:
        gc.enable()


def test_a_time_map_leaves_out_or_falls_silent_and_can_be_read_anywhere():
    source = Signal.of_array(np.arange(1, 11, dtype=np.float32)[:, None], 1)
    read = TimeMap((0, 4, 7), (-1, 1, -1)).warp(source, source).reader()
    expected = [0, 1, 2, 3, 0, 0, 4, 5, 6, 9, 10, 0]
    for start in range(12):
        for count in range(13 - start):
            assert read(start - 2, count)[:, 0].tolist() == expected[start : start + count]
