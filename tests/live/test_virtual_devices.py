"""`aec live --virtual` on private PipeWire and PulseAudio servers, while the desk changes."""

import json
import re

import pytest
import soundfile
from calls import AUDIBLE_RMS, WINDOW_S, Call, Command, in_a_room
from virtual_room import RATE, SERVERS, TIMEOUT_S, wait_for

on_both_servers = pytest.mark.parametrize("server", SERVERS)


@on_both_servers
@in_a_room
def test_a_call_goes_on_while_devices_and_the_server_come_and_go(room, server):
    command = Command(room, "--virtual")
    call = Call(room)
    call.assert_clean()

    room.plug_speaker("second")
    room.make_default("sink", "second")
    command.says("(second).")
    call.assert_clean()
    room.unplug("second")
    command.says("The speaker is now")
    room.make_default("sink", "speaker")
    call.assert_clean()

    room.unplug("mic")
    command.says("(mic) is gone")
    assert call.is_audible()
    room.plug_mic("mic")
    command.says("The microphone is now")
    call.assert_clean()  # through the streams that the program opened at first

    room.kill_server()
    command.says("Waiting.")
    room.start_server()
    wait_for(lambda: "aec_microphone" in room.listing("sources"))
    Call(room).assert_clean()


@on_both_servers
@in_a_room
def test_it_lets_the_microphone_go_and_wakes_with_the_room_learned(room, server):
    command = Command(room, "--virtual", "--json")
    assert "Echo canceller" not in room.pactl("list", "source-outputs").stdout
    call = Call(room)
    call.assert_clean()
    assert "Echo canceller" in room.pactl("list", "source-outputs").stdout
    call.heard.process.kill()
    command.says("the microphone is off")
    wait_for(lambda: "Echo canceller" not in room.pactl("list", "source-outputs").stdout)
    assert call.is_audible()

    call.player.kill()
    wait_for(lambda: call.air.record(WINDOW_S).std() < AUDIBLE_RMS / 100)
    call.heard = room.tap("aec_microphone")
    wait_for(lambda: "Echo canceller" in room.pactl("list", "source-outputs").stdout)
    call.assert_talker_is_heard()
    command.process.terminate()
    assert json.loads(command.process.communicate(timeout=TIMEOUT_S)[0])["echo_found"], (
        "though nothing has played since"
    )


@in_a_room
def test_a_long_cycle_comes_in_one_block_and_the_call_stays_clean(room):
    Command(room, "--virtual")
    call = Call(room)
    wait_for(lambda: room.pactl("list", "source-outputs").stdout.count('node.latency = "1024/48000"') == 2)
    call.assert_clean()


@on_both_servers
@in_a_room
def test_as_the_defaults_they_never_feed_back_and_nothing_is_left(room, server):
    modules = room.listing("modules").count("\n")
    killed = Command(room, "--virtual")
    room.make_default("sink", "aec_speaker")
    room.make_default("source", "aec_microphone")
    assert "already running" in room.aec("live", "--virtual").communicate(timeout=TIMEOUT_S)[1]
    killed.process.kill()
    killed.process.wait()

    command = Command(room, "--virtual")
    assert "(mic)" in command.said and "(speaker)" in command.said
    assert room.listing("sinks").count("aec_speaker") == 1
    room.plug_speaker("equaliser", into="aec_speaker")
    room.make_default("sink", "equaliser")
    Call(room, "@DEFAULT_SINK@", "@DEFAULT_SOURCE@").assert_clean()
    assert "equaliser" not in command.said
    room.unplug("equaliser")
    command.process.terminate()
    assert command.process.wait(TIMEOUT_S) == 0 and room.listing("modules").count("\n") == modules


@in_a_room
def test_named_devices_are_kept_and_a_recording_ends_whole_with_its_microphone(room):
    room.plug_mic("headset")
    command = Command(room, "--virtual", "--mic", "headset", "--speaker", "speaker", "--record", "out.wav")
    room.plug_speaker("second")
    room.make_default("sink", "second")
    wait_for(lambda: (room.home / "out.wav").stat().st_size > 2 * RATE)
    room.unplug("headset")
    assert command.process.wait(TIMEOUT_S) == 1 and re.search(r"Error: Lost the input .*headset", command.said)
    assert "is now" not in command.said and soundfile.info(room.home / "out.wav").duration >= 0.5
