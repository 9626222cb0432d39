"""A wide set of links keeps its LLRs, its counts and its spectrum.

An iterative detector makes much of the last digit in a frame that it loses, and another processor rounds otherwise. So
the LLRs are pinned on frames that are neither lost nor easily upset. Storing a case chooses them, and their SNR.

`python tests/test_pinned.py NAME...` stores those cases anew. Do that only for a correction that is meant to change
them, and add a row to `CORRECTIONS` in `runs/revisions.py`.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import measure, seeded

import otsm_torch as otsm

STORED = Path(__file__).with_name("stored") / "pinned.npz"
FRAMES = 8
FEWEST_FRAMES = 4
SNRS_DB = (8, 12, 18, 24, 30)
HIGH_SNRS_DB = (36, 42)  # The equaliser works in float64 there.
MOST_BER = 0.04  # An iterative detector has lost a frame with more errors.
STRIDE = 7  # It shares no factor with the bits of a slot, so it meets every delay row and every bit of a symbol.


def off_grid(rate=2, **sampler):
    return {"channel": otsm.RandomPaths(fractional_delays=True), "sampler": otsm.Sampler(rate, **sampler)}


def clipped():
    return {"amplifier": otsm.Rapp(2), "predistorter": otsm.IdealPredistorter(), "peak_reducer": otsm.ClipAndFilter()}


def case(detector, **settings):
    return otsm.Link(**settings), detector


def piloted(detector, **settings):
    return case(detector, pilots=otsm.SuperimposedPilots(), **settings)


def streamed(detector, **settings):
    return case(detector, framing=otsm.Framing(), **settings)


def padded(detector, **settings):
    return case(detector, delay_bins=32, sequency_bins=8, waveform=otsm.OTFS(6), **settings)


def embedded(detector, pilot, **settings):
    return case(detector, delay_bins=32, sequency_bins=8, waveform=otsm.OTFS(), pilots=pilot, **settings)


def coded(detector, **settings):
    """The count then holds what the detector makes of the decoder's prior."""
    return case(detector, code=otsm.NRLDPC(400, 512), **settings)


def stirred(network):
    """A network whose last layers are not zero, so that every learned correction takes part."""
    generator = seeded()
    with torch.no_grad():
        for weights in network.parameters():
            weights.copy_(0.1 * torch.randn(weights.shape, generator=generator))
    return network


