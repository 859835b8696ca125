"""Networks, their training and their checkpoints. Only `otwnet.load` is public."""

from otwnet.models import _former_paths

_former_paths.keep_alive()
