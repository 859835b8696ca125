"""The processes of one DDP run.

Lightning starts them by repeating the command line, which in a sweep would repeat the sweep. So
they are started here, one job at a time, with the variables that torchrun would give them.
"""

import atexit
import gc
import json
import logging
import os
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from otwnet._errors import InputError
from otwnet.commands.runs._console import console, user_message
from otwnet.commands.runs._cores import THREAD_VARIABLES, threads_each
from otwnet.commands.runs._devices import choose_devices, processes_per_node

if TYPE_CHECKING:
    from lightning.pytorch.plugins.environments import ClusterEnvironment

_POLL_SECONDS = 0.1
_REPORTED = 70  # the exit code of a rank that has written down its error
_KILLED = -9  # by SIGKILL, which is how the system ends a process when memory runs out


def is_distributed(config: Mapping[str, Any]) -> bool:
    trainer = config.get("trainer")
    return trainer is not None and trainer["num_nodes"] * processes_per_node(trainer) > 1


def cluster_environment(config: Mapping[str, Any]) -> "ClusterEnvironment":
    """What started this run's processes, as Lightning detects it. The Trainer gets the same."""
    from lightning.pytorch.plugins import environments

    # A run on one device stays alone even inside a job whose tasks Lightning would enlist.
    if not is_distributed(config):
        return environments.LightningEnvironment()
    if environments.TorchElasticEnvironment.detect():
        return environments.TorchElasticEnvironment()
    # Without srun, or with one task, Lightning would wait for processes that nobody starts.
    has_peers = "SLURM_STEP_ID" in os.environ and os.environ.get("SLURM_NTASKS", "1") != "1"
    if has_peers and environments.SLURMEnvironment.detect():
        try:
            return environments.SLURMEnvironment(auto_requeue=False)
        except RuntimeError as error:
            raise InputError(f"Lightning refuses this Slurm job: {error}") from None
    others = (environments.LSFEnvironment, environments.MPIEnvironment)
    return next((kind for kind in others if kind.detect()), environments.LightningEnvironment)()


def is_follower(config: Mapping[str, Any]) -> bool:
    """Whether another process, rank 0, is the one that writes this run's files."""
    try:
        if not is_distributed(config):
            return False
    except InputError:  # the devices are wrong, which the run itself will say and record
        return False
    # Some environments learn their global rank only from a Trainer.
    cluster = cluster_environment(config)
    return any((cluster.global_rank(), cluster.node_rank(), cluster.local_rank()))


def cpu_group(config: Mapping[str, Any]) -> Any:
    """The run's process group for tensors on the CPU, or None if there is one process.

    Lightning would join the processes only when training starts, which is after the closed-form
    fit. It goes on with a group that it finds.
    """
    from torch import distributed

    if not is_distributed(config):
        return None
    trainer = config["trainer"]
    if not distributed.is_initialized():
        cluster, each = cluster_environment(config), processes_per_node(trainer)
        try:
            cluster.validate_settings(each, trainer["num_nodes"])
        except ValueError as error:
            raise InputError(f"Lightning refuses the trainer: {error}") from None
        os.environ.update(MASTER_ADDR=cluster.main_address, MASTER_PORT=str(cluster.main_port))
        rank = cluster.node_rank() * each + cluster.local_rank()
        size = each * trainer["num_nodes"]
        _init_process_group(trainer, rank=rank, world_size=size)
    _leave_group_at_exit()
    world = distributed.group.WORLD
    return world if distributed.get_backend() == "gloo" else _gloo_beside(world)


@cache
def _leave_group_at_exit() -> None:
    """Gloo's threads must have ended before the interpreter does.

    One that frees a tensor later asks for the GIL, is killed in a destructor, and aborts the
    process. They end only with the last reference to their group, and the Trainer's cycles hold
    some, so destroying the group is not enough.
    """
    from torch import distributed

    @atexit.register
    def leave() -> None:
        if distributed.is_initialized():
            distributed.destroy_process_group()
        _gloo_beside.cache_clear()
        gc.collect()


@cache
def _gloo_beside(world: Any) -> Any:
    from torch import distributed

    return distributed.new_group(backend="gloo")


def _init_process_group(trainer: Mapping[str, Any], **options: Any) -> None:
    # Imported later, this would hold the group in its default arguments for good.
    import torch.distributed.nn.functional

    backend = "nccl" if choose_devices(trainer)[0] == "cuda" else "gloo"
    torch.distributed.init_process_group(backend, **options)


