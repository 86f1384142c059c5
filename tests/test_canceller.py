"""What `EchoCanceller` and `cancel` promise to a program, whatever the room."""

import copy
import dataclasses
import pickle
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import RATE, feed, reduction_db
from hypothesis import given
from hypothesis import strategies as st

import aec
from aec import example
from aec.config import ALGORITHMS
from aec.core import report

BLOCK = np.zeros(160, np.float32)
CONFIGS = [aec.Config(algorithm=name, suppress=suppress) for name in ALGORITHMS for suppress in (True, False)]
every_config = pytest.mark.parametrize("config", CONFIGS, ids=lambda config: f"{config.algorithm}-{config.suppress}")


@pytest.fixture(scope="module")
def short():
    return example.call(2, ring_ms=20)


def at_once(*, far, mic, config=None, **options):
    return aec.EchoCanceller(RATE, config, **options).process(far=far, mic=mic)


@every_config
@given(sizes=st.lists(st.integers(0, 700), max_size=6), last=st.integers(100, 20000))
def test_the_output_does_not_depend_on_the_blocks(short, config, sizes, last):
    out = feed(aec.EchoCanceller(RATE, config), far=short.far, mic=short.mic, sizes=[*sizes, last])
    np.testing.assert_array_equal(out, at_once(far=short.far, mic=short.mic, config=config))


@every_config
def test_not_even_rounding_depends_on_the_blocks(config):
    far, mic = (np.round(signal * 32768).astype(np.int16) / np.float32(32768) for signal in example.call(6, 44100)[:2])
    whole, cut = (feed(aec.EchoCanceller(44100, config), far=far, mic=mic, sizes=[size]) for size in (len(mic), 61))
    np.testing.assert_array_equal(cut, whole)


@pytest.mark.parametrize("mic_type", [np.float32, np.float64, np.int16])
@pytest.mark.parametrize("far_type", [np.float32, np.float64, np.int16])
def test_every_sample_type_gives_the_same_sound_in_the_type_of_mic(short, far_type, mic_type):
    def typed(signal, kind):
        return (np.round(signal * 32768) / (1 if kind is np.int16 else 32768)).astype(kind)

    out = at_once(far=typed(short.far, far_type), mic=typed(short.mic, mic_type))
    expected = at_once(far=typed(short.far, np.float32), mic=typed(short.mic, np.float32))
    assert (out.dtype, out.shape) == (mic_type, short.mic.shape)
    np.testing.assert_allclose(out / (32768 if mic_type is np.int16 else 1), expected, atol=0.51 / 32768)


@pytest.mark.parametrize("kind", [bytes, bytearray, memoryview, lambda data: memoryview(data).cast("h")])
def test_bytes_are_interleaved_pcm_and_come_back_as_bytes(short, kind):
    far, mic = ((signal * 32767).astype("<i2") for signal in (np.column_stack([short.far, short.near]), short.mic))
    queued = aec.EchoCanceller(RATE, far_channels=2)
    queued.push_far(kind(far.tobytes()))
    direct = at_once(far=kind(far.tobytes()), mic=kind(mic.tobytes()), far_channels=2)
    assert type(direct) is bytes
    assert direct == queued.process(mic=kind(mic.tobytes())) == at_once(far=far, mic=mic, far_channels=2).tobytes()


@pytest.mark.parametrize("sizes", [[320], [1, 0, 333, 5000]])
def test_queued_bytes_give_what_arrays_give_in_any_blocks(short, sizes):
    mic, results = np.int16(np.column_stack([short.mic, short.near]) * 32767), []
    for kind in bytes, np.asarray:
        canceller = aec.EchoCanceller(RATE, far_sample_rate=24000, mic_channels=2)
        canceller.push_far(example.speech("far", 2, 24000))
        blocks = np.split(mic, np.cumsum(np.resize(sizes, 100)))
        results.append(b"".join(bytes(canceller.process(mic=kind(block))) for block in blocks))
    assert results[0] == results[1]


@pytest.mark.parametrize("kind", ["<i2", ">i2", "<f4", ">f4", "<f8", ">f8"])
@pytest.mark.parametrize("wrap", [np.asarray, memoryview])
def test_arrays_and_views_are_read_in_their_own_type_and_byte_order(short, kind, wrap):
    pcm = [np.int16(signal * 32767) for signal in (short.far, short.mic)]
    far, mic = (wrap((each / (1 if "i" in kind else 32768)).astype(kind)) for each in pcm)
    queued = aec.EchoCanceller(RATE)
    queued.push_far(far)
    for out in at_once(far=far, mic=mic), queued.process(mic=mic):
        samples = np.frombuffer(out, kind) * (1.0 if "i" in kind else 32768)
        np.testing.assert_allclose(samples, at_once(far=pcm[0], mic=pcm[1]), atol=0.51)


