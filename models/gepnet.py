"""GEPNet, of Kosasih, Onasis, Miloslavskaya, Hardjawana, Andrean and Vucetic (2022).

It runs EP on the real model y = H x + n, whose unknowns are the real and the imaginary parts of the symbols. Each has a
Gaussian site of the precision λ and the weighted mean γ. With σ² = N0 / 2, an iteration is

    Σ = (HᴴH / σ² + diag λ)⁻¹,    μ = Σ (Hᴴ y / σ² + γ)
    cavity = N(μ, diag Σ) / site
    posterior = the graph network's readout, over the levels that a part can take
    site ← posterior / cavity, damped, wherever its precision stays positive

The layers have the paper's sizes. Two things differ, so that it trains in minutes and serves any SNR. The readout is
added to the cavity's own log-likelihoods, where the paper's takes their place. And the inputs are ratios to the noise,
on a logarithmic scale.
"""

import torch
from einops import rearrange
from torch import Tensor, nn

from otsm_torch.detection.checks import MAX_ITERATIONS, check_inputs
from otsm_torch.estimation.observation import Observation
from otsm_torch.mapping.base import clip_prior, label_llrs, label_priors
from otsm_torch.mapping.constellation import Constellation
from otsm_torch.support.errors import SettingError, check_count, check_flag, check_number
from otsm_torch.support.precision import RealModule

from .layers import squash

MAX_SYMBOLS = 64
_EDGES_AT_ONCE = 2**14
_NODE = 8
_WIDE = 64
_NARROW = 32
_ROUNDS = 2
_LEAST_VARIANCE = 1e-7
_LEVELS = {"qpsk": 2, "16qam": 4, "64qam": 8, "256qam": 16}


