"""Reasons to distrust the fit of a `Survey`."""


def doubts(survey, problem, fit):
    return iter(())
