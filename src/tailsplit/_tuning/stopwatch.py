"""What one kind of work has taken, where it is spread over the rest."""

import time


class Stopwatch:
    """It adds up the seconds within `with`. Its user adds the steps."""

    def __init__(self) -> None:
        self.seconds, self.steps = 0.0, 0

    def __enter__(self) -> None:
        self.seconds -= time.perf_counter()

    def __exit__(self, *_: object) -> None:
        self.seconds += time.perf_counter()
