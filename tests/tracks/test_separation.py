"""Each track keeps its own speaker and loses the others, however they were recorded."""

import numpy as np
import pytest
import soundfile
import soxr
from conversations import (
    assert_separated,
    heard,
    hiss,
    in_a_room,
    late,
    outputs,
    save,
    talk,
    turn,
    turns,
    who,
    with_hiss,
)
from helpers import RATE, reduction_db
from rooms import fidelity_db

import aec
from aec.offline.runner import Runner
from aec.offline.tracks.cleaning.canceller import Canceller
from benchmarks.podcasts import music

pytestmark = pytest.mark.usefixtures("folder")


def clean(tracks, **settings):
    result = aec.process_tracks(save(tracks), "out", config=aec.Config(**settings))
    return result, outputs(result)


@pytest.mark.parametrize("gains_db", [(0, 0), (10, -30), (0, -20, 8)], ids=str)
def test_bleed_in_a_room_goes_whatever_the_gains(gains_db):
    people, gains = len(gains_db), 10 ** (np.array(gains_db)[:, None] / 20)
    own, mics = (gains * each for each in in_a_room(turns(people)))
    result, outs = clean(mics)
    assert who(result) == [[other for other in range(people) if other != one] for one in range(people)]
    assert [(track.verdict, track.codes) for track in result.tracks] == [("clean", [])] * people
    for one in range(people):
        assert_separated(one, people, own[one], mics[one], outs[one], together_db=17 if people == 2 else 13)
        assert [each.level_db for each in result.tracks[one].heard] == pytest.approx([-12] * (people - 1), abs=4)


def test_the_room_tone_stays_as_it_was():
    own, mics = in_a_room(turns(2))
    assert reduction_db(turn(own[0], 1), turn(clean(mics)[1][0], 1)) == pytest.approx(0, abs=2.5)


def test_tracks_that_start_minutes_apart_at_other_rates_and_clocks():
    own, mics = in_a_room(turns(2))
    late = soxr.resample(np.r_[hiss(130 * RATE, 9), mics[1]], RATE, 11025 * (1 + 80e-6))
    soundfile.write("late.wav", late, 11025, "FLOAT")
    result = aec.process_tracks([*save(mics[:1]), "late.wav"], "out")
    first, second = outputs(result)
    assert [track.start_s for track in result.tracks] == pytest.approx([130, 0], abs=0.03)
    assert len(second) == len(late)
    assert_separated(0, 2, own[0], mics[0], first, down_db=20, together_db=15)
    second = soxr.resample(second, 11025 * (1 + 80e-6), RATE)[130 * RATE :]
    assert reduction_db(turn(mics[1], 0), turn(second, 0)) > 25
    assert fidelity_db(turn(own[1], 1), turn(second, 1), 0) > 15


@pytest.mark.parametrize("echo_db", [-25, -9, 6])
def test_a_guest_without_headphones(echo_db):
    """The host's track holds nobody else, even where the echo of it is louder than the guest."""
    speech = turns(2)
    host, guest = with_hiss(speech)
    mic = guest + heard(speech[0], echo_db, delay_ms=280)
    result, outs = clean([host, mic])
    assert (who(result), [track.verdict for track in result.tracks]) == ([[], [0]], ["no_echo", "clean"])
    assert np.array_equal(outs[0], host.astype(np.float32))
    assert reduction_db(mic, outs[1], 1, 4) > min(30, 45 + echo_db)
    assert fidelity_db(turn(guest, 1), turn(outs[1], 1), 0) > 25
    assert fidelity_db(turn(guest, 2), turn(outs[1], 2), 0) > 10


def test_two_in_a_room_and_a_guest_on_their_loudspeaker():
    speech = turns(3)
    own, mics = in_a_room(speech[:2])
    mics = [mic + heard(speech[2], -10, 200, seed=one + 3) for one, mic in enumerate(mics)]
    result, outs = clean([*mics, with_hiss(speech)[2]])
    assert who(result) == [[1, 2], [0, 2], []]
    assert reduction_db(turn(mics[0], 1), turn(outs[0], 1)) > 25 < reduction_db(turn(mics[0], 2), turn(outs[0], 2))
    assert fidelity_db(turn(own[0], 0), turn(outs[0], 0), 0) > 25