@pytest.mark.parametrize("kind", ["int8", "uint16", "int32", "uint32", "int64", "float16", "bool", "complex64"])
@pytest.mark.parametrize("wrap", [np.asarray, memoryview])
def test_other_sample_types_are_refused_by_name(kind, wrap):
    canceller, block = aec.EchoCanceller(RATE), wrap(np.zeros(160, kind))
    for attempt in canceller.push_far, lambda mic: canceller.process(mic=mic), lambda far: at_once(far=far, mic=BLOCK):
        with pytest.raises(TypeError, match=f"not {kind}"):
            attempt(block)


def test_a_view_of_two_channels_is_not_taken_for_one():
    with pytest.raises(ValueError, match="mic_channels"):
        aec.EchoCanceller(RATE).process(mic=memoryview(np.zeros((160, 2), np.int16)))


@pytest.mark.parametrize("kind", [np.float32, np.float64])
@pytest.mark.parametrize("bits", [24, 32])
def test_floats_at_the_scale_of_wide_integers_are_refused_and_not_muted(short, kind, bits):
    far, mic = (signal.astype(kind) for signal in (short.far, short.mic))
    scale, canceller = kind(2.0 ** (bits - 1)), aec.EchoCanceller(RATE)
    for name, attempt in [
        ("mic", lambda: canceller.process(far=far, mic=scale * mic)),
        ("far", lambda: canceller.process(far=scale * far, mic=mic)),
        ("far", lambda: canceller.push_far(scale * far)),
        ("far", lambda: at_once(far=scale * np.column_stack([far, far]), mic=mic, far_channels=2)),
        ("mic", lambda: aec.cancel(far=far, mic=scale * mic, sample_rate=RATE)),
    ]:
        with pytest.raises(ValueError, match=f"{name} holds floats.*full scale is 1"):
            attempt()


def test_floats_at_the_scale_of_16_bits_work(short):
    assert reduction_db(32768 * short.mic, at_once(far=32768 * short.far, mic=32768 * short.mic), 1, 1.3) > 20


def test_numpy_integers_are_integers(short):
    options = {"far_channels": np.uint8(1), "mic_channels": np.int8(1), "far_sample_rate": np.int16(RATE)}
    canceller = aec.EchoCanceller(np.int16(RATE), **options)
    canceller.push_far(short.far)
    np.testing.assert_array_equal(canceller.process(mic=short.mic), at_once(far=short.far, mic=short.mic))


@pytest.mark.parametrize(("samples", "error"), [(-1, ValueError), (2**32, ValueError), (0.02, TypeError)])
def test_skip_mic_takes_a_count_of_samples(samples, error):
    with pytest.raises(error, match="samples must be a whole number"):
        aec.EchoCanceller(RATE).skip_mic(samples)


