"""What weight would a committor have given to each of the witness's paths?

They are a fair sample given the event. So the share of them that is far heavier than any path
which the committor itself draws is a share of p that its runs do not see.
"""

import math

import numpy as np

from tailsplit._base.policy import VERDICT
from tailsplit._samplers.guided.sampler import Guided
from tailsplit._tuning.witnesses.cooling import Cooled

_OWN_SHARE, _BEYOND = 0.01, 2.5  # of the committor's own paths, that are heavier still; and by nats
_COARSER = 1.5  # more nats, where the witness took longer steps than the committor is made for
_ROUGHNESS = 3  # of the witness's errors, by which its estimate may be too low


def unseen(sampler: Guided, log_p: float, witness: Cooled) -> np.ndarray:
    """Which paths the committor does not see. Resampling copes with weights like those it meets."""
    logs = sampler.kernel.log_weights(witness.start, witness.states, witness.noise, witness.every)
    logs -= log_p + (_COARSER if witness.every > 1 else 0)
    if not (logs > VERDICT.unseen_weight).any():
        return logs > VERDICT.unseen_weight
    return np.asarray(
        logs > max(VERDICT.unseen_weight, sampler.heavy_weight(_OWN_SHARE) - log_p + _BEYOND)
    )


def missed(paths: np.ndarray, log_p: float, witness: Cooled) -> float:
    """The probability of these paths of the witness, over a committor's estimate of the rest."""
    # A witness that has lost the main route shows a minor one, and says so by its low estimate.
    share, most = paths.mean(), witness.log_probability + _ROUGHNESS * witness.rel_error - log_p
    return float(min(share / max(1 - share, 0.01), share * math.exp(min(most, 50))))
