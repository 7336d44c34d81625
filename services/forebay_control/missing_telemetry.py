"""Lets control plan the other assets around a plant that has no trusted reading."""

from dataclasses import replace

import numpy as np

from forebay.arrays import Bools
from forebay.planning.safe_rule import follow
from forebay.problem.cascade import Cascade
from forebay.problem.situation import Situation
from forebay.steps import STEPS_PER_HOUR

_BLIND_STEPS = 2 * STEPS_PER_HOUR
"""The plan assumes that readings are back after this long. Control's quarter-hour periods reach as far."""


def with_blind_plants(cascade: Cascade, situation: Situation, blind: Bools) -> Situation:
    """Holds each blind plant, as if on manual, at the safe rule's flows. An operator's own order comes first."""
    if not blind.any():
        return situation
    passed_on_m3s = follow(cascade, situation, np.full((len(blind), _BLIND_STEPS), np.nan), blind).turbine_m3s
    held_m3s = np.full(situation.available_share.shape, np.nan)
    held_m3s[blind, :_BLIND_STEPS] = passed_on_m3s[blind]
    if (manual_m3s := situation.manual_m3s) is not None:
        held_m3s = np.where(np.isnan(manual_m3s), held_m3s, manual_m3s)
    return replace(situation, manual_m3s=held_m3s)
