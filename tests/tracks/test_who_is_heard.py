"""Finding the sound that two tracks share, and whose it is. Nothing is cleaned here."""

import numpy as np
import pytest
from conversations import as_signals, heard, hiss, in_a_room, late, talk, turns, with_hiss
from helpers import RATE

from aec.offline.tracks.analysis import analyse
from aec.offline.tracks.bands import FRAME_RATE

HOST, GUEST = talk(0, [(0.5, 4), (9, 12)], 17), talk(1, [(4.5, 8.5), (12.5, 16)], 17)
TIME = np.arange(17 * RATE) / RATE


def analysed(tracks, apart=True):
    """With `apart`, each recorder starts at a time of its own, so that the sign of a lag says nothing."""
    starts = [apart * (len(tracks) - one) * RATE for one in range(len(tracks))]
    padded = [np.r_[hiss(start, 20 + start), each] for start, each in zip(starts, with_hiss(tracks), strict=True)]
    return analyse(as_signals(padded), lambda _: None)


def directions(tracks, apart=True):
    """Each link's source and target, with a question mark if some of its sound may be either's."""
    links = analysed(tracks, apart).links
    return sorted(f"{link.source}>{link.target}" + "?" * bool(len(link.unsure_s)) for link in links)


def test_the_order_of_the_lags_decides_where_no_room_rings():
    """The guest leans away for her second turn. The gains differ by 20 dB, so the host is louder in her track."""
    leaning = np.where(TIME < 10, GUEST, 0.4 * late(GUEST, 1))
    ownership = analysed([HOST + 0.2 * late(GUEST, 4), 10 * (leaning + 0.2 * late(HOST, 4))])
    assert [(link.source, len(link.unsure_s)) for link in ownership.links] == [(0, 0), (1, 0)]
    assert (ownership.links[1].sure_s > 14).sum() > 5
    assert not ownership.copies
    assert not ownership.talking_at(0, np.arange(15, 18, 0.1)).any()


def test_reverberation_shows_the_way_to_a_listener_who_never_talks():
    assert directions([10 * heard(HOST, -12), HOST]) == ["1>0"]


def test_a_dry_leak_runs_to_the_track_that_holds_both():
    assert directions([GUEST + 0.3 * late(HOST, 200), HOST]) == ["1>0"]


def test_the_lag_s_sign_counts_if_the_tracks_start_together():
    """The leak is as noisy as a small loudspeaker's, and so no copy."""
    leak = 0.1 * late(HOST, 200)
    leak += 1.5 * np.abs(leak) * np.random.default_rng(0).standard_normal(len(leak))
    assert directions([leak, HOST], apart=False) == ["1>0"]


def test_both_ways_of_a_call_are_found_although_one_fills_every_window():
    host = talk(0, [(start, start + 3) for start in (0, 5.12, 10.24)], 17)
    guest = talk(1, [(start + 3.3, start + 4.9) for start in (0, 5.12, 10.24)], 17)
    assert directions([host + heard(guest, -12, 300), guest + heard(host, -12, 250, 1)], apart=False) == ["0>1", "1>0"]


def test_a_dry_copy_that_alternates_with_an_echo_is_the_way_back():
    """As in a call's own recording. The two have one gain, so they do not rank apart."""
    host, guest = talk(0, [(0.5, 9), (11, 16)], 17), talk(1, [(0.5, 5), (7, 16)], 17)
    assert directions([host + 1.2 * late(guest, 200), guest + heard(host, 0, 150)]) == ["0>1", "1>0"]


def test_a_jump_in_the_lag_and_the_volume_is_no_second_speaker():
    echo = np.where(TIME < 6, heard(HOST, -20, 240), heard(HOST, -8, 200))
    assert directions([HOST, GUEST + echo]) == ["0>1"]


def test_someone_whom_two_guests_both_hear_links_neither_to_the_other():
    speech = turns(3)
    guests = [speech[one] + heard(speech[0], -5 * one, 100 * one, one) for one in (1, 2)]
    assert directions([speech[0], *guests]) == ["0>1", "0>2"]


