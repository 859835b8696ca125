"""What all pictures share."""

from otwnet.reporting._figures import channel_names


def test_channels_without_names_are_numbered_from_one():
    assert channel_names(None, 2) == ["channel 1", "channel 2"]
    assert channel_names(("x", "y"), 2) == ["x", "y"]
