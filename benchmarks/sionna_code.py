"""Our 5G codewords beside Sionna's, over 200 random sizes.

python benchmarks/sionna_code.py
"""

import random
from collections import Counter

import torch
from sionna.phy.fec.ldpc import LDPC5GEncoder

import otsm_torch as otsm


def main() -> None:
    chance, graphs, liftings = random.Random(0), Counter[int](), set()
    while graphs.total() < 200:
        k, bits_per_symbol = round(12 * 704 ** chance.random() ** 0.7), chance.choice([None, 2, 4, 6, 8])
        length = -(-int(k / chance.uniform(0.2, 0.92)) // (bits_per_symbol or 1)) * (bits_per_symbol or 1)
        try:
            theirs = LDPC5GEncoder(k, length, bits_per_symbol)
        except ValueError:  # Sionna does not repeat bits.
            continue
        ours, messages = otsm.NRLDPC(k, length, bits_per_symbol), torch.randint(2, (2, k))
        assert torch.equal(ours.encode(messages), theirs(messages.float()).byte()), ours
        graphs[ours.base_graph] += 1
        liftings.add(ours.lifting_size)
    print(f"All agree: {graphs[1]} sizes on base graph 1 and {graphs[2]} on 2, with {len(liftings)} lifting sizes.")


if __name__ == "__main__":
    main()
