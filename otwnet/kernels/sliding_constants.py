"""The numbers that define the sliding features, for the kernels and for the plain path alike.

They are part of the checkpoint format. This file must not import numba.
"""

GROUP = 32  # prototypes that share their frames
RIVALS = 4  # prototypes of a group that compete for each position
FLAT = 1e-2  # a frame that varies less than this is not blown up to unit variance
RAMP = 0.25  # a match fades out over this share of its threshold
WINS_FLOOR = 1e-3  # keeps the slope of the square root finite
TINY = 1e-30  # keeps the slope of the spectrum's root finite at zero
PLACE_PRIOR = 0.1  # matches imagined at the centre, so that the place exists without any

# The columns of a plan, which has a row for each group. From STARTS on, there is one a channel.
TAPS, WINDOW, STRIDE, STEP, MEANS, PADDING, POSITIONS, CENTRE, SCALE, STARTS = range(10)
