"""Tables that are already in columns."""

from typing import Any

import numpy as np


def frame_values(frame: Any) -> np.ndarray:
    return frame.to_numpy(dtype=np.float64)[:, None]
