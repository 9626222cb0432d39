"""Other people's matrices and AFF3CT's curves. They are not ours to ship: set OTSM_LDPC_DATA to their folder."""

import math
import os
from pathlib import Path

import pytest
import torch
from helpers import read_csv

import otsm_torch as otsm

FOLDER = Path(os.environ.get("OTSM_LDPC_DATA", "no such folder"))
pytestmark = pytest.mark.skipif(
    not FOLDER.is_dir(), reason="OTSM_LDPC_DATA does not name a folder of public LDPC files"
)


@pytest.mark.parametrize(
    ("name", "n", "k", "ones"),
    [
        ("WIMAX_288_576", 576, 288, 1824),
        ("MACKAY_4000_8000", 8000, 4000, 24000),
        ("aff3ct_DEBUG_6_3", 6, 3, 8),
        ("gnuradio_n_0100_k_0042_gap_02", 100, 42, 290),
        ("commpy_96.3.963", 96, 50, 288),
        ("commpy_wimax_1440.720", 1440, 720, 4560),
        ("ecct_LDPC_N49_K24", 49, 24, 196),
        ("sionna_wimax_576_0.5", 576, 288, 1824),
    ],
)
def test_public_matrices_load_and_encode(name, n, k, ones, generator):
    code = otsm.LDPC(alist=str(FOLDER / f"{name}.alist"))
    assert (code.n, code.k, code.parity_check.nnz) == (n, k, ones)
    assert not (code.parity_check @ code.encode(torch.randint(2, (5, k), generator=generator)).numpy().T % 2).any()


@pytest.mark.parametrize("schedule", ["flooding", "layered"])
@pytest.mark.parametrize(
    ("matrix", "curve", "iterations", "row"),
    [("WIMAX_288_576", "wimax_576_288", 100, 7), ("MACKAY_4000_8000", "mackay_8000_4000", 20, 4)],
)
def test_a_point_of_each_aff3ct_curve(matrix, curve, iterations, row, schedule):
    theirs = read_csv(FOLDER / f"{curve}_{schedule}_i{iterations}.csv")[row]
    link = otsm.Link(modulation="bpsk", channel=otsm.AWGN(), code=otsm.LDPC(alist=str(FOLDER / f"{matrix}.alist")))
    (ours,) = otsm.simulate(
        link, otsm.LMMSE(), ebn0_db=[float(theirs["ebn0_db"])], decoder=otsm.Decoder(iterations, schedule, 1)
    )
    deviation = math.sqrt(1 / ours.frame_errors + 1 / int(theirs["frame_errors"]))
    assert abs(math.log(ours.frame_errors / ours.frames / float(theirs["fer"]))) < 3 * deviation
