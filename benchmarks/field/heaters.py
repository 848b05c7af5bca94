"""The scenario's two heaters."""

from scenarios import heaters

from .trial import Trial

TRIAL = Trial(heaters.plant(360), heaters.model, heaters.two_pi_loops, 1, 360)