def test_int16_saturates_and_does_not_wrap():
    square = np.where(np.arange(RATE) // 40 % 2, 32767, -32768).astype(np.int16)
    floats = at_once(far=0 * square, mic=square / 32768)
    assert np.abs(floats).max() > 1, "the high-pass filter should overshoot"
    np.testing.assert_allclose(at_once(far=0 * square, mic=square) / 32768, floats.clip(-1, 1), atol=1e-4)


LAYOUTS = {
    "strided": lambda signal: np.column_stack([signal, -signal])[:, 0],
    "backwards in memory": lambda signal: signal[::-1].copy()[::-1],
    "read-only": lambda signal: np.frombuffer(signal.tobytes(), np.float32),
    "unaligned": lambda signal: np.frombuffer(bytearray(b"\0" + signal.tobytes()), np.float32, offset=1),
    "big-endian": lambda signal: signal.astype(">f4"),
    "a view of floats": memoryview,
    "one column": lambda signal: signal[:, None],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_layout_in_memory_does_not_matter(short, layout):
    out = at_once(far=LAYOUTS[layout](short.far), mic=LAYOUTS[layout](short.mic))
    np.testing.assert_array_equal(out.ravel(), at_once(far=short.far, mic=short.mic))


def test_a_transposed_stereo_far_end_is_read_by_channel(short):
    far = np.stack([short.far, short.near]).T
    expected = at_once(far=far.copy(order="C"), mic=short.mic, far_channels=2)
    np.testing.assert_array_equal(at_once(far=far, mic=short.mic, far_channels=2), expected)


def test_inputs_are_left_alone_and_results_are_not_reused(short):
    canceller, far, mic = aec.EchoCanceller(RATE), short.far.copy(), short.mic.copy()
    far[5] = mic[5] = np.nan
    first = canceller.process(far=far, mic=mic)
    kept = first.copy()
    canceller.process(far=mic, mic=far)
    np.testing.assert_array_equal(first, kept)
    assert np.flatnonzero(far != short.far).tolist() == np.flatnonzero(mic != short.mic).tolist() == [5]
    assert np.isnan([far[5], mic[5]]).all()


@pytest.mark.parametrize("kind", [np.float32, np.float64, np.int16])
def test_empty_blocks(kind):
    empty = np.zeros(0, kind)
    for out in at_once(far=empty, mic=empty), aec.cancel(far=empty, mic=empty, sample_rate=RATE):
        assert (out.shape, out.dtype) == ((0,), kind)


@every_config
@pytest.mark.parametrize("value", [np.nan, np.inf, -1e30, 1e300])
def test_bad_samples_neither_come_out_nor_do_lasting_harm(config, value):
    far, mic, *_ = example.call(5, ring_ms=20, near_from_s=5)
    hurt_far, hurt_mic = far.astype(float), mic.astype(float)
    hurt_far[2 * RATE : 2 * RATE + 160] = hurt_mic[3 * RATE : 3 * RATE + 160] = value
    out = at_once(far=hurt_far, mic=hurt_mic, config=config)
    assert np.abs(out).max() < 2
    assert reduction_db(mic, out, 4) > 20


@every_config
@pytest.mark.parametrize("rate", [8000, 11025, 44100, 192000])
def test_the_stated_latency_is_the_true_one(config, rate):
    canceller, click = aec.EchoCanceller(rate, config), np.zeros(rate // 5, np.float32)
    click[rate // 10] = 0.5
    assert canceller.process(far=0 * click, mic=click).argmax() == rate // 10 + canceller.latency_samples
    has_transform = config.suppress or config.algorithm == "subband-iml-apa"
    assert canceller.latency_samples <= (0.016 * rate if has_transform else 0)


@every_config
def test_cancel_is_the_stream_without_its_latency(short, config):
    canceller = aec.EchoCanceller(RATE, config)
    streamed = canceller.process(far=short.far, mic=short.mic)[canceller.latency_samples :]
    whole = aec.cancel(far=short.far, mic=short.mic, sample_rate=RATE, config=config)
    assert len(whole) == len(short.mic)
    np.testing.assert_array_equal(whole[: len(streamed)], streamed)


def test_cancel_can_align_arrays_of_any_lengths_and_keeps_their_type(call):
    far, mic = np.pad(call.far, (3 * RATE, 0)), np.int16(call.mic[: 9 * RATE] * 32767)
    out = aec.cancel(far=far, mic=mic, sample_rate=RATE, align=True)
    assert (out.shape, out.dtype) == (mic.shape, mic.dtype)
    assert reduction_db(mic, out, 2, 6) > 25
    with pytest.raises(ValueError, match="as long as mic"):
        aec.cancel(far=far, mic=mic, sample_rate=RATE)


def test_every_public_name_loads():
    assert [getattr(aec, name).__name__ for name in aec.__all__] == aec.__all__ == sorted(aec._HOMES)


@every_config
def test_reset_forgets_everything(short, config):
    canceller = aec.EchoCanceller(RATE, config)
    cold = canceller.stats
    first = canceller.process(far=short.far[:-7], mic=short.mic[:-7])
    assert canceller.stats.echo_found and not cold.echo_found
    canceller.reset()
    assert canceller.stats == cold
    np.testing.assert_array_equal(canceller.process(far=short.far[:-7], mic=short.mic[:-7]), first)


def test_stats_are_a_snapshot_of_plain_values(short):
    canceller = aec.EchoCanceller(RATE)
    canceller.process(far=short.far, mic=short.mic)
    values = dataclasses.asdict(canceller.stats)
    (arrival,) = values.pop("arrivals")
    assert values.pop("problems") == ()
    assert {type(value) for value in (*values.values(), *arrival.values())} == {bool, float}


def test_stats_are_a_frozen_dataclass_that_later_blocks_leave_alone(short):
    canceller = aec.EchoCanceller(RATE)
    canceller.push_far(short.far)
    early, early_fields = canceller.stats, dataclasses.asdict(canceller.stats)
    canceller.process(mic=short.mic[:RATE])
    stats, stream = canceller.stats, weakref.ref(canceller._stream.engine)
    del canceller
    assert stream() is None
    assert dataclasses.asdict(early) == early_fields and (early.queued_s, stats.queued_s) == (2, 1)
    for same in pickle.loads(pickle.dumps(stats)), copy.copy(stats), dataclasses.replace(stats):
        assert (type(same), same, hash(same), repr(same)) == (aec.Stats, stats, hash(stats), repr(stats))
    assert aec.Stats(**vars(stats)) == stats != early
    assert dataclasses.replace(stats, talking=True).talking
    assert aec.Stats(False, False, 0.0, 0.0, 0.0) == dataclasses.replace(early, queued_s=0.0)
    with pytest.raises(dataclasses.FrozenInstanceError):
        stats.converged = False
    with pytest.raises(TypeError, match="drift_ppm"):
        aec.Stats(False, False, 0.0, 0.0)


def test_with_the_filter_alone_only_a_question_about_the_talker_starts_its_detector():
    canceller, near, highest = aec.EchoCanceller(RATE, aec.Config(suppress=False)), example.speech("near", 2), []
    for field in "erle_db", "talker_probability":
        getattr(canceller.stats, field)
        seen = [(canceller.process(mic=block), canceller.stats)[1] for block in near.reshape(-1, 1600)]
        highest.append(max(stats._snapshot.values[report.TALKER_PROBABILITY] for stats in seen))
    assert highest[0] == 0 and highest[1] > 0.5


@pytest.mark.parametrize("queue", [True, False])
def test_a_reset_by_the_watchdog_is_a_problem_until_the_filter_has_converged_again(short, queue, caplog):
    canceller = aec.EchoCanceller(RATE)
    canceller._stream.engine.kernel = lambda *_: False
    canceller.process(mic=BLOCK, far=None if queue else BLOCK)
    assert canceller.stats.problems == ("watchdog_reset",) and "afresh" in caplog.text
    canceller.process(far=short.far, mic=short.mic)
    assert not canceller.stats.problems


def test_a_second_thread_is_refused_and_harms_nothing(short):
    canceller, inside, leave = aec.EchoCanceller(RATE), threading.Event(), threading.Event()

    class Slow:
        def __array__(self, *_, **__):
            inside.set()
            leave.wait(10)
            return short.mic

    with ThreadPoolExecutor() as pool:
        first = pool.submit(canceller.process, far=short.far, mic=Slow())
        inside.wait(60)
        for attempt in lambda: canceller.process(mic=BLOCK), lambda: canceller.skip_mic(1):
            with pytest.raises(RuntimeError, match="one thread at a time"):
                attempt()
        leave.set()
    np.testing.assert_array_equal(first.result(), at_once(far=short.far, mic=short.mic))


def test_cancellers_on_different_threads_share_nothing():
    def clean(seed):
        far, mic, *_ = example.call(3, seed=seed)
        return feed(aec.EchoCanceller(RATE), far=far, mic=mic, sizes=[1600])

    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(clean, range(4))), list(map(clean, range(4))))


@pytest.mark.parametrize("duplicate", [pickle.dumps, copy.copy, copy.deepcopy])
def test_a_canceller_refuses_to_be_copied_but_its_settings_travel(duplicate):
    with pytest.raises(TypeError, match="Config"):
        duplicate(aec.EchoCanceller(RATE))
    assert pickle.loads(pickle.dumps(CONFIGS[-1])) == CONFIGS[-1]


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"sample_rate": 0}, ValueError, "sample_rate.*8000.*192000.*0"),
        ({"sample_rate": "16000"}, TypeError, "sample_rate.*'16000'"),
        ({"sample_rate": 16000.5}, TypeError, "whole"),
        ({"sample_rate": float("nan")}, TypeError, "sample_rate.*nan"),
        ({"far_sample_rate": 24}, ValueError, "far_sample_rate.*24"),
        ({"far_channels": 0}, ValueError, "far_channels.*1 to 8"),
        ({"config": {"taps": 64}}, TypeError, "Config"),
    ],
)
def test_bad_arguments_are_named(arguments, error, words):
    with pytest.raises(error, match=words):
        aec.EchoCanceller(**{"sample_rate": RATE} | arguments)