def test_someone_who_hardly_speaks_keeps_their_few_words():
    own, mics = in_a_room([talk(0, [(0.5, 6), (8, 13)], 14), talk(1, [(6.4, 7.6)], 14)])
    out = clean([mics[0], 4 * mics[1]])[1][1] / 4
    assert reduction_db(own[1], out - own[1], 6.4, 7.6) > 30
    assert reduction_db(mics[1], out, 8.5, 13) > 25


def test_a_soft_word_under_a_loud_neighbour_stays():
    own, mics = in_a_room([talk(0, [(4, 13)], 14), talk(1, [(0.5, 3.5)], 14) + 0.04 * talk(3, [(9, 10)], 14)], -10)
    assert reduction_db(own[1], clean(mics)[1][1], 9, 10) == pytest.approx(0, abs=1.5)


def test_an_open_microphone_that_nobody_uses_is_not_taken_for_the_original():
    _, mics = in_a_room([talk(0, [(0.5, 9)], 10), np.zeros(10 * RATE)])
    result, outs = clean([mics[0], 10 * mics[1]])
    assert np.array_equal(outs[0], mics[0].astype(np.float32))
    assert reduction_db(10 * mics[1], outs[1]) > 25
    assert [track.codes for track in result.tracks] == [[], ["no_speaker"]]


