"""Who says what in a simulated call, how loudly, and through which loudspeakers."""

from dataclasses import dataclass, replace

import numpy as np

from training.simulation import devices, processors, rooms, sources, voices
from training.simulation.scene import SECONDS, Scene, normalised

INT16_STEP = 2.0**-15
UNCLIPPED_DB, CLIPPING_DB = (-35, 0), (0, 12)


@dataclass
class Call:
    rate: int
    far: np.ndarray  # (samples, channels)
    mic: np.ndarray
    near: np.ndarray  # all that must be kept as it is: as in `mic`, before any clipping
    noise: np.ndarray
    level: float  # the near end's amplitude, had it sounded
    spoken: bool = True  # `near` is a voice, and not an instrument or a keypad
    musical: bool = False  # the far end is music
    fade: np.ndarray | float = 1.0  # that `near` holds, where someone much quieter takes over

    def near_powers(self, frame_samples: int) -> np.ndarray:
        """In each frame, where the near end's usual power is 1."""
        return np.mean(normalised(self.near / self.fade).reshape(-1, frame_samples) ** 2, axis=1)


def _far_end(scene: Scene, musical: bool) -> np.ndarray:
    start = scene.uniform(0, scene.rng.choice([0, 1.5, 5], p=[0.35, 0.5, 0.15]))
    if musical:
        far = sources.music(scene) * (scene.time > start)
        if scene.chance(0.3):
            far += (voices.sung if scene.chance(0.4) else voices.recorded)(scene) * scene.decibels(-5, 10)
    else:
        voice = voices.synthetic(scene) if scene.chance(0.07) else voices.recorded(scene)
        far = voices.in_turns(scene, voice, start, scene.log_uniform(1.5, 30), scene.log_uniform(0.2, 3))
    if scene.chance(0.03):
        far = np.where(scene.uniform(1, 7) > scene.time, sources.tones(scene), far)
    if scene.chance(0.5):
        far = sources.with_treble(scene, far)
    if scene.chance(0.25):
        far = rooms.Room(scene, 0).heard(far)
    if scene.chance(0.25):
        far = devices.compressed(scene, normalised(far))
    if scene.chance(0.6):
        noise = sources.nonstationary_noise if scene.chance(0.15) else sources.stationary_noise
        far = normalised(far) + noise(scene) * scene.decibels(-65, -8)
    high_hz = scene.rng.choice([3500, 7000, 1e5], p=[0.08, 0.12, 0.8])
    return normalised(scene.coloured(far, 3, scene.log_uniform(20, 200), high_hz, scene.uniform(-1.5, 2)))


def _first_turn(scene: Scene, early: bool) -> float:
    return max(0, scene.uniform(-0.5, 2)) if early else scene.uniform(2, SECONDS - 3)


def utterances(scene: Scene, early: bool, sung_chance: float = 0.05) -> np.ndarray:
    """What a talker says, as heard close by."""
    start = _first_turn(scene, early)
    if scene.chance(sung_chance):
        return voices.in_turns(scene, voices.sung(scene), start, scene.log_uniform(3, 25), scene.log_uniform(0.3, 2))
    if scene.chance(0.1):  # commands
        voice = voices.recorded(scene, "words" if scene.chance(0.4) else "speech")
        return voices.in_turns(scene, voice, start, scene.uniform(0.25, 0.8), scene.log_uniform(0.5, 3))
    voice = (voices.recorded, voices.whispered, voices.synthetic)[scene.rng.choice(3, p=[0.96, 0.02, 0.02])](scene)
    return voices.in_turns(scene, voice, start, scene.log_uniform(1.2, 25), scene.log_uniform(0.4, 4))


def coloured_by_microphone(scene: Scene, sound: np.ndarray) -> np.ndarray:
    if scene.chance(0.35):
        return sound
    return scene.coloured(sound, 3, scene.log_uniform(20, 300), tilt_db=scene.uniform(-2, 2))