def test_an_echo_too_faint_for_a_moment_is_found_over_seconds():
    host, guest = talk(0, [(0, 17)], 17), talk(1, [(0, 17)], 17)
    assert directions([host, guest + heard(host, -36, 400)], apart=False) == ["0>1"]


def test_mains_hum_is_not_shared_sound():
    hum = sum(np.sin(2 * np.pi * 50 * order * TIME + order**2) / order**0.5 for order in range(1, 40)) / 1000
    assert directions([HOST + hum, GUEST + np.roll(hum, 77)], apart=False) == []


@pytest.mark.parametrize(("ppm", "wander_s"), [(8, 0), (0, 4e-4)])
def test_neither_a_slight_drift_nor_a_wandering_lag_is_resampled(ppm, wander_s):
    said, lags_s = talk(0, [(0, 12)], 17), np.repeat(np.random.default_rng(1).uniform(0, wander_s, 17), RATE)
    (link,) = analysed([said, np.interp(TIME * (1 - 1e-6 * ppm) - lags_s, TIME, heard(said, -10, 200))]).links
    assert link.time_map.stretch == 1


def test_a_few_words_at_a_new_lag_are_followed_under_another_voice():
    host = talk(0, [(0.5, 4)], 17)
    words = np.roll(talk(0, [(0, 10)], 17) * (np.abs(TIME - 9) < 1), 4 * RATE)
    (link,) = analysed([host + words, GUEST + heard(host, -23, 200) + heard(words, -26, 240)], apart=False).links
    assert link.time_map.lag_at([2, 13]) == pytest.approx([0.2, 0.24], abs=1e-3)


def test_a_mask_is_open_while_its_speaker_talks_alone_although_the_microphones_stand_close():
    ownership = analysed(in_a_room([HOST, GUEST], -1.5)[1], apart=False)
    mask = ownership.masks[0].read(0, 17 * FRAME_RATE)
    assert (mask[FRAME_RATE : 3 * FRAME_RATE].mean() > 0.9, mask[6 * FRAME_RATE : 8 * FRAME_RATE].mean() < 0.1) == (
        1,
        1,
    )


def test_a_mask_allows_for_the_bleed_that_a_gate_lets_in_under_a_few_words():
    words = talk(1, [(10, 10.6)], 17)
    gate = np.where((GUEST != 0) | (np.abs(TIME - 10.3) < 0.5), 1, 0.1)
    (link,) = analysed([HOST, gate * (GUEST + words + heard(HOST, -15))], apart=False).links
    assert link.gain_db < -30
    assert np.median(link.gains(np.array([2.0]))) > 10 ** (-25 / 10)


@pytest.mark.parametrize("ppm", [0, 300])
def test_the_time_map_follows_jumps_and_drift_but_not_a_reflection(ppm):
    said = talk(0, [(0, 17)], 17)
    echo = np.where(TIME < 8, heard(said, -10, 200), heard(said, -10, 230))
    echo = np.where((TIME % 3 > 1) & (TIME % 3 < 2), late(echo, 8), echo)
    (link,) = analysed([said, np.interp(TIME / (1 + 1e-6 * ppm), TIME, echo)], apart=False).links
    times_s = np.array([0.5, 1.5, 4.5, 12.5, 13.5, 15.5])
    assert link.time_map.lag_at(times_s) == pytest.approx(0.2 + 0.03 * (times_s > 8) + 1e-6 * ppm * times_s, abs=1e-3)


def test_a_recorder_s_own_mix_repeats_its_microphones():
    _, mics = in_a_room([HOST, GUEST])
    ownership = analysed([(mics[0] + mics[1]) / 2, *mics], apart=False)
    assert {copy: {pair.first for pair in pairs} for copy, pairs in ownership.copies.items()} == {0: {1, 2}}
    assert [(link.source, link.target) for link in ownership.links] == [(1, 2), (2, 1)]


def test_a_jingle_in_both_tracks_masks_neither_speaker_at_other_times():
    jingle = talk(4, [(0, 3.5)], 17)
    ownership = analysed([jingle + talk(one, [(8, 16)], 17) for one in range(2)], apart=False)
    assert [len(link.sure_s) for link in ownership.links] == [0, 0]
    assert ownership.masks[0].read(9 * FRAME_RATE, 6 * FRAME_RATE).mean() > 0.95
