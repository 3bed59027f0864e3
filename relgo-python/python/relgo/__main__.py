"""The command `relgo-cli`, which `python -m relgo` runs too."""

import signal
import sys

from relgo import _native


def main() -> int:
    # Python's own handler would swallow Ctrl-C, which ends a script and cancels a statement at the prompt.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.run_shell(["relgo-cli", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
