"""Scores that are fitted one after another, each along the paths that the last has found."""

from collections.abc import Generator
from functools import partial

from tailsplit._base.policy import VERDICT
from tailsplit._engines.score import Score
from tailsplit._models.model import Can
from tailsplit._results.plan import Tried
from tailsplit._tuning.committors.contest import Contest
from tailsplit._tuning.fallback.subjects import NAME, Called, Subject, Written
from tailsplit._tuning.fallback.teacher import Teacher
from tailsplit._tuning.pilots import Trial

_FITS, _GAIN = 5, 0.6  # and the factor on the cost that is worth another
_MANY = 1000  # numbers in a state, from which its bursts are dear


def fitted_scores(contest: Contest, best: Trial) -> Generator[Score, Trial, None]:
    """It is sent the trial of each. One that takes a witness's paths for lost is held back."""
    search, witnesses = contest.search, contest.witnesses
    written = Written(search.model) if Can.FORMULAS in search.model.can else None
    subject: Subject = written or Called(search.model)
    search.spenders.append(subject)
    if written:
        paths = [
            x for each in contest.evidence.rare for x in written.among(each, contest.evidence.every)
        ]
        witnesses.paths.add_split(witnesses.split())
    else:
        paths = subject.along(best.rare)
    cheap = search.model.budget.cheap_paths and search.model.size < _MANY
    teacher, cost = Teacher(subject, cheap), float("inf")
    for _ in range(_FITS):
        score = teacher.taught(paths, log_p := witnesses.log_probability)
        if written and teacher.experts:
            log_u = partial(written.log_u, teacher.experts)
            if witnesses.paths.overlooked(log_u, log_p) > VERDICT.overlooked:
                search.tried.append(Tried(f"{NAME} score", "it misses paths that others found"))
                continue
        trial = yield score
        if not trial.rare or (trial.even and trial.cost > _GAIN * cost):
            return
        cost, paths = trial.cost, subject.along(trial.rare)
