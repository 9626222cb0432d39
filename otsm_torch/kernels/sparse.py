"""Solving a Hermitian system whose band is wide but nearly empty, by block elimination in plain torch.

The unknowns are cut into blocks, which are the nodes of a graph. Two are neighbours if J couples them. Each round
eliminates nodes of the least degree that are not neighbours, all at once (multiple minimum degree: Liu, 1985). For a
node e with the neighbours N, and G = J_ee⁻¹ J_eN:

    down:   J_NN ← J_NN - J_Ne G        b_N ← b_N - Gᴴ b_e
    up:     x_e = J_ee⁻¹ b_e - G x_N    Z_eN = -G Z_NN      Z_ee = J_ee⁻¹ - Z_eN Gᴴ

The last two are Takahashi's recurrence for Z = J⁻¹.
"""

import functools
import itertools
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import torch
from einops import rearrange
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import pad


class _Round(NamedTuple):
    """Nodes of one degree. J has a numbered block for each pair of neighbours, and block e is that of e with itself.

    Attributes:
        nodes: ``(node,)``.
        neighbours: ``(node, degree)``.
        outward: The numbers of the blocks J_eN, ``(node, degree)``.
        inward: Those of J_Ne, likewise.
        between: Those of J_NN, ``(node, degree, degree)``.
    """

    nodes: NDArray
    neighbours: NDArray
    outward: NDArray
    inward: NDArray
    between: NDArray


class _Eliminated(NamedTuple):
    """What the way down leaves of a round for the way up: J_ee⁻¹, G, and J_ee⁻¹ b_e."""

    inverse: Tensor
    gain: Tensor
    mean: Tensor


class SparseBlocks:
    """J without its added diagonal, for any number of solves.

    Args:
        entries: ``(frame, entry)``. They add up. Each also adds its mirror image, so halve those on the diagonal.
        rows: Of each entry.
        columns: Likewise.
        size: The number of unknowns.
        block: The unknowns in a node.
    """

    def __init__(self, entries: Tensor, rows: NDArray, columns: NDArray, size: int, block: int) -> None:
        self._size = size
        self._block = block
        self._nodes = nodes = math.ceil(size / block)
        row_node, row_within = np.divmod(rows, block)
        column_node, column_within = np.divmod(columns, block)
        keys, pair = np.unique(row_node * nodes + column_node, return_inverse=True)
        self._rounds, own, mirrored, count = _plan(nodes, tuple(keys.tolist()))

        places = (own[pair] * block + row_within) * block + column_within
        mirror_places = (mirrored[pair] * block + column_within) * block + row_within
        flat = entries.new_zeros(len(entries), count * block * block)
        flat.index_add_(1, torch.from_numpy(places), entries)
        flat.index_add_(1, torch.from_numpy(mirror_places), entries.conj().resolve_conj())
        self._blocks = flat.view(len(entries), count, block, block)

    def solve(self, diagonal: Tensor, rhs: Tensor) -> tuple[Tensor, Tensor]:
        """J⁻¹ rhs and diag(J⁻¹). All are ``(frame, size)``."""
        eliminated = self._go_down(self._by_node(diagonal, fill=1), self._by_node(rhs, fill=0))
        means = rhs.new_zeros(len(rhs), self._nodes, self._block)
        inverses = torch.zeros_like(self._blocks)
        for step, (inverse, gain, mean) in zip(self._rounds[::-1], eliminated[::-1], strict=True):
            around = _take(means, step.neighbours).flatten(2)
            means[:, step.nodes] = (mean - gain @ around[..., None])[..., 0]
            between = rearrange(_take(inverses, step.between), "frame node a b i j -> frame node (a i) (b j)")
            outward = -(gain @ between)
            inverses[:, step.nodes] = inverse - outward @ gain.mH
            outward = outward.unflatten(-1, (step.outward.shape[1], self._block)).transpose(2, 3)
            inverses[:, step.outward] = outward
            inverses[:, step.inward] = outward.mH
        variances = inverses[:, : self._nodes].diagonal(0, -2, -1).real
        return self._in_order(means), self._in_order(variances)

    def log_determinant(self, diagonal: Tensor) -> Tensor:
        """ln det J, ``(frame,)``. The determinant is the product of those of the pivots."""
        by_node = self._by_node(diagonal, fill=1)
        eliminated = self._go_down(by_node, torch.zeros_like(by_node).to(self._blocks))
        return -torch.cat([torch.linalg.slogdet(step.inverse).logabsdet for step in eliminated], 1).sum(1)

    def _go_down(self, diagonal: Tensor, rhs: Tensor) -> list[_Eliminated]:
        blocks = self._blocks.clone()
        rhs = rhs.clone()
        identity = torch.eye(self._block, dtype=blocks.dtype)
        eliminated = []
        for step in self._rounds:
            # With J_ee = L Lᴴ, what is taken from J_NN is a matrix's product with itself, and so stays Hermitian.
            pivot = _take(blocks, step.nodes) + _take(diagonal, step.nodes).diag_embed()
            whitening = torch.linalg.solve_triangular(torch.linalg.cholesky_ex(pivot).L, identity, upper=False)
            outward = whitening @ rearrange(_take(blocks, step.outward), "frame node a i j -> frame node i (a j)")
            own_rhs = whitening @ _take(rhs, step.nodes)[..., None]

            layout = "frame node (a i) (b j) -> frame (node a b) i j"
            taken = rearrange(outward.mH @ outward, layout, i=self._block, j=self._block)
            blocks.index_add_(1, torch.from_numpy(step.between).flatten(), taken, alpha=-1)
            taken = rearrange(outward.mH @ own_rhs, "frame node (a i) 1 -> frame (node a) i", i=self._block)
            rhs.index_add_(1, torch.from_numpy(step.neighbours).flatten(), taken, alpha=-1)
            eliminated.append(_Eliminated(whitening.mH @ whitening, whitening.mH @ outward, whitening.mH @ own_rhs))
        return eliminated

    def _by_node(self, vector: Tensor, fill: float) -> Tensor:
        return pad(vector, (0, -self._size % self._block), value=fill).unflatten(1, (self._nodes, self._block))

    def _in_order(self, by_node: Tensor) -> Tensor:
        return by_node.flatten(1)[:, : self._size].contiguous()


