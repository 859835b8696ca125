"""Networks, their training and their checkpoints. Only `otwnet.load` is public."""

from otwnet import _legacy

_legacy.register_moved_modules()
