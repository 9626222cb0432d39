"""The turbo receiver of the paper's Figure 1."""

from collections.abc import Callable

import torch
from torch import Tensor

from ..estimation.observation import Observation
from .decoder import Decoder
from .interleaver import Interleaver
from .ldpc import LDPC


@torch.no_grad()
def turbo_decode(
    observation: Observation, codewords: int, code: LDPC, detector: Callable[..., Tensor], decoder: Decoder
) -> Tensor:
    """Exchange extrinsic LLRs between any detector and the decoder.

    The decoder keeps its messages from one pass to the next. A codeword leaves the loop at a zero
    syndrome, and a frame once all its codewords have.

    Args:
        observation: Frames that carry the codewords as `Interleaver` lays them.
        codewords: How many they carry.

    Returns:
        Posterior LLRs of the messages, ``(codewords, k)``.
    """
    interleaver = Interleaver(code.n, observation.bits_per_frame)
    detected = detector(observation)
    messages = decoder.new_messages(code, codewords) if decoder.turbo_iterations > 1 else None
    decoded = decoder(code, interleaver.deinterleave(detected, codewords), messages)
    posterior, extrinsic, unsolved = decoded.llr, decoded.extrinsic, ~decoded.solved
    for _ in range(decoder.turbo_iterations - 1):
        if messages is None or not unsolved.any():
            break
        messages = messages[~decoded.solved.cpu()]
        frames = interleaver.frames_of(unsolved)
        prior = interleaver.interleave(extrinsic, torch.zeros_like(detected))
        detected[frames] = detector(observation[frames], prior[frames])
        decoded = decoder(code, interleaver.deinterleave(detected, codewords)[unsolved], messages)
        posterior[unsolved], extrinsic[unsolved] = decoded.llr, decoded.extrinsic
        unsolved = unsolved.masked_scatter(unsolved, ~decoded.solved)
    return posterior[:, code.message_positions.to(posterior.device)]