def _take(values: Tensor, numbers: NDArray) -> Tensor:
    """``values[:, numbers]``, by whole blocks, which is faster."""
    taken = values.index_select(1, torch.from_numpy(numbers).flatten())
    return taken.view(len(values), *numbers.shape, *values.shape[2:])


@functools.lru_cache(maxsize=4)
def _plan(nodes: int, keys: tuple[int, ...]) -> tuple[list[_Round], NDArray, NDArray, int]:
    """The rounds; the block of each key, row × nodes + column; its mirror image's; and the number of blocks."""
    pairs = [divmod(key, nodes) for key in keys]
    numbers: dict[tuple[int, int], int] = defaultdict(itertools.count(nodes).__next__)
    numbers.update({(node, node): node for node in range(nodes)})
    own = np.array([numbers[row, column] for row, column in pairs], dtype=np.int64)
    mirrored = np.array([numbers[column, row] for row, column in pairs], dtype=np.int64)

    graph: dict[int, set[int]] = {node: set() for node in range(nodes)}
    for row, column in numbers:
        if row != column:
            graph[row].add(column)
    rounds = []
    while graph:
        chosen = _eliminate_some(graph)
        outward = [[numbers[node, other] for other in around] for node, around in chosen.items()]
        inward = [[numbers[other, node] for other in around] for node, around in chosen.items()]
        between = [[[numbers[one, other] for other in around] for one in around] for around in chosen.values()]
        tables = list(chosen), list(chosen.values()), outward, inward, between
        step = _Round(*(np.array(table, dtype=np.int64) for table in tables))
        rounds.append(step._replace(between=step.between.reshape(*step.outward.shape, step.outward.shape[1])))
    return rounds, own, mirrored, len(numbers)


def _eliminate_some(graph: dict[int, set[int]]) -> dict[int, list[int]]:
    """Take out nodes of the least degree, no two of them neighbours, and join the neighbours that each had."""
    degree = min(map(len, graph.values()))
    chosen = {}
    touched: set[int] = set()
    for node in list(graph):
        if len(graph[node]) != degree or node in touched:
            continue
        around = graph.pop(node)
        for other in around:
            graph[other] = (graph[other] | around) - {node, other}
        touched |= around
        chosen[node] = sorted(around)
    return chosen
