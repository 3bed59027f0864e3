"""Shows that long work is going on: on one line of a terminal, or under a notebook's cell."""

import sys
from collections.abc import Callable

# It is given the seconds so far and the bytes reserved, and None at the end.
Progress = Callable[[tuple[float, int] | None], object]


def is_watched() -> bool:
    """Whether standard error is something that a person looks at while it is written."""
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


def show(figures: tuple[float, int] | None) -> None:
    line = f"Running: {figures[0]:.1f} s, {figures[1] >> 20:,} MiB reserved" if figures else ""
    print(f"\r{line:48}\r", end="", file=sys.stderr, flush=True)
