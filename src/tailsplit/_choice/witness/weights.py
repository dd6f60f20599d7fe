"""What weight would a guide have given to each of the witness's paths?

They are a fair sample given the event. So the share of them that is far heavier than any path
which the guide itself draws is a share of p that its runs do not see.
"""

import math

import numpy as np

from tailsplit._choice.witness.cooling import Cooled
from tailsplit._samplers.guided.sampler import Guided

# The numbers here are judgements, which `make calibrate` holds to its checks.
_UNSEEN = math.log(3000)  # of w/p: a job of the usual size draws no such path, or just a few
_OWN_SHARE, _BEYOND = 0.01, 2.5  # of the guide's own paths, that are heavier still; and by nats
_COARSER = 1.5  # more nats, where the witness took longer steps than the guide is made for
_ROUGHNESS = 3  # of the witness's errors, by which its estimate may be too low


def unseen(sampler: Guided, log_p: float, witness: Cooled) -> np.ndarray:
    """Which paths the guide does not see. Resampling copes with weights like those it meets."""
    logs = sampler.stepper.log_weights(witness.start, witness.states, witness.noise, witness.every)
    logs -= log_p + _COARSER * (witness.every > 1)
    if not (logs > _UNSEEN).any():
        return logs > _UNSEEN
    return np.asarray(logs > max(_UNSEEN, sampler.heavy_weight(_OWN_SHARE) - log_p + _BEYOND))


def missed(paths: np.ndarray, log_p: float, witness: Cooled) -> float:
    """The probability of these paths of the witness, over a guide's estimate of the rest."""
    # A witness that has lost the main route shows a minor one, and says so by its low estimate.
    share, most = paths.mean(), witness.log_probability + _ROUGHNESS * witness.rel_error - log_p
    return float(min(share / max(1 - share, 0.01), share * math.exp(min(most, 50))))
