"""A small process that ends the workers, and whatever they started, once their caller is gone.

A worker cannot see to that itself, as it may be deep in a call that never returns to Python.
"""

import contextlib
import sys


def main() -> None:
    """Each line of the input is a worker's process id. It ends when the caller does."""
    import psutil

    workers: list[psutil.Process] = []
    for line in sys.stdin:
        with contextlib.suppress(psutil.Error):
            workers = [*filter(psutil.Process.is_running, workers), psutil.Process(int(line))]
    for worker in filter(psutil.Process.is_running, workers):
        with contextlib.suppress(psutil.Error):
            for process in [worker, *worker.children(recursive=True)]:
                with contextlib.suppress(psutil.Error):
                    process.kill()


if __name__ == "__main__":
    main()
