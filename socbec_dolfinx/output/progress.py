"""Progress on standard error: one live line on a terminal, and plain lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from socbec_dolfinx.routes.records import Step

LOG_SECONDS = 5.0  # between the lines of one stage


def _line(step: Step) -> str:
    return (
        f"{step.seconds:7.1f} s  {step.method:<2} degree {step.degree}, {step.unknowns:,} unknowns  "
        f"step {step.iteration:<4} E = {step.energy:.12g}  residual {step.residual:.1e}"
    )


@contextmanager
def progress_report() -> Iterator[Callable[[Step], None]]:
    if sys.stderr.isatty():
        from rich.console import Console

        with Console(stderr=True, highlight=False).status("setting up") as status:
            yield lambda step: status.update(_line(step))
        return
    last = -LOG_SECONDS

    def log(step: Step) -> None:
        nonlocal last
        if step.iteration == 1 or time.monotonic() > last + LOG_SECONDS:
            last = time.monotonic()
            print(_line(step), file=sys.stderr, flush=True)

    yield log
