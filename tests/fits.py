"""Fits that many tests share. Bifrost takes half a minute to compile for each new set of terms and shapes."""

from functools import cache

import bifrost_fit as bf


@cache
def example_data():
    return bf.datasets.example()


@cache
def barents_data(sources):
    return bf.datasets.barents(sources=sources)


@cache
def example_fit():
    return bf.fit(bf.Bifrost(example_data()))


@cache
def barents_fit(sources):
    return bf.fit(bf.Bifrost(barents_data(sources), years=(1972, 2014)))


@cache
def state_space_data():
    return bf.datasets.example_state_space()


@cache
def state_space_fit():
    return bf.fit(bf.BifrostStateSpace(state_space_data()))


@cache
def public_state_space_fit(sources):
    return bf.fit(bf.BifrostStateSpace(bf.datasets.barents_2023(sources=sources)))


@cache
def sea_data():
    return bf.datasets.example_sea()


@cache
def sea_model():
    """The simulated surveys cover age 1 from their start."""
    return bf.BarentsSea(sea_data(), age1_from=1972)


@cache
def sea_fit():
    return bf.fit(sea_model())


@cache
def maturation_fit():
    """The maturation model on the example: quick, and it needs no sources."""
    return bf.fit(bf.Maturation(example_data(), years=(1972, 2010)))


def add_studies(fit):
    """Give a fit of the maturation model a small study of each kind that needs no other fit."""
    fit.profile("shape", points=9)
    fit.profile("length_at_maturity", "monthly_mortality", points=5)
    fit.diagnose(starts=3, peels=2, refits=5)
    fit.bootstrap(refits=5)
    fit.refit_replicates()
    fit.sample(draws=20, warmup=40, chains=2)
