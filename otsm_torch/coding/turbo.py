"""The turbo receiver of the paper's Figure 1."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from ..estimation.observation import Observation
from ..support.errors import SettingError
from .base import Code
from .decoder import Decoded, Decoder
from .interleaver import Interleaver
from .ldpc import LDPC


@torch.no_grad()
def turbo_decode(
    observation: Observation,
    codewords: int,
    code: Code,
    detector: Callable[..., Tensor],
    decoder: Decoder | None = None,
) -> Tensor:
    """Exchange extrinsic LLRs between any detector and the decoder.

    An LDPC decoder keeps its messages from one pass to the next. A codeword leaves the loop at a zero
    syndrome, and a frame once all its codewords have.

    Args:
        observation: Frames that carry the codewords, as `Link.draw_codewords` lays them.
        codewords: How many they carry.
        code: The link's.
        detector: Any detector.
        decoder: The receiver's settings.

    Returns:
        Posterior LLRs of the messages, ``(codewords, k)``.
    """
    decoder = decoder or Decoder()
    interleaver = Interleaver(code.n, observation.bits_per_frame, code.interleaved)
    if interleaver.frames_for(codewords) != len(observation):
        raise SettingError(
            f"{codewords} codewords take {interleaver.frames_for(codewords)} frames, got {len(observation)}"
        )
    decode = _SumProduct(code, decoder, codewords) if isinstance(code, LDPC) else partial(_own_pass, code)

    detected = detector(observation)
    first = decode(interleaver.deinterleave(detected, codewords))
    messages = first.llr
    extrinsic = first.extrinsic
    unsolved = ~first.solved
    for _ in range(decoder.turbo_iterations - 1):
        if not unsolved.any():
            break
        frames = interleaver.frames_of(unsolved)
        prior = interleaver.interleave(extrinsic, filler=torch.zeros_like(detected))
        detected[frames] = detector(observation[frames], prior[frames])

        again = decode(interleaver.deinterleave(detected, codewords)[unsolved])
        messages[unsolved] = again.llr
        extrinsic[unsolved] = again.extrinsic
        unsolved = unsolved.masked_scatter(unsolved, ~again.solved)
    return messages


class _SumProduct:
    """Each call goes on with the codewords that the one before left unsolved. Its ``llr`` are the messages'."""

    def __init__(self, code: LDPC, decoder: Decoder, codewords: int) -> None:
        self._code = code
        self._decoder = decoder
        self._messages = decoder.new_messages(code, codewords) if decoder.turbo_iterations > 1 else None

    def __call__(self, llr: Tensor) -> Decoded:
        decoded = self._decoder(self._code, llr, self._messages)
        if self._messages is not None:
            self._messages = self._messages[~decoded.solved.cpu()]
        positions = self._code.message_positions.to(llr.device)
        return replace(decoded, llr=decoded.llr[:, positions])


def _own_pass(code: Code, llr: Tensor) -> Decoded:
    """The same for a user's code, whose answers are checked. Only without extrinsic LLRs does it end the loop."""
    name = f"link.code {type(code).__name__}"
    messages = code.decode(llr)
    extrinsic = code.extrinsic(llr)
    is_bits = not messages.is_floating_point() or (messages.min() == 0 and messages.max() == 1)
    if is_bits or messages.shape != (len(llr), code.k) or messages.isnan().any():
        raise SettingError(
            f"{name}: decode must return LLRs of the shape (codewords, {code.k}), "
            "positive for bit 0: for hard decisions, return 1 - 2.0 * bits"
        )
    if extrinsic is None:
        return Decoded(messages.clone(), torch.zeros_like(llr), solved=llr.new_ones(len(llr), dtype=torch.bool))
    if extrinsic.shape != llr.shape:
        raise SettingError(f"{name}: extrinsic must return the shape (codewords, {code.n})")
    return Decoded(messages.clone(), extrinsic.clone(), solved=llr.new_zeros(len(llr), dtype=torch.bool))
