"""`aec tracks` and `aec.process_tracks` on files: what is written, what is refused, and the mix."""

import json
from pathlib import Path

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
from helpers import RATE, ffmpeg, reduction_db
from scipy.signal import correlate

import aec
from aec.offline.tracks.bands import BANDS, Bands

pytestmark = pytest.mark.usefixtures("folder")
OWN, MICS = in_a_room(turns(2))


def files():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def position_s(excerpt, whole):
    return correlate(whole, excerpt, "valid").argmax() / RATE


@pytest.mark.parametrize("rate", [8000, 11025, 48000])
def test_the_transform_restores_its_input_and_its_bands_add_up(rate):
    bands = Bands(rate)
    samples = np.random.default_rng(0).standard_normal(200 * bands.hop, np.float32)
    assert np.abs(bands.masked(samples, np.ones((199, BANDS))) - samples[bands.hop : -bands.hop]).max() < 1e-5
    assert bands.powers(samples).sum(axis=1).mean() == pytest.approx(1, rel=0.03)


def test_the_command_opens_with_the_verdict_and_says_who_was_heard(command):
    names = list(map(str, save(MICS)))
    lines = command("tracks", *names, "--out", "a/b").out.splitlines()
    assert lines[0].startswith("Clean")
    assert lines[2] == "p0.wav: Clean"
    assert "p1.wav at -1" in lines[3]
    result = json.loads(command("tracks", *names, "--out", "a/b", "--json", "--config", "studio").out)
    assert [(track["out"], track["verdict"], track["heard"][0]["name"]) for track in result["tracks"]] == [
        (str(Path("a/b/p0_clean.wav")), "clean", "p1.wav"),
        (str(Path("a/b/p1_clean.wav")), "clean", "p0.wav"),
    ]


def test_one_file_with_a_channel_each_keeps_its_format_tags_and_unused_channel():
    soundfile.write("plain.wav", np.c_[MICS[0], np.zeros_like(MICS[0]), MICS[1]], RATE, "PCM_24")
    ffmpeg("-i plain.wav -c copy -write_bext 1 -metadata time_reference=172800000 -metadata title=Take3 take.wav")
    steps = []
    result = aec.process_tracks("take.wav", "out", progress=steps.append)
    assert who(result) == [[2], [], [0]]
    assert (result.tracks[1].name, result.tracks[1].codes) == ("channel 2 of take.wav", ["silent"])
    out = soundfile.read("out/take_clean.wav")[0]
    assert (out.shape, soundfile.info("out/take_clean.wav").subtype) == ((len(MICS[0]), 3), "PCM_24")
    for one, channel in enumerate([0, 2]):
        assert_separated(one, 2, OWN[one], MICS[one], out[:, channel])
    assert not out[:, 1].any()
    tags = json.loads(ffmpeg("-show_format -of json out/take_clean.wav", "ffprobe"))["format"]["tags"]
    assert (tags["time_reference"], tags["title"]) == ("172800000", "Take3")
    assert steps == sorted(steps)
    assert (len(steps) > 5, steps[-1]) == (True, 1)


def test_split_takes_a_stereo_file_for_two_people():
    paths = save([np.c_[MICS[0], MICS[1]], talk(2, [(0, 5)], 6)])
    assert who(aec.process_tracks(paths, "out")) == [[], []]
    assert who(aec.process_tracks(paths, "out", split=True)) == [[1], [0], []]


def test_each_audio_track_of_a_container_is_a_person():
    save(MICS)
    ffmpeg("-i p0.wav -i p1.wav -map 0 -map 1 -c:a flac call.mkv")
    result = aec.process_tracks(["call.mkv"], "out")
    assert [Path(track.out).name for track in result.tracks] == ["call_track1_clean.wav", "call_track2_clean.wav"]
    assert_separated(1, 2, OWN[1], MICS[1], outputs(result)[1])


def test_untouched_files_are_copied_and_namesakes_kept_apart():
    paths = [Path("ann/take.mp3"), Path("bob/Take.mp3")]
    for path, track in zip(paths, OWN, strict=True):
        path.parent.mkdir()
        soundfile.write(path, track, RATE)
    result = aec.process_tracks(paths, "out")
    assert [Path(track.out).name for track in result.tracks] == ["1_take_clean.mp3", "2_Take_clean.mp3"]
    assert [Path(track.out).read_bytes() for track in result.tracks] == [path.read_bytes() for path in paths]


