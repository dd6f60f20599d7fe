"""One estimate, and then its derivative in each of some parameters."""

from collections.abc import Mapping
from dataclasses import replace

from tailsplit._base import randomness
from tailsplit._jobs.inquiries.derivative import derivative
from tailsplit._jobs.inquiries.inquiry import Inquiry
from tailsplit._jobs.inquiries.lending import Lender
from tailsplit._jobs.inquiries.points import Family, Points, UndefinedError
from tailsplit._jobs.inquiries.stairs import stairs_in
from tailsplit._problem.settings import DEFAULT_REL_ERROR
from tailsplit._statistics.waiting import numbers_of

_CENTRE = "the values given"


def gradient(family: Family, values: Mapping[str, float], inquiry: Inquiry) -> None:
    """It reports `derivatives`, and why others are `left_out`, by the parameter's name."""
    report, (problem, settings) = inquiry.report, family({})
    report["derivatives"], left_out = {}, report["left_out"]
    settings = replace(settings, seed=randomness.root(inquiry.seed, _CENTRE) >> 1)
    job = inquiry.job(_CENTRE, problem, settings)
    inquiry.lead(_CENTRE)
    numbers = numbers_of(inquiry.make(_CENTRE))
    inquiry.complete()
    if numbers.rel_error is None or job.record.stopped == "hopeless":
        left_out |= dict.fromkeys(values, "the estimate itself has no error bar to trust")
        return
    lender, rel_error = Lender(job, _CENTRE), settings.rel_error or DEFAULT_REL_ERROR
    for name, value in values.items():
        try:
            if stairs := stairs_in(family, name, value):
                raise UndefinedError(stairs.why)
            points = Points(inquiry, lender, family, name, value)
            found = derivative(points, numbers._log_mean, rel_error)
            report["derivatives"][name] = {"value": value} | found._asdict()
        except UndefinedError as error:
            left_out[name] = str(error)
        inquiry.retire()
        lender.forget()