def test_a_change_of_volume_is_not_taken_for_a_second_speaker():
    """A leak without reverberation, into the track of a listener."""
    host = talk(0, [(0.5, 13)], 14)
    leak = np.roll(host, RATE // 5) * np.where(np.arange(len(host)) < 7 * RATE, 0.02, 0.1)
    tracks = with_hiss([host, leak])
    assert np.array_equal(clean(tracks)[1][0], tracks[0].astype(np.float32))


def test_a_copy_is_left_alone_and_not_called_clean():
    track = with_hiss(turns(2))[0]
    result, outs = clean([track, track / 2])
    assert np.array_equal(outs, np.float32([track, track / 2]))
    assert (result.verdict, [track.codes for track in result.tracks]) == ("unsure", [[], ["duplicate"]])


def test_people_who_only_keep_time_with_each_other_are_left_alone():
    speech = talk(0, [(0.5, 9)], 10)
    spectra = np.fft.rfft(np.lib.stride_tricks.sliding_window_view(speech, 512)[::256] * np.hanning(512))
    whisper = np.fft.irfft(np.abs(spectra) * np.exp(2j * np.pi * np.random.default_rng(0).random(spectra.shape)))
    result, _ = clean(with_hiss([speech, (whisper[1:, :256] + whisper[:-1, 256:]).ravel()]))
    assert (result.verdict, who(result)) == ("no_echo", [[], []])


@pytest.mark.parametrize("beamform", [False, True])
def test_a_stereo_track_keeps_its_balance(beamform):
    own, mics = in_a_room(turns(2))
    out = clean([np.outer(mics[0], [1, -0.5]), mics[1]], beamform=beamform)[1][0]
    for channel, gain in enumerate([1, -0.5]):
        assert_separated(0, 2, gain * own[0], gain * mics[0], out[:, channel])


def test_the_verdict_says_where_bleed_is_left(monkeypatch):
    monkeypatch.setattr("aec.offline.tracks.cleaning.canceller.LEAD_S", 2)  # so that no filter can reach it
    result, _ = clean(in_a_room(turns(2))[1], suppress=False)
    assert result.verdict == result.tracks[0].verdict == "echo_left"
    assert any(start < 6 < end for start, end in result.tracks[0].echo_left)


@pytest.mark.parametrize("delay_ms", [5, 280], ids=["room", "call"])
def test_the_limit_on_suppression_holds(delay_ms):
    speech = turns(2)
    own = with_hiss(speech)
    distorted = heard(np.tanh(12 * speech[1]) / 12, -10, delay_ms)
    mics = [own[0] + distorted, own[1] + heard(speech[0], -12) * (delay_ms < 100)]
    linear, limited, full = (
        turn(clean(mics, **each)[1][0], 1) for each in ({"suppress": False}, {"max_suppression_db": 6}, {})
    )
    assert 4 < reduction_db(linear, limited) < 6.2
    assert reduction_db(linear, full) > 12


def test_gain_control_and_denoise_reach_every_track_and_keep_its_timing():
    own, mics = in_a_room(turns(2))
    alone = talk(2, [(0.5, 12)], 13) / 10 + hiss(13 * RATE, 5)
    result, outs = clean([mics[0] / 10, mics[1], alone], gain_control=True, denoise=True)
    assert [track.verdict for track in result.tracks] == ["clean", "clean", "no_echo"]
    assert [len(out) for out in outs] == [13 * RATE] * 3
    for truth, out in (own[0] / 10, outs[0]), (alone, outs[2]):
        assert reduction_db(truth, out, 9, 12) < -12
        assert np.corrcoef(turn(truth, 2), turn(out, 2))[0, 1] > 0.8


def test_a_few_stray_moments_do_not_turn_a_leak_around():
    """For a second, a dry leak is far louder than usual. That is no second speaker in the host's track."""
    host, seconds = talk(0, [(0.5, 9), (12.5, 19)], 20), np.arange(20 * RATE) / RATE
    leak = np.roll(host, RATE // 25) * np.where(np.abs(seconds - 5) < 0.6, 1, 0.15)
    result, _ = clean(with_hiss([host, leak + 4 * talk(1, [(9.5, 12)], 20)]))
    assert who(result) == [[], [0]]


def test_a_guest_who_leans_away_keeps_her_voice():
    speech = [talk(0, [(0.5, 4), (9, 11)], 18), talk(1, [(4.5, 8.5), (11.5, 17.5)], 18)]
    own, mics = in_a_room(speech, -15)
    change = speech[1] * np.where(np.arange(18 * RATE) < 10 * RATE, 0, -0.7)
    result, outs = clean([mics[0], mics[1] + change])
    assert reduction_db(own[1] + change, outs[1] - own[1] - change, 12, 17.5) > 30
    assert reduction_db(mics[0], outs[0], 12, 17.5) > 20
    assert result.verdict == "clean"


def test_intro_music_stays_and_the_first_words_after_it_are_cleaned():
    own, mics = in_a_room([np.pad(said, (8 * RATE, 0)) for said in turns(2)])
    intro = 4 * np.pad(music(8 * RATE, np.random.default_rng(0)), (0, 13 * RATE))
    result, outs = clean([mics[0] + intro, mics[1]])
    assert reduction_db(mics[0] + intro, outs[0] - mics[0] - intro, 0, 8) > 60
    assert reduction_db(mics[1], outs[1], 8.5, 9.5) > 25
    assert_separated(1, 2, own[1][8 * RATE :], mics[1][8 * RATE :], outs[1][8 * RATE :])
    assert result.verdict == "clean"


def test_gates_that_let_the_bleed_in_only_with_their_own_speaker():
    speech = turns(2)
    own, mics = in_a_room(speech)
    gates = [np.where(np.convolve(said != 0, np.ones(160), "same") > 0, 1, 0.01) for said in speech]
    _, outs = clean([gate * mic for gate, mic in zip(gates, mics, strict=True)])
    for one in range(2):
        assert fidelity_db(turn(own[one], 2), turn(outs[one], 2), 0) > fidelity_db(
            turn(own[one], 2), turn(mics[one], 2), 0
        )


def test_lavaliers_that_are_only_3_db_apart():
    own, mics = in_a_room(turns(2), -3)
    _, outs = clean(mics)
    for one in range(2):
        assert reduction_db(turn(own[one], one), turn(outs[one] - own[one], one)) > 20
        assert reduction_db(turn(mics[one], 1 - one), turn(outs[one], 1 - one)) > 15
        assert reduction_db(turn(own[one], 2), turn(outs[one], 2)) < 1


def test_the_first_words_are_cleaned_although_they_are_over_someone_else_s():
    """And the word in which the canceller starts is whole."""
    own, mics = in_a_room([talk(0, [(0.5, 7)], 13), talk(1, [(2, 3), (7.5, 12.5)], 13)])
    error = clean(mics)[1][0] - own[0]
    assert reduction_db(own[0], error, 1, 2) > 35
    assert reduction_db(mics[0] - own[0], error, 2, 3) > 8


def test_a_canceller_rests_while_its_source_is_silent_or_not_heard(monkeypatch):
    fed, feed = [], Runner.feed
    monkeypatch.setattr(Runner, "feed", lambda self, mic, far: fed.append(len(mic)) or feed(self, mic, far))
    host, guest = with_hiss([talk(0, [(0.5, 4)], 25), talk(1, [(5, 15)], 25)])
    clean([host + np.pad(music(8 * RATE, np.random.default_rng(0)), (17 * RATE, 0)), guest + heard(host, -10, 200)])
    assert sum(fed) < 13 * RATE


def test_an_offset_stays_steady():
    own, mics = in_a_room(turns(2))
    assert_separated(0, 2, own[0], mics[0], clean([mics[0] + 0.05, mics[1]])[1][0] - 0.05)


@pytest.mark.parametrize("bleed_db", [-12, -200], ids=["by the lags", "by the judge"])
def test_a_voice_that_a_canceller_would_harm_is_left_as_it_was(bleed_db, monkeypatch):
    """If no other track hears the guest, only the judge can tell that the sound which went was hers."""
    monkeypatch.setattr(Canceller, "clean", lambda self, samples, start: samples[: -self.latency].fill(0))
    host, guest = talk(0, [(0.5, 6)], 18), talk(1, [(10, 17.5)], 18)
    mics = with_hiss([host + heard(guest, bleed_db), guest + heard(host, -12, seed=1)])
    if bleed_db > -100:
        monkeypatch.setattr("aec.offline.tracks.cleaning.cleaner.TrackCleaner.spare", lambda self: False)
    assert reduction_db(guest, clean(mics)[1][1], 11, 17) < 1


def test_bleed_above_the_source_s_own_range_is_not_called_clean():
    _, mics = in_a_room([said * (1 + (-1) ** np.arange(len(said)) / 2) for said in turns(2)])  # mirrored above 4 kHz
    soundfile.write("narrow.wav", soxr.resample(mics[1], RATE, 8000), 8000, "FLOAT")
    result = aec.process_tracks([*save(mics[:1]), "narrow.wav"], "out", config=aec.Config(suppress=False))
    assert result.tracks[0].verdict == "echo_left"


def test_someone_without_a_microphone_is_left_in_both_and_the_verdict_is_unsure():
    speech = turns(3)
    mics = with_hiss([speech[one] + late(speech[2], 7) / 4 + heard(speech[2], -12, 7, one) for one in range(2)])
    result, outs = clean(mics)
    assert np.array_equal(outs, np.float32(mics))
    assert [(track.verdict, track.codes) for track in result.tracks] == [("unsure", ["inseparable"])] * 2


def test_a_track_whose_pauses_are_digital_silence_gets_no_room_tone():
    host, guest = turns(2)
    mic = np.round((guest + heard(host, -10, 200)) * 2**15) / 2**15
    assert reduction_db(mic, clean([host, np.r_[mic, np.zeros(7 * RATE)]])[1][1], 1, 4) > 35


def test_two_others_who_talk_at_once_go():
    """Each one's canceller takes the other for the track's own speaker."""
    spans = [(0.5, 4)], [(4.5, 8), (12.5, 16)], [(8.5, 12), (12.5, 16)]
    mics = in_a_room([talk(one, its, 17) for one, its in enumerate(spans)])[1]
    assert reduction_db(turn(mics[0], 3), turn(clean(mics)[1][0], 3)) > 31