def starts_ranks(config: Mapping[str, Any]) -> bool:
    """Whether the run needs processes that no launcher, such as torchrun or srun, has started."""
    return is_distributed(config) and not cluster_environment(config).creates_processes_externally


def run_ranks(config: Mapping[str, Any]) -> None:
    """Train in one process for each device of this node. If one fails, stop the others."""
    count = processes_per_node(config["trainer"])
    shared = _environment(count, config["trainer"]["num_nodes"])
    first = int(shared["NODE_RANK"]) * count
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (scratch / "config.json").write_text(json.dumps(config))
        command = [sys.executable, "-P", "-c", f"import {__name__} as m; m.serve()"]
        ranks = []
        for local in range(count):
            process = subprocess.Popen(
                [*command, scratch, str(os.getpid())],
                env={**shared, "LOCAL_RANK": str(local), "RANK": str(first + local)},
                stdin=subprocess.DEVNULL,
                start_new_session=True,  # Ctrl-C comes here alone, and is reported once
            )
            ranks.append(stack.enter_context(process))
            stack.callback(process.kill)
        while not any(codes := [rank.poll() for rank in ranks]) and None in codes:
            time.sleep(_POLL_SECONDS)
        if any(codes):
            raise _first_failure(scratch, codes)


def _environment(count: int, nodes: int) -> dict[str, str]:
    if nodes == 1:
        # The processes meet through a file (see `_join`), and talk over loopback alone.
        meeting = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": "0", "NODE_RANK": "0"}
        if loopback := {"linux": "lo", "darwin": "lo0"}.get(sys.platform):
            meeting["GLOO_SOCKET_IFNAME"] = loopback
    elif {"MASTER_ADDR", "MASTER_PORT", "NODE_RANK"} <= os.environ.keys():
        meeting = {}
    else:
        raise InputError(
            f"trainer.num_nodes={nodes} needs the command on each node, with MASTER_ADDR, "
            "MASTER_PORT and NODE_RANK set, or started by torchrun or by srun with one task "
            "for each device."
        )
    threads = dict.fromkeys(THREAD_VARIABLES, str(threads_each(count)))
    sizes = {"WORLD_SIZE": str(count * nodes), "PYTHONPATH": os.pathsep.join(sys.path)}
    return {**os.environ, **meeting, **threads, **sizes, "LOCAL_WORLD_SIZE": str(count)}


def _first_failure(scratch: Path, codes: list[int | None]) -> Exception:
    """The error that came first; the others only follow from losing that process."""
    code = next((code for code in codes if code and code != _REPORTED), None)
    if code is None:
        report = json.loads(min(scratch.glob("[0-9]*.failure")).read_text())
        return InputError(report["message"]) if report["message"] else RuntimeError(report["trace"])
    cause = ", perhaps for lack of memory" if code == _KILLED else ""
    return InputError(
        f"The process of device {codes.index(code)} died with code {code}{cause}. resume=true "
        "continues from the last checkpoint."
    )


def serve() -> None:
    """Train as one process that `run_ranks` started, leaving any error in a file for it."""
    from omegaconf import OmegaConf

    from otwnet._atomic import write_text
    from otwnet.commands.config._commands import COMMANDS

    threading.Thread(target=_end_with, args=[int(sys.argv[2])], daemon=True).start()
    scratch = Path(sys.argv[1])
    cfg = OmegaConf.create(json.loads((scratch / "config.json").read_text()))
    with console(logging.INFO if os.environ["RANK"] == "0" else logging.ERROR):
        try:
            train = COMMANDS["train"].load()
            if cfg.trainer.num_nodes == 1:
                _join(scratch / "meeting", cfg.trainer)
            train(cfg)
        except Exception as error:
            report = {"message": user_message(error), "trace": traceback.format_exc()}
            write_text(scratch / f"{time.time_ns()}.failure", json.dumps(report))
            sys.exit(_REPORTED)


def _end_with(parent_id: int) -> None:
    """Exit when that process has gone, even by SIGKILL.

    This polls: on Windows, a thread that waits on a pipe keeps NumPy and SciPy from loading.
    """
    import psutil

    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(parent_id)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_POLL_SECONDS)
    os._exit(1)


def _join(file: Path, trainer: Mapping[str, Any]) -> None:
    """Form the process group without a port, for which jobs that run side by side could race."""
    from torch import distributed

    rank, size = int(os.environ["RANK"]), int(os.environ["WORLD_SIZE"])
    store = distributed.FileStore(str(file), size)
    _init_process_group(trainer, store=store, rank=rank, world_size=size)
