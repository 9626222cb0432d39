"""Our curves beside other people's.

    python benchmarks/published_curves.py otsm
    python benchmarks/published_curves.py otfs
    python benchmarks/published_curves.py aff3ct MATRIX.alist CURVE.csv SCHEDULE ITERATIONS

In place of a matrix, ``nr`` means the (1024, 512) code of 5G.
CURVE.csv has the columns ebn0_db, ber, fer and frame_errors, for BPSK over AWGN.
"""

import argparse
import csv
import math
from collections.abc import Callable
from pathlib import Path

from torch import nn

import otsm_torch as otsm
from otsm_torch.io.tables import as_text
from otsm_torch.report.rows import describe_ber

# Read by eye from the plots in Thaj and Viterbo's MATLAB packages for OTSM and for MRC. Each SNR in dB has its BER.
Curves = list[tuple[nn.Module, dict[float, float]]]
OTSM_CURVES: Curves = [
    (otsm.LMMSE(), {12.5: 1.1e-2, 15: 3e-3, 17.5: 6.5e-4, 20: 8e-5}),
    (otsm.GaussSeidel(), {12.5: 8e-3, 15: 1.5e-3, 17.5: 2.2e-4, 20: 1.7e-5}),
]
OTFS_CURVES: Curves = [
    (otsm.LMMSE(), {10: 3e-2, 15: 3.3e-3}),
    (otsm.MRC(), {10: 3e-2, 15: 1e-3}),
    (otsm.MRC(regularize=False), {10: 3e-2, 15: 1e-3}),
    (otsm.MessagePassing(), {10: 1.7e-2, 15: 8e-4}),
]
EVA = otsm.TDL("EVA", speed_kmh=500, carrier_hz=4e9, spacing_hz=15e3, fractional_delays=False)


def beside(curves: Curves, link: otsm.Link, min_errors: int, max_frames: Callable[[float], int]) -> None:
    """``max_frames`` is given the SNR."""
    rows = []
    for detector, curve in curves:
        for snr_db, theirs in curve.items():
            (point,) = otsm.simulate(link, detector, snr_db, min_errors=min_errors, max_frames=max_frames(snr_db))
            measured = {"Ours": describe_ber(point), "Published": f"{theirs:.1e}", "Ratio": f"{point.ber / theirs:.2f}"}
            rows.append({"Detector": repr(detector), "SNR, dB": snr_db, **measured})
    print(as_text(rows))


def padded_otsm() -> None:
    link = otsm.Link(64, 64, waveform=otsm.OTSM(zero_padding=4), channel=EVA)
    beside(OTSM_CURVES, link, min_errors=1000, max_frames=lambda snr_db: 20_000)


def padded_otfs() -> None:
    link = otsm.Link(64, 16, waveform=otsm.OTFS(zero_padding=4), channel=EVA, phase_noise_deg2=0)
    beside(OTFS_CURVES, link, min_errors=10**9, max_frames=lambda snr_db: 256 if snr_db == 10 else 3072)


def z_score(errors: int, frames: int, their_errors: int, their_fer: float) -> float:
    """The difference in FER over the standard error of both counts."""
    their_frames = their_errors / their_fer
    pooled = (errors + their_errors) / (frames + their_frames)
    variance = pooled * (1 - pooled) * (1 / frames + 1 / their_frames)
    return (errors / frames - their_fer) / (math.sqrt(variance) or 1)


def aff3ct(alist: str, curve: Path, schedule: str, iterations: int) -> None:
    """Down to the first point under FER 1e-3."""
    code = otsm.NRLDPC(512, 1024) if alist == "nr" else otsm.LDPC(alist=alist)
    link = otsm.Link(modulation="bpsk", channel=otsm.AWGN(), code=code)
    decoder = otsm.Decoder(iterations, schedule, turbo_iterations=1)
    effort = {"min_errors": 1000, "max_frames": 600_000} if alist == "nr" else {"max_frames": 200_000}
    rows = []
    for theirs in csv.DictReader(curve.read_text(encoding="utf-8").splitlines()):
        ebn0_db = float(theirs["ebn0_db"])
        fer = float(theirs["fer"])
        (point,) = otsm.simulate(link, otsm.LMMSE(), ebn0_db=[ebn0_db], decoder=decoder, **effort)
        z = z_score(point.frame_errors, point.frames, int(theirs["frame_errors"]), fer)
        rows.append(
            {
                "Eb/N0, dB": ebn0_db,
                "FER": f"{point.frame_errors / point.frames:.2e}",
                "Their FER": f"{fer:.2e}",
                "z": f"{z:+.1f}",
                "BER": describe_ber(point),
                "Their BER": theirs["ber"],
            }
        )
        if fer < 1.5e-3:
            break
    print(as_text(rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    checks = parser.add_subparsers(required=True)
    checks.add_parser("otsm").set_defaults(check=padded_otsm)
    checks.add_parser("otfs").set_defaults(check=padded_otfs)
    coded = checks.add_parser("aff3ct")
    coded.set_defaults(check=aff3ct)
    for name, kind in {"alist": str, "curve": Path, "schedule": str, "iterations": int}.items():
        coded.add_argument(name, type=kind)
    arguments = vars(parser.parse_args())
    arguments.pop("check")(**arguments)


if __name__ == "__main__":
    main()
