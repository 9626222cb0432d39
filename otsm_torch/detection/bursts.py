"""Finding impulses and bursts in a frame's misses, under a Markov-Gaussian model that is fitted to that frame.

A sample is hit or spared, and whether it is hit depends on the sample before it. A hit raises the miss's variance by a
factor, the level. Expectation maximisation alternates between the chance of each hit, and the chain's three numbers.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

_FIRST_THRESHOLD = 6.0  # A miss with so many times its expected power starts out as a hit.
_ROUNDS = 4
_REACH = 5  # How many samples on each side have a say in each one's chance.
# What is believed before a frame has shown anything: a level, how many hits that belief counts as, and a few starts.
_PRIOR_LEVEL = 8.0
_PRIOR_HITS = 2.0
_PRIOR_STARTS = 0.02


class _Chain(NamedTuple):
    """The level, and the chances of a hit after a spared sample and after a hit. Each has a last axis of length 1."""

    level: Tensor
    start: Tensor
    stay: Tensor


def precision_under_bursts(ratio: Tensor) -> Tensor:
    """Each miss's expected precision, from its power. Both are over their values in clean air."""
    background = (ratio.median(-1, keepdim=True).values / math.log(2)).clamp_min(1)
    ratio = ratio / background
    chance = (ratio > _FIRST_THRESHOLD).to(ratio)
    for _ in range(_ROUNDS):
        chain = _fitted_chain(ratio, chance)
        chance = _chance_of_hits(ratio, chain)
    return (1 - chance + chance / chain.level) / background


def _fitted_chain(ratio: Tensor, chance: Tensor) -> _Chain:
    hits = chance.sum(-1, keepdim=True)
    spared = ratio.shape[-1] - hits
    pairs = (chance[..., 1:] * chance[..., :-1]).sum(-1, keepdim=True)
    energy = (chance * ratio).sum(-1, keepdim=True)
    level = (energy + _PRIOR_HITS * _PRIOR_LEVEL) / (hits + _PRIOR_HITS)
    start = (hits - pairs + _PRIOR_STARTS) / (spared + 1)
    stay = (pairs + _PRIOR_STARTS) / (hits + 1)
    return _Chain(level.clamp_min(1), start.clamp(1e-6, 0.5), stay.clamp(1e-3, 0.97))


def _chance_of_hits(ratio: Tensor, chain: _Chain) -> Tensor:
    """The forward-backward algorithm on odds. All samples pass their messages at once, one place a sweep."""
    level, start, stay = chain
    likelihood = (ratio * (1 - 1 / level)).clamp_max(20).exp() / level
    usual_odds = start / (1 - stay)
    from_before = usual_odds.expand_as(ratio)
    from_after = torch.ones_like(ratio)
    for _ in range(_REACH):
        odds = (from_before * likelihood)[..., :-1]
        passed_on = (start + stay * odds) / (1 - start + (1 - stay) * odds)
        from_before = torch.cat([usual_odds, passed_on], -1)

        odds = (from_after * likelihood)[..., 1:]
        passed_back = (1 - stay + stay * odds) / (1 - start + start * odds)
        from_after = pad(passed_back, (0, 1), value=1.0)
    odds = from_before * likelihood * from_after
    return odds / (1 + odds)
