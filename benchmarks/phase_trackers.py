"""The network of a run with unknown phase noise beside the classical trackers, on the same draws, with their speeds.

python benchmarks/phase_trackers.py [RUN]
"""

import sys
import time

import otsm_torch as otsm
from otsm_torch.io.tables import as_text
from otsm_torch.report.rows import describe_ber

SEED = 2026  # Not the seed of any report.
CASES = [("qpsk", 16, 18_432), ("16qam", 23, 12_288)]  # The modulation, the SNR in dB, and the frames.
FEW_FRAMES = 8192  # For the detectors that make many errors.


def main(run: str = "phase_noise") -> None:
    trained_link, network = otsm.load_run(run)
    strong = {"network": network, "untrained": type(network)(), "5 starts": otsm.PhaseTrackingEP()}
    weak = {"1 start": otsm.PhaseTrackingEP(starts=1), "EP(10)": otsm.EP()}
    rows = []
    for modulation, snr_db, many_frames in CASES:
        link = trained_link.replace(modulation=modulation)
        for name, detector in (strong | weak).items():
            frames = many_frames if name in strong else FEW_FRAMES
            otsm.simulate(link, detector, [snr_db], max_frames=1)
            start = time.process_time()
            (point,) = otsm.simulate(link, detector, [snr_db], min_errors=frames, max_frames=frames, seed=SEED)
            speed = f"{point.frames / (time.process_time() - start):.0f}"
            measured = {"BER": describe_ber(point), "Frames in error": point.frame_errors, "Frames a CPU second": speed}
            rows.append({"Modulation": modulation, "SNR, dB": snr_db, "Detector": name, **measured})
    print(as_text(rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