CASES = {
    "default": lambda: case(otsm.LMMSE()),
    "ep": lambda: case(otsm.EP(), window=otsm.Hamming()),
    "ep_64qam": lambda: case(otsm.EP(), modulation="64qam"),
    "vamp": lambda: case(otsm.VAMP(), waveform=otsm.OTFS()),
    "exact_variances": lambda: case(otsm.LMMSE(True), delay_bins=8, sequency_bins=4),
    "ml": lambda: case(otsm.ML(), delay_bins=4, sequency_bins=2, modulation="bpsk", channel=otsm.RandomPaths(2, 3)),
    "gauss_seidel": lambda: case(otsm.GaussSeidel(), waveform=otsm.OTSM(6)),
    "gauss_seidel_antennas": lambda: case(otsm.GaussSeidel(), waveform=otsm.OTSM(6), receive_antennas=2),
    "message_passing": lambda: padded(otsm.MessagePassing()),
    "mrc": lambda: padded(otsm.MRC()),
    "mrc_antennas": lambda: padded(otsm.MRC(), modulation="16qam", receive_antennas=2),
    "ep_at_high_snr": lambda: case(otsm.EP(), modulation="256qam"),
    "overlap": lambda: case(otsm.EP(), window=otsm.Overlapped()),
    "receive_window": lambda: case(otsm.LMMSE(), window=otsm.Hann(), receive_window=True, noise="white"),
    "index_modulation": lambda: case(otsm.EP(), index_modulation=otsm.IndexModulation(), window=otsm.Kaiser(2)),
    "gain_errors": lambda: case(otsm.EP(), channel=otsm.TDL(), gain_error_variance=0.01),
    "ofdm": lambda: case(otsm.EP(), waveform=otsm.OFDM()),
    "ofdm_sinc": lambda: case(otsm.LMMSE(), waveform=otsm.OFDM(2), channel=otsm.TDL()),
    "ofdm_windowed": lambda: case(otsm.LMMSE(), waveform=otsm.OFDM(8), window=otsm.Overlapped(4), **off_grid()),
    "afdm": lambda: case(otsm.LMMSE(), waveform=otsm.AFDM()),
    "sampled_window": lambda: case(otsm.EP(), window=otsm.Hamming(), **off_grid(2, timing_offset=0.3)),
    "sampled_overlap": lambda: case(otsm.LMMSE(), window=otsm.Overlapped(), **off_grid(1)),
    "filter": lambda: case(otsm.EP(), window=otsm.RootRaisedCosine(), **off_grid()),
    "filter_matched": lambda: case(otsm.LMMSE(), window=otsm.RootRaisedCosine(8, 0.3, 2), **off_grid(1)),
    "filter_on_grid": lambda: case(otsm.LMMSE(), window=otsm.RootRaisedCosine()),
    "stream": lambda: streamed(otsm.EP(), window=otsm.Overlapped()),
    "stream_filter": lambda: streamed(otsm.EP(), window=otsm.RootRaisedCosine(), **off_grid()),
    "stream_ofdm": lambda: streamed(otsm.LMMSE(), waveform=otsm.OFDM(8), window=otsm.Overlapped(4), **off_grid()),
    "stream_cancelling": lambda: streamed(otsm.CancellingEP(4), window=otsm.RootRaisedCosine(), **clipped()),
    "stream_joint": lambda: streamed(otsm.JointEP(8), pilots=otsm.SuperimposedPilots()),
    "unknown_phase": lambda: case(otsm.EP(), phase_known=False),
    "phase_tracking": lambda: case(otsm.PhaseTrackingEP(4, starts=3), phase_known=False, phase_noise_deg2=2),
    "phase_tracking_antennas": lambda: case(otsm.PhaseTrackingEP(4, starts=1), phase_known=False, receive_antennas=2),
    "carrier_offset": lambda: case(otsm.PhaseTrackingEP(4), phase_known=False, **off_grid(2, frequency_offset=0.05)),
    "oscillator": lambda: case(otsm.EP(), oscillator=otsm.Oscillator(), phase_known=False),
    "impairments": lambda: case(otsm.EP(), before_channel=otsm.IQImbalance(), after_channel=otsm.IQImbalance(1)),
    "impairment_sampled": lambda: case(otsm.EP(), before_channel=otsm.IQImbalance(), **off_grid()),
    "impairment_amplified": lambda: case(otsm.EP(), before_channel=otsm.IQImbalance(), amplifier=otsm.Rapp()),
    "amplifier": lambda: case(otsm.LMMSE(), window=otsm.Overlapped(), amplifier=otsm.Saleh(8)),
    "cancelling": lambda: case(otsm.CancellingEP(), window=otsm.RootRaisedCosine(), **clipped()),
    "cancelling_sampled": lambda: case(otsm.CancellingEP(4), window=otsm.RootRaisedCosine(), **clipped(), **off_grid()),
    "cancelling_antennas": lambda: case(otsm.CancellingEP(4), receive_antennas=2, **clipped()),
    "cancelling_ofdm": lambda: case(otsm.CancellingEP(4), waveform=otsm.OFDM(), **clipped()),
    "antennas": lambda: case(otsm.EP(), modulation="16qam", receive_antennas=3, antenna_correlation=0.5),
    "antennas_sampled": lambda: case(otsm.EP(), modulation="16qam", receive_antennas=2, **off_grid()),
    "antennas_ofdm": lambda: case(otsm.LMMSE(), waveform=otsm.OFDM(), receive_antennas=2),
    "sparse_estimator": lambda: piloted(otsm.LMMSE()),
    "basis_estimator": lambda: case(otsm.LMMSE(), waveform=otsm.OFDM(), pilots=otsm.CombPilots()),
    "threshold_estimator": lambda: case(
        otsm.LMMSE(), delay_bins=32, pilots=otsm.EmbeddedPilot(24), estimator=otsm.ThresholdEstimator()
    ),
    "pilot_snr": lambda: embedded(otsm.LMMSE(), otsm.EmbeddedPilot(pilot_snr_db=35)),
    "pilot_snr_cut_guard": lambda: embedded(
        otsm.MessagePassing(),
        otsm.EmbeddedPilot(pilot_snr_db=40, guard="doppler"),
        channel=otsm.RandomPaths(3, 3, 1, integer_dopplers=True),
        estimator=otsm.ThresholdEstimator(),
    ),
    "pilot_snr_joint": lambda: embedded(otsm.JointEP(8), otsm.EmbeddedPilot(pilot_snr_db=35)),
    "joint": lambda: piloted(otsm.JointEP()),
    "joint_sinc": lambda: piloted(otsm.JointEP(8), channel=otsm.TDL()),
    "joint_sampled": lambda: piloted(otsm.JointEP(8), window=otsm.RootRaisedCosine(), **off_grid()),
    "joint_learned_prior": lambda: piloted(otsm.JointEP(6), estimator=otsm.LearnedEstimator()),
    "joint_antennas": lambda: piloted(otsm.JointEP(8, track_noise=True), receive_antennas=2),
    "joint_amplified": lambda: piloted(otsm.JointEP(8), **clipped()),
    # This link loses many frames, and further iterations would magnify rounding in those.
    "joint_ofdm": lambda: piloted(otsm.JointEP(4), waveform=otsm.OFDM()),
    "joint_comb": lambda: case(otsm.JointEP(4), waveform=otsm.OFDM(), pilots=otsm.CombPilots()),
    "joint_at_high_snr": lambda: piloted(otsm.JointEP(12), modulation="16qam"),
    "joint_restarts": lambda: case(otsm.JointEP(8, restarts=2), pilots=otsm.SuperimposedPilots(0.08)),
    "ldpc": lambda: case(otsm.LMMSE(), code=otsm.LDPC(512), modulation="16qam"),
    "nr_pilots": lambda: piloted(otsm.JointEP(6), code=otsm.NRLDPC(400, 512)),
    "coded_cancelling": lambda: coded(otsm.CancellingEP(4), **clipped()),
    "coded_phase_tracking": lambda: coded(otsm.PhaseTrackingEP(4, starts=1), phase_known=False),
    "unfolded": lambda: case(stirred(otsm.UnfoldedEP())),
    "convolutional": lambda: case(stirred(otsm.ConvolutionalDetector())),
    "cancelling_network": lambda: case(stirred(otsm.CancellingNetwork(3)), **clipped()),
    "phase_network": lambda: case(stirred(otsm.PhaseTrackingNetwork(3)), phase_known=False),
    "joint_network": lambda: piloted(stirred(otsm.JointNetwork(6)), receive_antennas=2),
    "run_default": lambda: otsm.load_run("default"),
    "run_overlap": lambda: otsm.load_run("overlap"),
    "run_phase_noise": lambda: otsm.load_run("phase_noise"),
    "run_continuous": lambda: otsm.load_run("continuous"),
    "run_filter": lambda: otsm.load_run("filter"),
    "run_narrow": lambda: otsm.load_run("narrow"),
    "run_narrower": lambda: otsm.load_run("narrower"),
    "run_pilots": lambda: otsm.load_run("pilots"),
    "run_amplifier": lambda: otsm.load_run("amplifier"),
    "run_radio": lambda: otsm.load_run("radio"),
    "run_modem": lambda: otsm.load_run("modem"),
}


