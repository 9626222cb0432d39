"""Each kernel beside its dense twin."""

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from otsm_torch.kernels import banded
from otsm_torch.kernels.banded import NormalEquations
from otsm_torch.kernels.blocks import Blocks
from otsm_torch.kernels.cyclic import Cyclic
from otsm_torch.kernels.portable import BlockTridiagonal

OFFSETS = st.sets(st.integers(-9, 20), min_size=1, max_size=5).map(lambda chosen: tuple(sorted(chosen)))
SOLVERS = [NormalEquations, BlockTridiagonal]


def problem(batch, size, offsets, dtype=torch.complex128):
    generator = torch.Generator().manual_seed(size)
    taps = torch.randn(batch, len(offsets), size, dtype=dtype, generator=generator)
    diagonal = torch.rand(batch, size, dtype=dtype.to_real(), generator=generator) + 0.1
    return taps, diagonal, torch.randn(batch, size, dtype=dtype, generator=generator)


def dense(taps, offsets):
    size = taps.shape[-1]
    matrix = taps.new_zeros(len(taps), size, size)
    for d, offset in enumerate(offsets):
        for q in range(size):
            matrix[:, (q + offset) % size, q] += taps[:, d, q]
    return matrix


def dense_solve(taps, offsets, diagonal, rhs):
    matrix = dense(taps, offsets)
    inverse = torch.linalg.inv(matrix.mH @ matrix + diagonal.diag_embed())
    return (inverse @ rhs[..., None])[..., 0], inverse.diagonal(0, -2, -1).real


@given(st.integers(1, 40), OFFSETS)
def test_products_equal_the_dense_matrix(size, offsets):
    taps, weights, x = problem(3, size, offsets)
    matrix, twin = Cyclic(taps, offsets), dense(taps, offsets)
    torch.testing.assert_close(matrix.dense(), twin)
    torch.testing.assert_close(matrix.scale_rows(weights).dense(), weights[..., None] * twin)
    for vector in (x, x[0]):  # The second broadcasts, and so takes the plain-torch path.
        torch.testing.assert_close(matrix @ vector, (twin @ vector[..., None])[..., 0])
        torch.testing.assert_close(matrix.adjoint(vector), (twin.mH @ vector[..., None])[..., 0])


@pytest.mark.parametrize("solver", SOLVERS)
@given(batch=st.integers(1, 19), size=st.integers(1, 70), offsets=OFFSETS)
def test_solve_equals_the_dense_inverse(solver, batch, size, offsets):
    taps, diagonal, rhs = problem(batch, size, offsets)
    found = solver(Cyclic(taps, offsets)).solve(diagonal, rhs)
    torch.testing.assert_close(found, dense_solve(taps, offsets, diagonal, rhs))


@pytest.mark.parametrize("tile_bytes", [0, 2**26], ids=["narrow lanes", "full lanes"])
def test_single_precision_solve(monkeypatch, tile_bytes):
    monkeypatch.setattr(banded, "_MAX_TILE_BYTES", tile_bytes)
    taps, diagonal, rhs = problem(21, 200, (0, 1, 5), torch.complex64)
    found = NormalEquations(Cyclic(taps, (0, 1, 5))).solve(diagonal, rhs)
    torch.testing.assert_close(found, dense_solve(taps, (0, 1, 5), diagonal, rhs), rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("size", "offsets"), [(11, (0, 1, 2)), (4, (0, 3)), (3, (-1, 0, 2, 4)), (5, (0,))])
def test_gradients(solver, size, offsets):
    def run(taps, diagonal, y):
        matrix = Cyclic(taps, offsets)
        mean, variance = solver(matrix).solve(diagonal, matrix.adjoint(y))
        return matrix @ mean, variance

    assert torch.autograd.gradcheck(run, [each.requires_grad_() for each in problem(2, size, offsets)])


def block_problem(batch, blocks, columns, span, rate):
    generator = torch.Generator().manual_seed(span)
    taps = torch.randn(batch, blocks, columns, span, dtype=torch.complex128, generator=generator)
    diagonal = torch.rand(batch, blocks * columns, dtype=torch.float64, generator=generator) + 0.1
    return taps, diagonal, torch.randn(batch, blocks * columns * rate, dtype=torch.complex128, generator=generator)


@pytest.mark.parametrize("solver", SOLVERS)
@given(
    st.integers(1, 10), st.integers(1, 7), st.integers(1, 4), st.integers(1, 19), st.integers(1, 2), st.integers(-9, 9)
)
def test_blocks_equal_their_dense_matrix(solver, batch, blocks, columns, span, rate, first):
    taps, diagonal, y = block_problem(batch, blocks, columns, span, rate)
    matrix, twin = Blocks(taps, first, columns * rate), taps.new_zeros(batch, y.shape[1], blocks, columns)
    for n in range(blocks):
        for i in range(span):
            twin[:, (first + n * columns * rate + i) % y.shape[1], n] += taps[:, n, :, i]
    twin = twin.flatten(2)
    torch.testing.assert_close(matrix.dense(), twin)
    for vector in (y, y[0]):
        torch.testing.assert_close(matrix.adjoint(vector), (twin.mH @ vector[..., None])[..., 0])
    inverse, rhs = torch.linalg.inv(twin.mH @ twin + diagonal.diag_embed()), matrix.adjoint(y)
    torch.testing.assert_close(matrix @ rhs, (twin @ rhs[..., None])[..., 0])
    torch.testing.assert_close(
        solver(matrix).solve(diagonal, rhs), ((inverse @ rhs[..., None])[..., 0], inverse.diagonal(0, 1, 2).real)
    )


@pytest.mark.parametrize(("blocks", "span"), [(1, 5), (2, 9), (6, 6)])
def test_gradients_through_blocks(blocks, span):
    def run(taps, diagonal, y):
        matrix = Blocks(taps, -1, 4)
        mean, variance = NormalEquations(matrix).solve(diagonal, matrix.adjoint(y))
        return matrix @ mean, variance

    assert torch.autograd.gradcheck(run, [each.requires_grad_() for each in block_problem(1, blocks, 2, span, 2)])
