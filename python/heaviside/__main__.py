"""The `heaviside` command."""

import os
import signal
import sys

from heaviside import _native


def main() -> None:
    # A run may be killed at any moment, so Ctrl-C needs no more than its default.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    if "XDG_RUNTIME_DIR" not in os.environ:
        os.environ["NODEVICE_SELECT"] = "1"  # Mesa's device-selection layer would print a false error.
    if os.path.basename(sys.argv[0]) == "heaviside":
        os.environ["HEAVISIDE_COMMAND"] = os.path.abspath(sys.argv[0])
    sys.exit(_native.main(["heaviside", *sys.argv[1:]]))


if __name__ == "__main__":
    main()
