"""Stands for your own program: solver.py OLD_RESTART NEW_RESTART SEED.

It advances an Ornstein–Uhlenbeck process by one unit of time.
"""

import random
import sys

old, new, seed = sys.argv[1:]
noise = random.Random(int(seed))
with open(old) as file:
    x = float(file.read())
for _ in range(100):
    x += -x * 0.01 + noise.gauss(0, 0.1)
with open(new, "w") as file:
    file.write(repr(x))
