"""Tests in a virtual room, and how a call in it is judged.

On a busy machine the server drops audio, and each dropout may let echo through for a moment. So a call is judged by
the share of all its windows that are clean, and a test has several tries.
"""

import functools
import inspect
import json
import subprocess
import textwrap
import traceback
import warnings

import numpy as np
import soundfile
from helpers import unavailable
from virtual_room import PACKAGES, RATE, TIMEOUT_S, is_installed, virtual_room, wait_for

import aec
from aec import example

TRIES = 3
WINDOW_S = 0.25
LEARNING_S, MAX_LEARNING_S, JUDGED_S = 2, 6, 5  # a busy machine is slow to change devices
GONE_DB, CLEAN_SHARE = 25, 0.85
SOUND_RATE = 8000
NOISE = 0.05 * np.random.default_rng(0).standard_normal(3 * TIMEOUT_S * SOUND_RATE)
TALKER = example.speech("near", 2, RATE)
TALKER = 0.07 * TALKER / TALKER.std()
AUDIBLE_RMS = 0.025
PRELUDE = """
import asyncio, itertools, json, logging, pathlib, time, numpy as np, aec
from aec import example
logging.basicConfig()
noise = 0.05 * np.random.default_rng(0).standard_normal(30 * 8000)
def listen(phone, seconds):
    return np.concatenate(list(itertools.islice(phone, round(50 * seconds))))
def signal(name):
    pathlib.Path(name).touch()
def show(**results):
    print(json.dumps(results))
"""


def in_a_room(test):
    """Gives `room`, on the parameter `server` if there is one."""

    def attempts(**parameters):
        if not is_installed():
            unavailable(f"needs the Debian packages {PACKAGES}")
        aec.EchoCanceller(RATE)  # compiled now, so that no wait has to allow for it
        for tries in range(1, TRIES + 1):
            try:
                with virtual_room(parameters.get("server", "pipewire")) as room:
                    return test(room, **parameters)
            except (AssertionError, TimeoutError, subprocess.TimeoutExpired):
                if tries == TRIES:
                    raise
                warnings.warn(f"tried again after {traceback.format_exc()}", stacklevel=1)
        return None

    functools.update_wrapper(attempts, test)
    attempts.__signature__ = inspect.Signature(list(inspect.signature(test).parameters.values())[1:])
    return attempts


def levels(samples, rate=RATE):
    """The RMS of each window."""
    size = round(WINDOW_S * rate)
    return samples[: len(samples) // size * size].reshape(-1, size).std(axis=1)


def assert_echo_gone(mic_levels, clean_levels):
    """In nearly all windows that hold echo, which must be most."""
    loud = mic_levels > AUDIBLE_RMS / 2
    removed_db = 20 * np.log10(mic_levels[loud] / (clean_levels[loud] + 1e-9))
    assert len(loud) * WINDOW_S >= JUDGED_S and loud.mean() > 0.5, "too little echo to judge"
    assert np.mean(removed_db > GONE_DB) >= CLEAN_SHARE, f"dB removed: {removed_db.round()}"


def assert_talker_kept(clean, rate=RATE):
    """`clean` covers the time in which `TALKER` spoke, once. The server's mix of stereo to mono may add 3 dB."""
    kept_db = 10 * np.log10(np.sum(clean**2) / rate / (np.sum(TALKER**2) / RATE) + 1e-12)
    assert abs(kept_db) < 4, f"the talker came through at {kept_db:.1f} dB"


def recorded_s(path):
    return soundfile.info(path).duration if path.exists() and path.stat().st_size else 0


class Program:
    """Python code that runs in the room after `PRELUDE`, and prints JSON."""

    def __init__(self, room, code):
        self._home, self._process = room.home, room.python("-c", PRELUDE + textwrap.dedent(code))

    def signals(self, name):
        wait_for(lambda: (self._home / name).exists() or self._process.poll() is not None)
        assert (self._home / name).exists(), self._process.communicate()

    def results(self):
        out, self.logged = self._process.communicate(timeout=TIMEOUT_S)
        assert self._process.returncode == 0, self.logged
        return json.loads(out)


class Command:
    """`aec live`. It has started once this is made."""

    def __init__(self, room, *options):
        self._log = room.new_file("txt")
        with self._log.open("w") as log:
            self.process = room.aec("live", *options, stderr=log)
        self._read = 0
        self.says("Ctrl-C stops")

    @property
    def said(self):
        return self._log.read_text()

    def says(self, words):
        """Wait for them, after those that were last waited for."""
        wait_for(lambda: words in self.said[self._read :] or self.process.poll() is not None)
        assert words in self.said[self._read :], self.said
        self._read = self.said.index(words, self._read) + len(words)


class Call:
    """A program plays noise into `sink`, and records from `source`."""

    def __init__(self, room, sink="aec_speaker", source="aec_microphone"):
        self._room, self.air, self.heard = room, room.tap("air.monitor"), room.tap(source)
        self.player = room.play(NOISE, sink, SOUND_RATE)

    def is_audible(self):
        return any(self.air.record(WINDOW_S).std() > AUDIBLE_RMS for _ in range(round(TIMEOUT_S / WINDOW_S)))

    def assert_clean(self):
        """Once the filter has had time to learn, the echo stays away, and then a talker gets through it."""
        assert self.is_audible(), "nothing was played"
        self.heard.record(2 * WINDOW_S)
        for _ in range(MAX_LEARNING_S):
            if self.heard.record(1).std() < AUDIBLE_RMS / 10:
                break
        start = len(self.air)
        heard = levels(self.heard.record(JUDGED_S))
        assert_echo_gone(np.full(len(heard), np.median(levels(self.air.samples(start)))), heard)
        self.assert_talker_is_heard()

    def assert_talker_is_heard(self):
        start = len(self.heard)
        self._room.play(TALKER, "air").wait(TIMEOUT_S)
        self.heard.record(2 * WINDOW_S)
        assert_talker_kept(self.heard.samples(start))