def detect(link, detector, snr_db, upset=0.0):
    """The LLRs of the case's frames, and their bits. `upset` changes each noise sample by about that share."""
    draws = link.draw(FRAMES, snr_db, seeded())
    factors = 1 + upset * torch.randn(draws.noise.shape, generator=seeded(1))
    frames = link(draws._replace(noise=draws.noise * factors))
    return detector.eval()(frames.observation).numpy(), frames.bits.numpy()


def tolerance(llr):
    return 0.02 + 0.005 * np.abs(llr)


def steady_frames(link, detector, snr_db):
    """Those that are not lost, and that hardly move when the noise changes by far more than rounding would make it."""
    llr, bits = detect(link, detector, snr_db)
    most_ber = 1 if isinstance(detector, otsm.LMMSE) else MOST_BER
    is_steady = ((llr < 0) != bits).mean(1) <= most_ber
    for upset in (1e-4, -1e-4):
        moved, _ = detect(link, detector, snr_db, upset)
        is_steady &= (np.abs(moved - llr) < tolerance(llr) / 2).all(1)
    return np.flatnonzero(is_steady)


def choose_frames(name, link, detector):
    """The lowest SNR with enough steady frames, because the detector has most to do there; and those frames."""
    for snr_db in HIGH_SNRS_DB if name.endswith("at_high_snr") else SNRS_DB:
        frames = steady_frames(link, detector, snr_db)
        if len(frames) >= FEWEST_FRAMES:
            return snr_db, frames
    raise ValueError(f"{name} loses too many frames at every SNR: give it an easier link")


def results(link, detector, snr_db, frames):
    """LLRs of those frames, the bit errors in 32 other frames, and the spectrum's figures."""
    llr, _ = detect(link, detector, snr_db)
    has_spectrum = getattr(link.transmitter.pilots, "pilot_snr_db", None) is None
    spectrum = [otsm.oobe_db(link), otsm.aclr_db(link)] if has_spectrum else []
    return {
        "llr": llr[frames].flatten()[::STRIDE],
        "errors": np.array(measure(link, detector, 9, 32).bit_errors),
        "spectrum": np.array([float(figure) for figure in spectrum]),
    }


@pytest.mark.filterwarnings("ignore::otsm_torch.SettingWarning")
@pytest.mark.parametrize("name", CASES)
@torch.no_grad()
def test_a_link_keeps_its_results(name):
    with np.load(STORED) as stored:
        expected = {key.partition(".")[2]: stored[key] for key in stored if key.startswith(f"{name}.")}
    found = results(*CASES[name](), float(expected["snr_db"]), expected["frames"])
    np.testing.assert_array_less(np.abs(found["llr"] - expected["llr"]), tolerance(expected["llr"]))
    assert found["errors"] == pytest.approx(expected["errors"], rel=0.02, abs=3)
    assert found["spectrum"] == pytest.approx(expected["spectrum"], abs=0.01)


@torch.no_grad()
def store(name):
    link, detector = CASES[name]()
    snr_db, frames = choose_frames(name, link, detector)
    figures = {"snr_db": snr_db, "frames": frames} | results(link, detector, snr_db, frames)
    pinned = dict(np.load(STORED)) if STORED.exists() else {}
    np.savez_compressed(STORED, **pinned | {f"{name}.{figure}": value for figure, value in figures.items()})
    print(f"{name}: {len(frames)} frames at {snr_db} dB, and {figures['errors']} errors")


if __name__ == "__main__":
    torch.set_num_threads(1)
    warnings.simplefilter("ignore", otsm.SettingWarning)
    for name in sys.argv[1:] or CASES:
        store(name)