@pytest.mark.parametrize("count", [1, 200, 4 * RATE])
def test_very_short_and_silent_tracks(count):
    result = aec.process_tracks(save([MICS[0][-count:], np.zeros(count), OWN[1]]), "out", mix="mix.wav")
    assert [len(out) for out in outputs(result)] == [count, count, len(OWN[1])]
    assert result.tracks[1].codes == ["silent"]


def test_the_mix_holds_each_voice_once_and_in_step():
    paths = save([MICS[0][RATE:], np.r_[hiss(7 * RATE, 3), MICS[1]]])
    result = aec.process_tracks(paths, "out", mix="mix.flac")
    mix = soundfile.read("mix.flac")[0]
    assert (result.mix, result.codes, len(mix) / RATE) == ("mix.flac", [], pytest.approx(20, abs=0.02))
    for one in range(2):
        said = OWN[one][(4 * one + 1) * RATE :][: 3 * RATE]
        at_s = position_s(said, mix)
        assert at_s == pytest.approx(8 + 4 * one, abs=0.02)
        assert reduction_db(said, mix[round(at_s * RATE) :][: len(said)] - said) > 25


def test_a_drifting_clock_is_followed_in_the_tracks_and_in_the_mix():
    """At 900 ppm, three minutes drift as far as an hour does on ordinary recorders."""
    speech = [talk(0, [(1, 6), (175, 180)], 186), talk(1, [(7, 12), (181, 185)], 186)]
    own, mics = in_a_room(speech)
    result = aec.process_tracks(save([mics[0], soxr.resample(mics[1], RATE, RATE * 1.0009)]), "out", mix="mix.wav")
    assert reduction_db(mics[0], outputs(result)[0], 181, 185) > 20
    mix = soundfile.read("mix.wav")[0]
    host_s, guest_s = (
        position_s(own[one][at * RATE :][: RATE // 2], mix[170 * RATE :]) for one, at in enumerate([177, 183])
    )
    assert guest_s - host_s == pytest.approx(6, abs=0.06)


def test_a_recorder_that_paused():
    speech = [talk(0, [(0.5, 6), (26, 32)], 40), talk(1, [(7, 13), (33, 39)], 40)]
    _, mics = in_a_room(speech)
    result = aec.process_tracks(save([mics[0], np.delete(mics[1], np.s_[18 * RATE : 23 * RATE])]), "out", mix="mix.wav")
    out = outputs(result)[0]
    assert reduction_db(mics[0], out, 7, 13) > 20 < reduction_db(mics[0], out, 33, 39)
    assert result.codes == ["mix_jump"]
    assert position_s(speech[1][34 * RATE : 36 * RATE], soundfile.read("mix.wav")[0]) == pytest.approx(34, abs=0.05)


def test_tracks_of_one_length_are_already_in_step_and_the_mix_never_clips():
    speech = turns(2)
    tracks = [8 * track for track in with_hiss([speech[0], speech[1] + heard(speech[0], -12, 300)])]
    result = aec.process_tracks(save(tracks), "out", mix="mix.wav")
    mix, both = soundfile.read("mix.wav")[0], sum(outputs(result))
    assert np.abs(both).max() > 1
    assert np.abs(mix - 0.98 * both / np.abs(both).max()).max() < 1e-4


def test_the_mix_warns_of_a_track_that_nothing_places():
    result = aec.process_tracks(save([*MICS, talk(2, [(0, 5)], 6)]), "out", mix="mix.wav")
    assert ([track.start_s for track in result.tracks], result.codes) == ([0, 0, None], ["not_aligned"])
    assert "p2.wav" in result.warnings[0]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("p0.wav lost.wav --out out", "lost.wav does not exist"),
        ("p0.wav notes.wav --out out", "notes.wav"),
        ("p0.wav --out out", "p0.wav holds only one track"),
        ("p0.wav p0.wav --out out", "p0.wav is given twice"),
        ("p0.wav mine --out out", "mine is a folder"),
        ("many.wav --out out", "the limit is 16"),
        ("p0.wav slow.wav --out out", "slow.wav"),
        ("p0.wav p1.wav --out notes.wav", "notes.wav is a file"),
        ("p0.wav p1.wav --out mine", "p1_clean.wav was not written by"),
        ("p0.wav p1.wav --out out --mix p1.wav", "would replace p1.wav"),
        ("--mix slow.wav p0.wav p1.wav --out out", "slow.wav was not written by"),
        ("p0.wav p1.wav --out out --mix out/p0_clean.wav", "would replace"),
        ("p0.wav p1.wav --out out --report take.wav", "The report is a web page"),
        ("p0.wav p1.wav --out out --mix mix.txt", "mix.txt"),
        ("p0.wav p1.wav --out out --mix mix.mp4", "no picture"),
    ],
)
def test_a_mistake_is_named_and_changes_no_file(arguments, words, command):
    save([mic[:RATE] for mic in MICS])
    soundfile.write("many.wav", np.zeros((100, 17)), RATE)
    soundfile.write("slow.wav", np.zeros(100), 4000)
    Path("mine").mkdir()
    for name in "notes.wav", "mine/p1_clean.wav":
        Path(name).write_text("The user's own.")
    before, result = files(), command("tracks", *arguments.split())
    assert (result.status, files()) == (1, before)
    assert words in result.err