@pytest.mark.parametrize(
    ("blocks", "error", "words"),
    [
        ({"far": BLOCK[:80]}, ValueError, "80.*160|160.*80"),
        ({"far": np.zeros((160, 2))}, ValueError, "far_channels"),
        ({"mic": np.zeros((160, 2))}, ValueError, r"mic.*\(160, 2\)"),
        ({"mic": np.zeros(())}, ValueError, "mic"),
        ({"mic": BLOCK.astype(np.int32)}, TypeError, "int32"),
        ({"far": BLOCK.astype(complex)}, TypeError, "complex"),
        ({"mic": bytes(321)}, ValueError, "mic has 321 bytes"),
        ({"far": bytes(319)}, ValueError, "far has 319 bytes"),
        ({"mic": None}, TypeError, "mic"),
    ],
)
def test_bad_blocks_are_named_and_change_nothing(short, blocks, error, words):
    canceller = aec.EchoCanceller(RATE)
    with pytest.raises(error, match=words):
        canceller.process(**{"far": BLOCK, "mic": BLOCK} | blocks)
    expected = at_once(far=short.far, mic=short.mic)
    np.testing.assert_array_equal(canceller.process(far=short.far, mic=short.mic), expected)


def test_far_and_mic_cannot_be_given_by_position():
    with pytest.raises(TypeError, match="positional"):
        aec.EchoCanceller(RATE).process(BLOCK, BLOCK)
