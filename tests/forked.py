"""Run the command in a process that is forked from one with the libraries already imported.

That spares each call two seconds. A fork is safe because nothing has been computed before it.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

_FORKS = multiprocessing.get_context("forkserver" if os.name == "posix" else None)
_FORKS.set_forkserver_preload(
    [
        *("sweep._cli", "sweep._api.run", "sweep._api.pictures", "sweep._plot.overview"),
        *("diffrax", "dask.array", "matplotlib.backends.backend_agg", "scipy.stats"),
    ]
)


def _main(args, folder, env, streams):
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(env)
    for number, path in enumerate(streams, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), number)
    sys.argv = ["sweep", *args]
    from sweep._cli import main

    main()


def run(args, cwd, env, timeout):
    with tempfile.TemporaryDirectory() as scratch:
        streams = [Path(scratch) / name for name in ("out", "err")]
        process = _FORKS.Process(target=_main, args=(args, cwd, dict(env), streams))
        process.start()
        process.join(timeout)
        process.kill()
        process.join()
        return subprocess.CompletedProcess(args, process.exitcode, *map(Path.read_text, streams))
