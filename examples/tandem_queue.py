"""Two queues in a row: does the second fill before it empties? (Garvels' benchmark.)

Customers arrive at rate 3 and are served at rates 2 and 6. The exact answer is 5.602364e-6 for a
capacity of 8, and 3.147278e-7 for 10. Run it with: tailsplit run examples/tandem_queue.py
"""

import tailsplit as ts


def tandem(capacity):
    def step(t, state, rng):
        """One jump of the uniformised chain. A jump that cannot happen leaves the state alone."""
        first, second = state
        draw = rng.random() * (3 + 2 + 6)
        if draw < 3:
            return min(first + 1, capacity), second
        if draw < 5:
            return (first - 1, second + 1) if first else state
        return first, second - 1

    event = ts.Reach(lambda s: s[1], above=capacity - 0.5, before=lambda s: s[1] == 0)
    return ts.Problem(ts.Simulator(step, start=(0, 1)), event, step=1)


problem = tandem(8)

if __name__ == "__main__":
    print(ts.estimate(problem, score=lambda t, s: s[0] + 2 * s[1]))
