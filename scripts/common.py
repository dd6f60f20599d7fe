"""What the scripts, the benchmark and the tests share."""

from importlib import resources

import tailsplit as ts


def example(name):
    return ts.load(resources.files("tailsplit") / "_examples" / f"{name}.toml")


def markdown(head, rows):
    lines = [head, ["---"] * len(head), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines) + "\n"
