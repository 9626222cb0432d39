"""The base of every code, a user's own too."""

from torch import Tensor

from ..support.described import Described
from ..support.errors import SettingError


class Code(Described):
    """A binary code of your own. A subclass sets ``n`` and ``k``, and defines `encode` and `decode`.

    Example:
        >>> class Twice(Code):
        ...     n, k = 128, 64
        ...     def encode(self, messages):
        ...         return messages.repeat(1, 2)
        ...     def decode(self, llr):
        ...         return llr[:, :64] + llr[:, 64:]

    Attributes:
        n: The bits of a codeword.
        k: The bits of a message.
        interleaved: Whether `encode` has interleaved the bits, so that the link must keep their order.
    """

    n: int
    k: int
    interleaved = False

    def encode(self, messages: Tensor) -> Tensor:
        """``(codewords, k)`` zeros and ones, as uint8, to ``(codewords, n)``."""
        raise SettingError(f"link.code {type(self).__name__} must define encode(messages)")

    def decode(self, llr: Tensor) -> Tensor:
        """``(codewords, n)`` LLRs to the ``(codewords, k)`` LLRs of the messages."""
        raise SettingError(f"link.code {type(self).__name__} must define decode(llr)")

    def extrinsic(self, llr: Tensor) -> Tensor | None:
        """What the other bits say of each bit, ``(codewords, n)``. Define it, and the turbo receiver feeds it back."""
        return None
