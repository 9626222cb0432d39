"""The receiver of eq. 10."""

from einops import rearrange
from torch import Tensor, nn

from ..errors import SettingError, check_flag
from .transmitter import Transmitter


class Receiver(nn.Module):
    """Apply the receive window and return to the symbols' domain.

    Args:
        transmitter: Gives the frame, the waveform and the window.
        receive_window: Whether G_rx is the transmit window. If not, it is I.
    """

    def __init__(self, transmitter: Transmitter, receive_window: bool = False) -> None:
        super().__init__()
        if receive_window and (transmitter.overlap or transmitter.slot.zero_padding):
            raise SettingError(
                "receive_window needs a window that fills exactly one slot, with no overlap and no "
                "zero padding: set link.receive_window to false"
            )
        self.transmitter, self.receive_window = transmitter, check_flag("receive_window", receive_window)

    def samples(self) -> Tensor:
        """The diagonal of G_rx, in float64."""
        sent = self.transmitter.samples()
        return sent if self.receive_window else sent.new_ones(self.transmitter.slot.length)

    def forward(self, samples: Tensor, noise: Tensor | None = None) -> Tensor:
        """y = (W ⊗ G_rx) r.

        Args:
            samples: ``(..., samples)``, complex.
            noise: Time samples to add after the window, where it cannot colour them.

        Returns:
            ``(..., sequency, delay)``.
        """
        windowed = samples * self.samples().to(samples.real).repeat(self.transmitter.slots)
        if noise is not None:
            windowed = windowed + noise
        slots = rearrange(windowed, "... (slot sample) -> ... slot sample", slot=self.transmitter.slots)
        return self.transmitter.waveform.demodulate(slots)
