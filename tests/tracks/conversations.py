"""Conversations whose truth is known, from the two shipped voices at several pitches."""

import functools
from pathlib import Path

import numpy as np
import soundfile
import soxr
from helpers import RATE, reduction_db
from rooms import fidelity_db

from aec import example
from aec.offline.signal import Signal

TURN_S = 4  # each person's, one after the other from the start. Then all talk at once for as long
VOICES = [("far", 1), ("near", 1), ("far", 1.3), ("near", 0.8), ("far", 0.75), ("near", 1.25), ("far", 1.6)]


@functools.cache
def voice(person):
    name, speed = VOICES[person]
    return soxr.resample(example.speech(name), RATE * speed, RATE)


def talk(person, spans, seconds):
    """Someone who talks during `spans`, and never says the same twice."""
    samples, said = np.zeros(seconds * RATE), 0
    for start_s, end_s in spans:
        count = round((end_s - start_s) * RATE)
        fade = np.minimum(1, np.minimum(np.arange(count), np.arange(count)[::-1]) / 160)
        samples[round(start_s * RATE) :][:count] = voice(person)[said : said + count] * fade
        said += count
    return samples


def turns(people):
    end_s = (people + 1) * TURN_S
    spans = [[(one * TURN_S + 0.5, (one + 1) * TURN_S), (end_s - TURN_S + 0.5, end_s)] for one in range(people)]
    return [talk(one, its, end_s + 1) for one, its in enumerate(spans)]


def hiss(count, seed):
    return 1e-4 * np.random.default_rng(seed).standard_normal(count)


def heard(speech, level_db, delay_ms=5, seed=0):
    return 10 ** (level_db / 20) * example.echo_of(speech, example.room(seed=seed), round(delay_ms * RATE / 1000))


def late(samples, delay_ms):
    return np.pad(samples, (round(delay_ms * RATE / 1000), 0))[: len(samples)]


def as_signals(tracks):
    return [Signal.of_array(np.float32(track)[:, None], RATE) for track in tracks]


def with_hiss(speech):
    return [said + hiss(len(said), one) for one, said in enumerate(speech)]


def in_a_room(speech, bleed_db=-12):
    """Each microphone's own speaker, and all that it hears."""
    own = with_hiss(speech)
    return own, [
        mine + sum(heard(said, bleed_db, seed=10 * one + other) for other, said in enumerate(speech) if other != one)
        for one, mine in enumerate(own)
    ]


def save(tracks, rate=RATE, subtype="FLOAT", suffix=".wav"):
    paths = [Path(f"p{one}{suffix}") for one in range(len(tracks))]
    for path, track in zip(paths, tracks, strict=True):
        soundfile.write(path, track, rate, subtype)
    return paths


def outputs(result):
    return [soundfile.read(track.out)[0] for track in result.tracks]


def who(result):
    """For each track, the numbers of those who were heard in it."""
    names = [track.name for track in result.tracks]
    return [sorted(names.index(each.name) for each in track.heard) for track in result.tracks]


def turn(samples, number):
    return samples[round((number * TURN_S + 0.5) * RATE) : (number + 1) * TURN_S * RATE]


def assert_separated(one, people, own, mic, out, down_db=25, together_db=17):
    """The others are gone, the speaker alone is untouched, and the speaker among the others is nearer to the truth."""
    for other in set(range(people)) - {one}:
        assert reduction_db(turn(mic, other), turn(out, other)) > down_db
    assert reduction_db(turn(own, one), turn(out - own, one)) > 35
    assert fidelity_db(turn(own, people), turn(out, people), 0) > together_db