def _near_end(scene: Scene, early: bool, musical: bool, spoken: bool, distant: bool = False) -> np.ndarray:
    if spoken:
        near = sources.with_treble(scene, utterances(scene, early, 0.3 if musical and not distant else 0.04))
    elif scene.chance(0.2 if musical else 0.72):
        tones = sources.keys(scene) if scene.chance(0.8) else sources.beeps(scene, keypad=False)
        near = tones * (scene.time > _first_turn(scene, early))
    else:
        played = sources.with_treble(scene, sources.instrument(scene))
        near = voices.in_turns(scene, played, _first_turn(scene, early), scene.log_uniform(2, 25), 1)
    if distant or scene.chance(0.5):
        near = rooms.Room(scene, *((-10, 4) if distant else (-4, 18))).heard(near)
    return normalised(coloured_by_microphone(scene, near))


def _left_by_a_driver(scene: Scene, far: np.ndarray, echo: np.ndarray) -> np.ndarray:
    residual = processors.residual_echo(scene, far, scene.delayed(echo, scene.uniform(0.001, 0.07)))
    return scene.delayed(residual * scene.decibels(0, 15), scene.uniform(0, 0.4) * scene.chance(0.5))


def _echo(scene: Scene, far: np.ndarray) -> np.ndarray:
    """From a loudspeaker for each channel, and at times from a second device with a delay of its own."""
    room = rooms.Room(scene, -8)
    echo = normalised(np.sum([rooms.echo_in(scene, room, devices.loudspeaker(scene, each)) for each in far], axis=0))
    if scene.chance(0.07) and scene.rate == processors.RATE:
        return _left_by_a_driver(scene, far[0], echo)
    echo = normalised(rooms.transported(scene, echo))
    if scene.chance(0.08):
        second = normalised(rooms.transported(scene, room.heard(devices.loudspeaker(scene, far[0]))))
        echo = normalised(echo + second * scene.decibels(-12, 12) * (scene.later() | scene.chance(0.7)))
    if scene.chance(0.05):  # a headset is unplugged, or plugged in
        echo *= scene.later() == scene.chance(0.75)
    return echo


def _linear_echo(scene: Scene, far: np.ndarray) -> np.ndarray:
    """From good loudspeakers or headphones, in a still room."""
    played = scene.coloured(far, 2, scene.log_uniform(20, 1200))
    echo = np.sum([rooms.Room(scene, -8).heard(each) for each in played], axis=0)
    return normalised(scene.delayed(echo, scene.log_uniform(0.002, 0.6)))


def _smart_speaker(scene: Scene, musical: bool) -> tuple[np.ndarray, np.ndarray]:
    """Music or a reply, from a fair loudspeaker next to the microphone."""
    far = _far_end(scene, musical)
    played = devices.loudspeaker(scene, far) if scene.chance(0.4) else devices.overdriven(scene, far, (4, 22))
    room = rooms.Room(scene, 0)
    echo = rooms.echo_in(scene, room, played) if scene.chance(0.3) else room.heard(played)
    return far[None], normalised(scene.delayed(echo, scene.log_uniform(0.005, 0.3)))


def _aliased_line(scene: Scene) -> tuple[np.ndarray, np.ndarray]:
    step = int(scene.rng.choice([2, 3]))
    wide = Scene(scene.rng, step * devices.LINE_RATE, scene.corpus)
    far, played = devices.aliased(scene, _far_end(wide, False), step)
    return far[None], _echo(scene, played[None]) if scene.chance(0.3) else _linear_echo(scene, played[None])


