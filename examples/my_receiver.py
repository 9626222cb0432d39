"""A receiver of your own, on the raw samples. It is given no channel, and no estimator runs.

otsm train --config my_receiver.yaml --out runs/my_receiver
"""

import math

import torch
from torch import Tensor, nn

import otsm_torch as otsm


class TapReceiver(nn.Module):
    """A network estimates the channel's taps, and the equaliser does the rest.

    The first round has only the pilot to go by. Each later one also uses the soft decisions of the round before.

    Args:
        rounds: Each has a network of its own, and equalises the frame once.
        width: Of the hidden layers.
        delays: The taps are those of 0 to this many samples, less one.
        max_doppler: In bins.
    """

    def __init__(self, rounds: int = 4, width: int = 16, delays: int = 7, max_doppler: float = 3.5) -> None:
        super().__init__()
        self.rounds = rounds
        self.width = width
        self.delays = delays
        self.max_doppler = max_doppler
        self.networks = nn.ModuleList(network(width) for _ in range(rounds))

    def forward(self, observation: otsm.Observation, prior: Tensor | None = None) -> Tensor:
        if observation.pilot is None:
            raise otsm.SettingError("TapReceiver needs a pilot: set link.pilots to SuperimposedPilots")
        samples = observation.samples[:, 0]
        pilot = observation.pilot[0].expand_as(samples)
        data_gain = (1 - pilot.abs().square().mean()).sqrt()
        spreading = observation.spreading

        sent = pilot
        taps = samples.new_zeros(len(samples), self.delays, samples.shape[1])
        for layers in self.networks:
            taps, error = self.improve(layers, taps, samples, sent)
            believed = otsm.Observation(
                received=samples - otsm.delay_line(taps) @ pilot,
                matrix=otsm.delay_line(data_gain * taps),
                noise_variance=observation.thermal_variance + error,
                spreading=spreading,
                mapping=observation.mapping,
            )
            equaliser = otsm.Equaliser(believed, prior)
            estimate = equaliser.estimate(equaliser.start())
            sent = pilot + data_gain * spreading.spread(equaliser.decide(estimate).mean)
        return equaliser.llr(estimate)

    def improve(self, layers: nn.Module, taps: Tensor, samples: Tensor, sent: Tensor) -> tuple[Tensor, Tensor]:
        """Better taps, and the power of their error, if ``sent`` is the best guess of what was sent."""
        # Correlate what the taps leave unexplained with the guess, at each delay and at each half bin of Doppler.
        residual = samples - otsm.delay_line(taps) @ sent
        aligned = torch.stack([residual.roll(-delay, 1) for delay in range(self.delays)], 1)
        sent_power = sent.abs().square().mean(1)[:, None, None]
        tones = self.tones(samples)
        length = samples.shape[1]
        known = taps @ tones.mH / length
        change = (aligned * sent.conj()[:, None]) @ tones.mH / (length * sent_power)
        disturbance = residual.abs().square().mean(1)[:, None, None] / (length * sent_power)

        # The network sees only powers. So a channel's phase, which says nothing, is not there to be learned.
        powers = [known.abs().square(), change.abs().square(), (known + change).abs().square()]
        planes = [(power / disturbance).log1p() for power in powers] + [disturbance.log().expand(known.shape) / 4]
        keep, step, doubt = layers(torch.stack(planes, 1)).unbind(1)

        # There are two tones for each bin, so each counts half.
        taps = (keep.sigmoid() * (known + 2 * step.sigmoid() * change)) @ tones
        return taps / 2, (doubt.sigmoid() * disturbance).sum((1, 2)) / 2

    def tones(self, samples: Tensor) -> Tensor:
        """``(Doppler, sample)``. A Doppler of one bin makes one cycle in a frame."""
        dopplers = torch.arange(-self.max_doppler, self.max_doppler + 0.25, 0.5).to(samples)
        time = torch.arange(samples.shape[1]).to(samples) / samples.shape[1]
        return torch.exp(2j * math.pi * dopplers[:, None] * time)


def network(width: int) -> nn.Module:
    """From ``(frame, 4, delay, Doppler)`` to three such planes. It looks along the Doppler axis."""
    return nn.Sequential(
        nn.Conv2d(4, width, (1, 5), padding="same"),
        nn.SiLU(),
        nn.Conv2d(width, width, (1, 3), padding="same"),
        nn.SiLU(),
        nn.Conv2d(width, 3, 1),
    )
