"""The proving ground, beside the same seeds with an earlier release."""

import tempfile

from benchmarks.common import held
from benchmarks.ordinary import EARLIER, python, run_example, sources
from scripts.calibrate import RANDOM_SEEDS


def main(counts=(RANDOM_SEEDS[1], 60)):
    with sources() as both:
        for (name, source), count in zip(both.items(), counts, strict=True):
            print(f"## Random problems: {name}\n", flush=True)
            with tempfile.TemporaryDirectory() as cache:
                run_example(source, cache, "double_well")  # compiles the engine
                seeds = str(RANDOM_SEEDS[0]), str(count)
                done = python(source, cache, "scripts.proving_ground", *seeds, "--processes", "2")
            if name != EARLIER:
                held("random problems", not done.returncode)