def _with_unplayed_music(scene: Scene, far: np.ndarray, music_db: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    """A tap of the whole system holds music that goes to another device."""
    echo = (_linear_echo if scene.chance(0.5) else _echo)(scene, far)
    return far + sources.music(scene) * scene.decibels(*music_db), echo


def _playback(scene: Scene, near: np.ndarray, musical: bool, ideal: bool) -> tuple[np.ndarray, np.ndarray]:
    """The far end as the canceller gets it, `(channels, samples)`, and its echo at about unit power."""
    if not ideal and scene.rate <= 16000 and scene.chance(0.3 if scene.rate == devices.LINE_RATE else 0.02):
        return _aliased_line(scene)
    far = np.array([_far_end(scene, musical) for _ in range(1 + scene.chance(0.09))])
    if scene.chance(0.11):
        return _with_unplayed_music(scene, far, (-12, 6))
    if ideal:
        return far, _linear_echo(scene, far)
    if scene.chance(0.04):  # a headset, in which a program plays the user's own voice
        own = scene.delayed(near, scene.log_uniform(0.003, 0.03 if scene.chance(0.7) else 0.3))
        return far * scene.decibels(-15, 5) * scene.chance(0.5) + own, scene.silence()
    if scene.chance(0.025):  # the far end comes a little after its own echo
        echo = normalised(rooms.echo_in(scene, rooms.Room(scene, -8), far[0]))
        return np.array([scene.delayed(far[0], scene.uniform(0.001, 0.008))]), echo
    echo = _echo(scene, far) if scene.chance(0.95) else scene.silence()
    if len(far) > 1 and scene.chance(0.7):  # stereo is played, and the canceller gets its mix
        far = far.mean(axis=0, keepdims=True)
    if scene.chance(0.05):  # the canceller gets it at a lower rate than the loudspeaker does
        far = scene.coloured(far, 0, high_hz=scene.uniform(3500, 7500))
    return far, echo


def _noise(scene: Scene, level: float) -> np.ndarray:
    if scene.chance(0.75 if level > 0.1 else 0.2):
        return sources.nonstationary_noise(scene) * level
    return sources.stationary_noise(scene) * level


def _captured(scene: Scene, far: np.ndarray, parts: np.ndarray, spoken: bool, peaks_db: tuple[float, float]) -> Call:
    """With its peak anywhere in `peaks_db`, and the dither of 16 bits."""
    peak = float(np.abs(parts.sum(axis=0)).max())
    level = scene.decibels(*peaks_db) / max(peak, 1)
    overdriven = level * peak > 1
    if overdriven and scene.chance(0.3):  # only from mid-call on
        parts = parts * np.where(scene.later(), 1, scene.decibels(-6, 0) / (level * peak)).astype(np.float32)
    echo, near, noise = parts * level
    noise += scene.white() * 0.3 * INT16_STEP * (noise != 0)
    mic = echo + near + noise
    mic = (mic + 1) % 2 - 1 if overdriven and scene.chance(0.08) else np.clip(mic, -1, 1)  # integers may wrap around
    return Call(scene.rate, np.ascontiguousarray(far.T, np.float32), mic, near, noise, level, spoken)


def _quiet_far_end(scene: Scene) -> Call:
    """Nothing is played, or only faint noise. These calls teach the detector what is not a voice."""
    spoken = scene.chance(0.88)
    near = _near_end(scene, scene.chance(0.6), False, spoken) if scene.chance(0.6) else scene.silence()
    fade = np.where(scene.later(), scene.decibels(-35, -10) if scene.chance(0.25) else 1, 1).astype(np.float32)
    far = scene.white()[None] * scene.decibels(-100, -55) * scene.chance(0.3)
    level = scene.decibels(-18, 5) if scene.chance(0.85) else scene.decibels(-55, -18)
    if scene.chance(0.3):
        noise = (sources.events(scene) + sources.stationary_noise(scene) * scene.decibels(-55, -10)) * level
    else:
        noise = _noise(scene, level)
    parts = devices.microphone(scene, np.array([scene.silence(), near * fade, noise], np.float32))
    return replace(_captured(scene, far, parts, spoken, CLIPPING_DB if scene.chance(0.1) else UNCLIPPED_DB), fade=fade)


def _across_a_room(scene: Scene, double_talk: bool) -> Call:
    """A distant talker, far below a smart speaker's echo."""
    near = _near_end(scene, scene.chance(0.15), True, True, distant=True) * (double_talk or scene.chance(0.9))
    musical = scene.chance(0.85)
    (far, echo), loudness = _smart_speaker(scene, musical), scene.decibels(8, 28)
    noise = _noise(scene, min(loudness * scene.decibels(-65, -35), 0.3))
    parts = np.array([echo * loudness, near, noise], np.float32)
    return replace(_captured(scene, far * scene.decibels(-30, -14), parts, True, UNCLIPPED_DB), musical=musical)


def _hardly_explained(scene: Scene) -> tuple[np.ndarray, np.ndarray]:
    """A far end, and an echo of which no filter can remove much."""
    far, room = _far_end(scene, False), rooms.Room(scene, -8)
    played = devices.loudspeaker(scene, far) if scene.chance(0.4) else devices.overdriven(scene, far)
    echo = normalised(room.heard(played))
    if scene.rate == processors.RATE and scene.chance(0.4):
        return far, _left_by_a_driver(scene, far, echo)
    return far, normalised(scene.delayed(devices.resynthesised(scene, echo), scene.log_uniform(0.01, 0.5)))


def _past_the_filter(scene: Scene) -> Call:
    """Only its envelope tells such an echo from the talker."""
    near, (far, echo) = _near_end(scene, scene.chance(0.15), False, True), _hardly_explained(scene)
    noise = _noise(scene, scene.decibels(-75, -30))
    parts = np.array([echo * scene.decibels(-20, 8), near * scene.chance(0.85), noise], np.float32)
    if scene.chance(0.45):  # knocks stand out of such silence, and more so behind a driver's noise suppressor
        parts[2] += sources.events(scene) * scene.decibels(-22, 3) * (scene.random_curve(1) > scene.uniform(-1, 0.7))
        parts = devices.voice_processed(scene, parts) if scene.chance(0.3) else parts
    return _captured(scene, far[None] * scene.decibels(-35, -14), parts, True, (-15, 0))


def mostly_unplayed(scene: Scene) -> Call:
    """The echo of a voice that the far end hides under music is much like a talker under that music."""
    near = _near_end(scene, scene.chance(0.1), False, True) * scene.chance(0.7)
    far, echo = _with_unplayed_music(scene, _far_end(scene, False)[None], (3, 13))
    parts = np.array([echo * scene.decibels(-6, 12), near, _noise(scene, scene.decibels(-60, -30))], np.float32)
    return _captured(scene, far * scene.decibels(-38, -24), parts, True, UNCLIPPED_DB)


def simulate(scene: Scene, double_talk: bool = False) -> Call:
    """With `double_talk`, someone speaks over an echo that is not far below them."""
    if not double_talk and scene.chance(0.15):
        return _quiet_far_end(scene)
    if not double_talk and scene.chance(0.21 if scene.rate == processors.RATE else 0.1):
        return _past_the_filter(scene)
    if scene.chance(0.5 if double_talk else 0.16):
        return _across_a_room(scene, double_talk)
    ideal = not double_talk and scene.chance(0.3 if scene.rate > 16000 else 0.14)
    musical = scene.chance(0.4 if scene.rate > 16000 else 0.12)
    spoken, sounding = double_talk or scene.chance(0.62 if ideal else 0.88), double_talk or scene.chance(0.88)
    near = _near_end(scene, scene.chance(0.27), musical, spoken) if sounding else scene.silence()
    far, echo = _playback(scene, near, musical, ideal)
    echo_db = scene.uniform(-30, 25) if ideal else scene.rng.triangular(-8 if double_talk else -20, 3, 30)
    loudness = float(10 ** (echo_db / 20))
    if ideal or scene.chance(0.75):
        noise_level = min(max(loudness, 1) * scene.decibels(-62, -35 if ideal else -12), 1)
    else:
        noise_level = scene.decibels(-20, 3)
    parts = np.array([echo * loudness, near, _noise(scene, noise_level)], np.float32)
    extreme = 0.5 if ideal else scene.rng.spawn(1)[0].random()
    if not ideal:
        parts = (devices.voice_processed if extreme < 0.06 else devices.microphone)(scene, parts)
    far, clipping = far * scene.decibels(-40, -14), not ideal and scene.chance(0.1)
    overdriven = extreme > 0.93 and echo_db > 6  # the echo alone: a talker who clips so badly cannot be kept anyway
    peaks_db = (10, 6 + echo_db) if overdriven else CLIPPING_DB if clipping else UNCLIPPED_DB
    return replace(_captured(scene, far, parts, spoken, peaks_db), musical=musical)
