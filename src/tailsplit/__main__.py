"""The command, from its first import to the end of its process."""

import os
import signal
import sys


def main() -> None:
    if quiet := signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, lambda *_: os._exit(128 + signal.SIGINT))
    from tailsplit._base import stopping
    from tailsplit._cli import main as commands

    if quiet:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        commands.main()
    except SystemExit as end:
        if stopping.has_left_work() and isinstance(end.code, int):  # Python would wait for that
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(end.code)
        raise


if __name__ == "__main__":
    main()
