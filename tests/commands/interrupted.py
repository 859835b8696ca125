"""Commands in processes of their own that meet a signal, or a full disk, at a chosen moment."""

import itertools
import multiprocessing
import os
import resource
import signal
import sys
from pathlib import Path


def run(arguments, *, moment=None, sign=signal.SIGKILL, largest_file=None):
    """Returns the exit code and stderr.

    `moment` is `(event, n)`: the nth optimiser "step", or the nth time that a file of that name is
    written but not yet in place.
    """
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["otwnet.commands._train", "otwnet.commands.training._trainer"])
    setting = (str(Path.cwd()), dict(os.environ), arguments, moment, sign, largest_file)
    process = context.Process(target=_live, args=setting)
    process.start()
    process.join()
    return process.exitcode, Path("stderr").read_text()


def _live(folder, environment, arguments, moment, sign, largest_file):
    from torch.optim.optimizer import register_optimizer_step_post_hook

    from otwnet.commands import main
    from otwnet.commands.training import _results

    os.chdir(folder)
    os.environ.update(environment)
    os.dup2(os.open("stderr", os.O_WRONLY | os.O_CREAT | os.O_TRUNC), 2)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    _results._plot = lambda *_: None
    if largest_file:
        resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, largest_file))
    count = itertools.count(1)

    def happened(event):
        if moment and event == moment[0] and next(count) == moment[1]:
            os.kill(os.getpid(), sign)

    register_optimizer_step_post_hook(lambda *_: happened("step"))
    sys.addaudithook(
        lambda event, details: event == "os.rename" and happened(Path(details[1]).name)
    )
    sys.exit(main(["train", *arguments]))