@pytest.mark.parametrize("stop_at", [0.1, 0.5, 0.98])
def test_an_interruption_leaves_nothing_behind(stop_at):
    def stop(fraction):
        if fraction >= stop_at:
            raise KeyboardInterrupt

    paths = save(MICS)
    before = files()
    with pytest.raises(KeyboardInterrupt):
        aec.process_tracks(paths, "new/out", mix="mix.wav", progress=stop)
    assert files() == before


def test_aec_process_keeps_the_microphone_s_own_speaker():
    far, mic = save(MICS[::-1])
    aec.process_file(far, mic, "out.wav")
    out = soundfile.read("out.wav")[0]
    assert reduction_db(turn(OWN[0], 0), turn(out, 0)) == pytest.approx(0, abs=0.5)
    assert reduction_db(turn(MICS[0], 1), turn(out, 1)) > 20


def test_a_screen_recording_s_own_mix_counts_nobody_twice():
    guest, host = turns(2)
    mic = with_hiss([host])[0] + heard(guest, -6, 40)
    save([mic + guest, guest, mic])
    ffmpeg("-i p0.wav -i p1.wav -i p2.wav -map 0 -map 1 -map 2 -c:a flac screen.mkv")
    result = aec.process_tracks("screen.mkv", "out", mix="mix.wav")
    assert ([track.codes for track in result.tracks], who(result)) == ([["duplicate"], [], []], [[], [], [1]])
    assert reduction_db(host + guest, soundfile.read("mix.wav")[0] - host - guest) > 18


def test_a_call_s_own_files_beside_the_local_tracks():
    """They start at another time and jitter. The guest's local track has an echo, which her file of the call lacks."""
    speech, first_half = turns(2), np.arange(13 * RATE) < 6 * RATE
    called = [np.r_[np.zeros(RATE), np.where(first_half, late(each, 150), late(each, 170))] for each in speech]
    local = with_hiss([speech[0], speech[1] + heard(speech[0], -9, 200)])
    result = aec.process_tracks(save([*local, *called]), "out", mix="mix.wav")
    assert ([track.codes for track in result.tracks], who(result)) == (
        [[], [], *[["duplicate"]] * 2],
        [[], [0], [], []],
    )
    mix = soundfile.read("mix.wav")[0]
    assert np.sum(mix**2) == pytest.approx(np.sum(np.square(speech)), rel=0.1)


def test_the_report_plays_each_track_and_names_no_folder(command, tmp_path):
    names = [tmp_path / path for path in save(MICS)]
    lines = command("tracks", *names, "--out", tmp_path / "secret", "--report", "page.html").out.splitlines()
    page = Path("page.html").read_text(encoding="utf-8")
    assert lines[-1] == "Wrote the report, page.html"
    assert (page.count("<audio"), page.count('class="verdict clean"')) == (4, 2)
    assert ("p1.wav at -1" in page, "secret" in page, tmp_path.name in page) == (True, False, False)


def test_only_overwrite_replaces_an_edited_result(command):
    arguments = "tracks", *save(OWN), "--out", "out"
    assert command(*arguments).status == command(*arguments).status == 0
    Path("out/p0_clean.wav").write_text("An edit.")
    assert "--overwrite" in command(*arguments).err
    assert command(*arguments, "--overwrite").status == 0
    assert Path("out/p0_clean.wav").read_bytes() == Path("p0.wav").read_bytes()


def test_flags_that_do_nothing_are_taken_but_not_shown(command):
    shown = command("tracks", "--help").out
    assert [flag in shown for flag in ("--denoise", "--delay-ms", "--max-delay-ms", "--beamform")] == [1, 0, 0, 0]
    assert command("tracks", *save(OWN), "--out", "out", "--delay-ms", 500).status == 0


def test_a_file_of_more_tracks_than_are_cleaned_in_step():
    out = outputs(aec.process_tracks(save([np.c_[MICS[0], np.zeros((len(MICS[0]), 3)), MICS[1]]]), "out"))[0]
    assert_separated(1, 2, OWN[1], MICS[1], out[:, 4])
