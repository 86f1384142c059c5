"""Tests in a virtual room, and a call whose sound they can wait for.

A busy machine spoils any given stretch of audio. So a test waits for a good one, and never counts on a moment.
"""

import functools
import inspect
import subprocess
import traceback
import warnings

import numpy as np
from helpers import unavailable
from virtual_room import PACKAGES, RATE, TIMEOUT_S, is_installed, virtual_room, wait_for

import aec

TRIES = 3
WINDOW = RATE // 4
SOUND_RATE = 8000
NOISE = 0.05 * np.random.default_rng(0).standard_normal(3 * TIMEOUT_S * SOUND_RATE)
AUDIBLE_RMS = 0.025
HUM_HZ, HUM_RMS = 1000, 0.001  # a talker of sorts, by which a cancelled echo differs from a dead microphone
HUM = np.sqrt(2) * HUM_RMS * np.sin(2 * np.pi * HUM_HZ * np.arange(len(NOISE)) / SOUND_RATE)


def in_a_room(test):
    """Gives `room`, on the parameter `server` if there is one. Servers drop audio when busy, so it has `TRIES`."""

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


class Command:
    """`aec live` with the filter alone, which keeps the hum. It has started once this is made."""

    def __init__(self, room, *options):
        self._log = room.new_file("txt")
        with self._log.open("w") as log:
            self.process = room.aec("live", "--no-suppress", *options, stderr=log)
        self._read = 0
        self.says("Ctrl-C stops")

    @property
    def said(self):
        return self._log.read_text()

    def says(self, words):
        """Wait for them, after those that were last waited for."""
        wait_for(lambda: words in self.said[self._read :] or self.process.poll() is not None)
        assert words in self.said[self._read :]
        self._read = self.said.index(words, self._read) + len(words)


class Call:
    """A program plays noise into `sink` and records from `source`, while the hum sounds in the room."""

    def __init__(self, room, sink="aec_speaker", source="aec_microphone"):
        self.air, self.heard = room.tap("air.monitor"), room.tap(source)
        self.player, self.talker = room.play(NOISE, sink, SOUND_RATE), room.play(HUM, "air", SOUND_RATE)

    def is_audible(self):
        return any(window.std() > AUDIBLE_RMS for window in self.air.windows(WINDOW))

    def is_clean(self):
        """Wait until the noise is in the air, and the program hears the hum alone."""
        return any(is_hum_alone(heard, self.air) for heard in self.heard.windows(WINDOW))


def is_hum_alone(heard, air):
    """The noise must have sounded for some time, as `heard` lags behind the tap `air`."""
    sounded = air.samples(max(0, len(air) - 2 * WINDOW))
    hum = np.sqrt(2) * abs(np.mean(heard * np.exp(2j * np.pi * HUM_HZ * np.arange(len(heard)) / RATE)))
    was_loud = len(sounded) >= 2 * WINDOW and all(part.std() > AUDIBLE_RMS for part in np.array_split(sounded, 8))
    return was_loud and hum > HUM_RMS / 2 and heard.std() < sounded.std() / 15
