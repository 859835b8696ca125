"""Sound in .wav, .flac, .ogg and .aiff, through libsndfile. Full scale is 1."""

import re
from collections.abc import Iterator

import numpy as np

from otwnet.data._series import SeriesSet
from otwnet.data.reading._clock import Clock, Rate
from otwnet.data.reading._source import Source
from otwnet.data.reading.formats._signals import (
    check_size,
    chosen_channels,
    recording,
    refusing_damage,
)

# How libsndfile's log says that the header promises more bytes of samples than follow.
_PROMISED = re.compile(r"(?:data|SSND) : (\d+) \(should be (\d+)\)")


def read_audio(source: Source) -> Iterator[SeriesSet]:
    import soundfile

    with (
        refusing_damage(source, "sound in a known format"),
        soundfile.SoundFile(source.path) as file,
    ):
        chosen = list(chosen_channels([""] * file.channels, source))
        check_size(file.channels, file.frames, source)
        if file.subtype == "PCM_16":  # the usual kind, which NumPy scales faster
            samples = np.multiply(file.read(dtype="int16", always_2d=True).T, 2.0**-15, order="C")
        else:
            samples = file.read(always_2d=True).T
        sizes = _PROMISED.search(file.extra_info)
        # A program that writes to a pipe cannot know the size, and promises the largest.
        is_cut = sizes and int(sizes[2]) < int(sizes[1]) < 0x7FFF0000
        if is_cut or samples.shape[1] < file.frames:
            raise source.error("the file has fewer samples than its header says. Is it cut off?")
        clock = Clock(Rate(float(file.samplerate)))
    yield recording(samples if chosen == [*range(len(samples))] else samples[chosen], clock, source)
