"""Fork each page's kernel from a process that has imported the large libraries.

Importing them takes longer than running most pages. Each page still has a process of its own, in
which it imports panelbreaks.
"""

import gc
import multiprocessing
import os
import sys
import threading
import time
from typing import Any

from jupyter_client.provisioning import local_provisioner

LIBRARIES = [
    "ipykernel.debugger",
    "ipykernel.kernelapp",
    "joblib",
    "jupyter_client.provisioning",
    "matplotlib.pyplot",
    "patsy",
    "scipy.signal",
    "sphinx.cmd.build",  # multiprocessing imports the main script in each new process
    "statsmodels.formula.api",
]


def _end_with_sphinx() -> None:
    multiprocessing.parent_process().join()
    os._exit(1)


def _serve(arguments: list[str], folder: str, environment: dict[str, str]) -> None:
    from ipykernel.kernelapp import launch_new_instance

    gc.freeze()
    os.setsid()
    os.chdir(folder)
    os.environ.update(environment)
    threading.Thread(target=_end_with_sphinx, daemon=True).start()
    launch_new_instance(arguments, parent_handle=1)  # without a parent it prints a banner


class Kernel:
    """A forked kernel, with the methods of `subprocess.Popen` that Jupyter calls."""

    stdin = stdout = stderr = None

    def __init__(self, command: list[str], cwd: str, env: dict[str, str], **_: Any) -> None:
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(LIBRARIES)
        arguments = command[command.index("-f") :]
        self._process = context.Process(target=_serve, args=(arguments, cwd, env))
        self._process.start()
        self.pid = self._process.pid
        # Jupyter stops a kernel by signalling its group, which must not be Sphinx's.
        while os.getpgid(self.pid) != self.pid:
            time.sleep(0.01)

    def poll(self) -> int | None:
        return self._process.exitcode

    def wait(self) -> int | None:
        self._process.join()
        return self.poll()

    def send_signal(self, number: int) -> None:
        os.kill(self.pid, number)


def setup(app: Any) -> dict[str, bool]:
    """Register with Sphinx. Only Linux forks safely, so elsewhere kernels start as usual."""
    if sys.platform == "linux":
        os.environ["PYDEVD_DISABLE_FILE_VALIDATION"] = "1"  # silences the unused debugger
        local_provisioner.launch_kernel = Kernel
    return {"parallel_read_safe": True}
