"""The candidates for a committor, in the order in which they are tried."""

from tailsplit._base.policy import GRADES
from tailsplit._models.model import Can
from tailsplit._tuning.committors import (
    by_cloning,
    closed_forms,
    for_arrays,
    for_jumps,
    for_sdes,
    on_grids,
)
from tailsplit._tuning.committors.contest import Candidate

_SMOOTH, _RATES = Can.DIFFERENTIATE, Can.TILT_RATES
_DEAR = 2e11  # instructions, about ten seconds' worth

CANDIDATES = (
    Candidate("gaussian", closed_forms.gaussian, _SMOOTH, witnessed=False),
    Candidate("the SDE's own", closed_forms.of_the_sde, _SMOOTH, witnessed=False),
    Candidate("cloning in chaos", by_cloning.in_chaos, Can.COOL, price=0),
    Candidate("stationary grid", on_grids.endless, _SMOOTH),
    Candidate("first grid", on_grids.first, _SMOOTH),
    Candidate("parts", for_sdes.parts, _SMOOTH, unless=GRADES.good),
    Candidate("first regression", for_sdes.fitted_if_curved, _SMOOTH, unless=GRADES.fair),
    Candidate("instantons", for_sdes.along_instantons, _SMOOTH),
    Candidate("terms", for_sdes.terms, _SMOOTH, unless=GRADES.usable),
    Candidate("grid", on_grids.after_instantons, _SMOOTH),
    Candidate("starts", for_sdes.starts, _SMOOTH, unless=GRADES.usable),
    Candidate("regression", for_sdes.fitted_otherwise, _SMOOTH, GRADES.usable, price=_DEAR),
    Candidate("reduced grid", on_grids.reduced, _SMOOTH, GRADES.usable, price=_DEAR),
    Candidate("instantons by sweeps", for_arrays.along_instantons, Can.SWEEP),
    Candidate("list of states", for_jumps.on_a_list, _RATES, witnessed=False),
    Candidate("master equation", for_jumps.master_equation, _RATES),
    Candidate("instantons of jumps", for_jumps.along_instantons, _RATES, price=_DEAR),
    Candidate("cloning", by_cloning.otherwise, Can.FORMULAS, GRADES.poor),
)
