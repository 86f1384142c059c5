"""Only the named file is opened. The server is this test's own."""

import select
import socket
from pathlib import Path

import pytest
from helpers import ffmpeg

PLAYLISTS = {
    "list.m3u8": "#EXTM3U\n#EXT-X-TARGETDURATION:9\n#EXTINF:9,\n{}\n#EXT-X-ENDLIST\n",
    "list.m3u": "{}\n",
    "concat.mp4": "ffconcat version 1.0\nfile '{}'\n",
    "hls.wav": "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\n{}\n",
}


@pytest.fixture
def url():
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield f"http://127.0.0.1:{server.getsockname()[1]}/a.aac"
        assert not select.select([server], [], [], 0)[0], "something connected"


def test_a_url_is_not_fetched_or_written_to(folder, command, url):
    result = command("process", "far.wav", url, "out.wav")
    assert result.status == 1 and "Only local files" in result.err
    assert command("process", "far.wav", "mic.wav", url.replace(".aac", ".m4a")).status == 1


@pytest.mark.parametrize("name", PLAYLISTS)
def test_a_playlist_leads_to_no_host_and_no_other_file(folder, command, url, name):
    ffmpeg("-i mic.wav -t 1 a.aac")
    for entry in url, "a.aac":
        Path(name).write_text(PLAYLISTS[name].format(entry))
        result = command("process", "far.wav", name, "out.wav")
        assert result.status == 1 and f"{name} cannot be read" in result.err and "playlist" in result.err
