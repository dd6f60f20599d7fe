"""What a problem's model may be."""

from tailsplit._problem.models.equations import SDE, FunctionSDE
from tailsplit._problem.models.inputs import Inputs
from tailsplit._problem.models.simulator import Simulator

UserModel = SDE | FunctionSDE | Simulator | Inputs