class GEPNet(RealModule):
    """EP whose cavities a graph network refines (Kosasih and others, 2022), for square QAM in frames of few symbols.

    Every pair of real unknowns exchanges messages, so the work grows as the square of the frame. It takes up to 64
    symbols.

    Example:
        >>> frames = Link(4, 2, channel=RandomPaths(4, 3, 1)).sample(4, snr_db=15)
        >>> GEPNet()(frames.observation).shape  # LLRs: (frames, bits)
        torch.Size([4, 16])

    Args:
        solves: How often each frame is equalised.
        damping: The weight of each new site; 1 is undamped.
        levels: How many values a real part takes: 2 for QPSK, 4 for 16-QAM, and so on.
        learn: If false, it has no network, and is the EP that the paper starts from.
    """

    def __init__(self, solves: int = 10, damping: float = 0.15, levels: int = 2, learn: bool = True) -> None:
        super().__init__()
        self.solves = check_count("detector.solves", solves, 1, MAX_ITERATIONS)
        self.damping = check_number("detector.damping", damping, 0.01, 1)
        self.levels = check_count("detector.levels", levels, 2, 16)
        self.graph = _Graph(levels) if check_flag("detector.learn", learn) else None

    def forward(self, observation: Observation, prior: Tensor | None = None) -> Tensor:
        """Extrinsic LLRs, ``(batch, bits)``, given prior LLRs of that shape."""
        check_inputs(observation, prior)
        alphabet = self._alphabet(observation)
        gram, matched = _real_model(observation)
        prior = gram.new_zeros(len(gram), observation.bits_per_frame) if prior is None else clip_prior(prior).to(gram)
        depth = self.levels.bit_length() - 1
        by_part = rearrange(prior, "frame (symbol depth part) -> depth frame (symbol part)", depth=depth, part=2)
        log_prior = label_priors(by_part).movedim(0, -1)

        frames_at_once = max(1, _EDGES_AT_ONCE // gram.shape[1:].numel())
        chunks = zip(*(whole.split(frames_at_once) for whole in (gram, matched, log_prior)), strict=True)
        logits = torch.cat([self._posterior(alphabet.to(gram), *chunk) for chunk in chunks])
        llr = rearrange(
            label_llrs(logits.movedim(-1, 0)), "depth frame (symbol part) -> frame (symbol depth part)", part=2
        )
        return (llr - prior).to(observation.noise_variance.dtype)

    def _alphabet(self, observation: Observation) -> Tensor:
        """The levels of a real part, if the frame is one that this detector can take."""
        slots, rows = observation.spreading.shape
        if slots * rows > MAX_SYMBOLS:
            raise SettingError(
                f"detector GEPNet joins every pair of symbols, and takes up to {MAX_SYMBOLS} a frame, "
                f"got {slots * rows}: lower link.delay_bins or link.sequency_bins, or use UnfoldedEP or OAMPNet"
            )
        mapping = observation.mapping
        if type(mapping) is not Constellation or mapping.name not in _LEVELS:
            raise SettingError(f"detector GEPNet needs square QAM: set link.modulation to one of {', '.join(_LEVELS)}")
        if (levels := _LEVELS[mapping.name]) != self.levels:
            raise SettingError(f"detector.levels is {self.levels}: for {mapping.name}, set it to {levels}")
        return mapping.alphabet(torch.float64, torch.device("cpu"))[:, 0]

    def _posterior(self, alphabet: Tensor, gram: Tensor, matched: Tensor, log_prior: Tensor) -> Tensor:
        """The last iteration's log-probabilities, ``(frame, node, level)``."""
        mean, variance = _moments(log_prior, alphabet)
        precision = 1 / variance
        weighted_mean = mean / variance
        state = None if self.graph is None else self.graph.start(gram, matched)

        for _ in range(self.solves):
            cavity_precision, cavity_weighted_mean = _cavity(gram, matched, precision, weighted_mean)
            logits = cavity_weighted_mean[..., None] * alphabet - cavity_precision[..., None] * alphabet.square() / 2
            if self.graph is not None:
                state, refinement = self.graph(state, cavity_weighted_mean / cavity_precision, 1 / cavity_precision)
                logits = logits + refinement
            logits = logits + log_prior

            mean, variance = _moments(logits, alphabet)
            new_precision = 1 / variance - cavity_precision
            step = self.damping * (new_precision > 0).to(gram)
            precision = precision.lerp(new_precision, step)
            weighted_mean = weighted_mean.lerp(mean / variance - cavity_weighted_mean, step)
        return logits


def _real_model(observation: Observation) -> tuple[Tensor, Tensor]:
    """HᴴH / σ² and Hᴴ y / σ², in float64. Each symbol's real part is followed by its imaginary part."""
    precise = observation.double()
    scale = (2 / precise.noise_variance).sqrt()[:, None]
    columns = precise.dense() * scale[..., None]
    columns = torch.stack([columns, 1j * columns], -1).flatten(-2)
    received = precise.received.flatten(1) * scale
    return (columns.mH @ columns).real, (columns.mH @ received[..., None])[..., 0].real


def _cavity(gram: Tensor, matched: Tensor, precision: Tensor, weighted_mean: Tensor) -> tuple[Tensor, Tensor]:
    """Its precision, and its mean times that."""
    covariance = torch.linalg.inv(gram + precision.diag_embed())
    mean = (covariance @ (matched + weighted_mean)[..., None])[..., 0]
    variance = covariance.diagonal(0, 1, 2)
    return (1 / variance - precision).clamp_min(_LEAST_VARIANCE), mean / variance - weighted_mean


def _moments(logits: Tensor, alphabet: Tensor) -> tuple[Tensor, Tensor]:
    probabilities = logits.softmax(-1)
    mean = probabilities @ alphabet
    variance = probabilities @ alphabet.square() - mean.square()
    return mean, variance.clamp_min(_LEAST_VARIANCE)


class _Graph(nn.Module):
    """Its state is each node's features and memory, and each edge's part in the first layer of its message."""

    def __init__(self, levels: int) -> None:
        super().__init__()
        self.first_nodes = nn.Linear(2, _NODE)
        # A message's first layer is linear in its two nodes and its edge, so each of the three is taken only once.
        self.from_edge = nn.Linear(2, _WIDE)
        self.from_nodes = nn.Linear(_NODE, 2 * _WIDE, bias=False)
        self.message = nn.Sequential(nn.ReLU(inplace=True), nn.Linear(_WIDE, _NARROW), nn.ReLU(inplace=True))
        self.message_sum = nn.Linear(_NARROW, _NODE)
        self.memory = nn.GRUCell(_NODE + 3, _WIDE)
        self.next_nodes = nn.Linear(_WIDE, _NODE)
        last = nn.Linear(_NARROW, levels)
        nn.init.zeros_(last.weight)
        nn.init.zeros_(last.bias)
        self.readout = nn.Sequential(nn.Linear(_NODE, _WIDE), nn.ReLU(), nn.Linear(_WIDE, _NARROW), nn.ReLU(), last)

    def start(self, gram: Tensor, matched: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        like = self.first_nodes.weight
        snr = gram.diagonal(0, 1, 2) + _LEAST_VARIANCE
        nodes = self.first_nodes(torch.stack([(matched / snr).asinh(), squash(snr)], -1).to(like))
        correlation = gram * snr.rsqrt()[:, None] * snr.rsqrt()[..., None]
        edges = self.from_edge(torch.stack([4 * correlation, gram.asinh() / 2], -1).to(like))
        return nodes, nodes.new_zeros(nodes.shape[:2].numel(), _WIDE), edges

    def forward(
        self, state: tuple[Tensor, Tensor, Tensor], mean: Tensor, variance: Tensor
    ) -> tuple[tuple[Tensor, Tensor, Tensor], Tensor]:
        """The next state, and what to add to each level's log-likelihood."""
        nodes, memory, edges = state
        cavity = torch.stack([2 * mean.tanh(), (mean / variance).asinh() / 2, squash(variance)], -1).to(nodes).detach()
        for _ in range(_ROUNDS):
            receiver, sender = self.from_nodes(nodes).chunk(2, -1)
            messages = self.message((edges + receiver[:, :, None]).add_(sender[:, None]))
            others = messages.sum(2) - messages.diagonal(0, 1, 2).mT
            heard = self.message_sum(others)
            memory = self.memory(torch.cat([heard, cavity], -1).flatten(0, 1), memory)
            nodes = self.next_nodes(memory).view_as(nodes)
        return (nodes, memory, edges), self.readout(nodes).to(mean)
