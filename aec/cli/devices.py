"""`aec devices`."""

from aec.cli.options import JsonOption
from aec.cli.terminal import say, show, show_json


def devices(as_json: JsonOption = False) -> None:
    """List the audio devices."""
    from aec.live.backends.devices import list_devices

    found = list_devices()
    if as_json:
        show_json([{key: value for key, value in vars(device).items() if key != "layout"} for device in found])
        return
    for direction, heading in ("input", "Inputs, for --mic"), ("output", "Outputs, for --speaker"):
        listed = [device for device in found if device.direction == direction]
        show(f"{heading}:" if listed else f"{heading}: none. Connect one, or start the sound system.")
        for device in listed:
            mark, layout = "*" if device.is_default else " ", f"{device.channels} ch, {device.sample_rate} Hz"
            show(f" {mark}{device.index:3}  {device}  [{device.host}, {layout}]")
    if found:
        say("* marks a default. Choose a device by its number, or by part of its name.")
