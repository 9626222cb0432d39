"""Our speed beside Sionna's and SciPy's, and that of our parts beside each other, as ratios within one run.

    python benchmarks/speed.py [sionna] [scipy] [parts] [cores] [--alist MACKAY_4000_8000.alist]

Each rival is given its faster options, and the answers are checked to agree before they are timed. Times are CPU times
on one thread, but for ``cores``, which takes the wall's and needs two idle cores. Without Sionna (the ``benchmarks``
extra) its rows are left out.
"""

import argparse
import importlib.util
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import torch
from scipy.linalg import solveh_banded
from scipy.sparse import csr_matrix
from timing import Result, Work, batch, race, report, sweep, use_one_thread
from torch import Tensor

import otsm_torch as otsm
from otsm_torch.kernels.banded import NormalEquations

SIONNA_RULES = "boxplus", "boxplus-phi"


def solve(observation: otsm.Observation, taps: Tensor | None = None) -> tuple[Tensor, Tensor]:
    """The solver alone: AᴴA, its factors, the mean and the variances."""
    matrix = observation.matrix if taps is None else observation.matrix.with_taps(taps)
    return NormalEquations(matrix).solve(observation.noise_variance[:, None], observation.received)


def detecting(detector: torch.nn.Module, link: otsm.Link) -> Work:
    observation = batch(link)
    return Work(partial(detector, observation), len(observation))


def noisy_codewords(code: otsm.LDPC, count: int, deviation: float) -> tuple[Tensor, Tensor]:
    """Random messages, and the LLRs of their codewords after BPSK in Gaussian noise."""
    generator = torch.Generator().manual_seed(0)
    messages = torch.randint(2, (count, code.k), generator=generator)
    sent = 1 - 2.0 * code.encode(messages)
    received = sent + deviation * torch.randn(sent.shape, generator=generator)
    return messages, 2 * received / deviation**2


# Beside Sionna, whose LLRs have the other sign.


def beside_sionna(alist: str | None) -> Iterator[Result]:
    channel = otsm.RandomPaths(fractional_delays=True)
    off_the_grid = otsm.Link(window=otsm.Hamming(), channel=channel, sampler=otsm.Sampler(2))
    yield lmmse_beside_sionna(otsm.Link(), frames=16, target=200)
    yield lmmse_beside_sionna(otsm.Link(32, 32), frames=2, target=1500)
    yield lmmse_beside_sionna(off_the_grid, frames=8, target=20)
    yield decoder_at_equal_iterations(alist)
    yield decoder_at_equal_errors(otsm.LDPC(8000), deviation=0.825, count=256)
    yield decoder_at_equal_errors(otsm.NRLDPC(512, 1024), deviation=0.82, count=2048)


def lmmse_beside_sionna(link: otsm.Link, frames: int, target: float) -> Result:
    from sionna.phy.mapping import Demapper
    from sionna.phy.mimo import lmmse_equalizer

    few = batch(link)[:frames]
    matrix = few.dense().contiguous()
    covariance = few.noise_variance[:, None, None] * torch.eye(matrix.shape[1]) + 0j
    demapper = Demapper("app", "qam", 2)

    def theirs(whiten: bool) -> Tensor:
        return -demapper(*lmmse_equalizer(few.received, matrix, covariance, whiten_interference=whiten))

    their_llr = theirs(whiten=True)
    torch.testing.assert_close(their_llr, otsm.LMMSE(exact_variances=True)(few), rtol=0.02, atol=0.05)
    agrees = (their_llr < 0) == (otsm.LMMSE()(few) < 0)
    assert agrees.float().mean() > 0.999

    their_options = [Work(partial(theirs, whiten), frames) for whiten in (True, False)]
    our_time, *their_times = race(detecting(otsm.LMMSE(), link), *their_options)
    return Result(
        work=f"LMMSE to LLRs, MN = {link.samples_per_frame}, rate {link.rate}",
        beside="Sionna's lmmse_equalizer",
        ours=our_time,
        theirs=min(their_times),
        target=target,
        note="Sionna's equaliser is dense, and gives each symbol its own variance; ours gives each delay row one.",
    )


def sionna_decoders(code: otsm.LDPC) -> list[torch.nn.Module]:
    """With 20 flooding iterations, one for each of its exact rules."""
    from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder, LDPCBPDecoder

    if isinstance(code, otsm.NRLDPC):
        return [LDPC5GDecoder(LDPC5GEncoder(code.k, code.n), cn_update=rule, num_iter=20) for rule in SIONNA_RULES]
    return [LDPCBPDecoder(csr_matrix(code.parity_check), cn_update=rule, num_iter=20) for rule in SIONNA_RULES]


def race_decoders(ours: Work, rivals: list[torch.nn.Module], llr: Tensor, batches: list[int]) -> tuple[float, float]:
    """Our time, and that of the fastest rival at its best size of batch."""
    their_options = [Work(partial(rival, -llr[:count]), count) for rival in rivals for count in batches]
    our_time, *their_times = race(ours, *their_options)
    return our_time, min(their_times)


def decoder_at_equal_iterations(alist: str | None) -> Result:
    code = otsm.LDPC(8000, alist=alist)
    _, llr = noisy_codewords(code, count=64, deviation=0.78)
    decode = partial(otsm.Decoder(20), code, llr, stop_early=False)
    rivals = sionna_decoders(code)
    our_bits = decode().llr[:8] < 0
    assert all((rival(-llr[:8]) == our_bits).all() for rival in rivals)

    times = race_decoders(Work(decode, len(llr)), rivals, llr, batches=[8, 32])
    work = f"Sum-product, {'your alist' if alist else 'our'} ({code.n}, {code.k}), 20 iterations"
    return Result(work, "Sionna's LDPCBPDecoder", *times, target=40, note="Flooding, with no early stop.")


def decoder_at_equal_errors(code: otsm.LDPC, deviation: float, count: int) -> Result:
    """Ours stops early and is layered, with the fewest iterations that lose no more codewords than Sionna's 20."""
    messages, llr = noisy_codewords(code, count, deviation)
    rivals = sionna_decoders(code)

    def lost(bits: Tensor) -> int:
        return int((bits[:, code.message_positions] != messages).any(1).sum())

    allowed = lost(torch.cat([rivals[0](-some) for some in llr.split(32)]))
    candidates = (otsm.Decoder(iterations, "layered") for iterations in range(1, 41))
    decoder = next(candidate for candidate in candidates if lost(candidate(code, llr).llr < 0) <= allowed)

    times = race_decoders(Work(partial(decoder, code, llr), count), rivals, llr, batches=[count // 32, count // 8])
    work = f"Sum-product at equal FER, {type(code).__name__} ({code.n}, {code.k})"
    note = f"Sionna floods 20 times and loses {allowed} of {count}; ours needs {decoder.iterations} layered iterations."
    return Result(work, f"Sionna's {type(rivals[0]).__name__}", *times, target=100, note=note)


# Beside SciPy, and beside ourselves.


def beside_scipy() -> Iterator[Result]:
    observation = batch(otsm.Link())
    few = observation[:64]
    size = few.matrix.size
    matrix = few.matrix.dense()
    normal = matrix.mH @ matrix + few.noise_variance[:, None, None] * torch.eye(size)

    # In the order first, last, second, second to last, ... the ring is a band of twice its reach.
    order = np.stack([np.arange(size), np.arange(size)[::-1]], 1).ravel()[:size]
    folded = normal.numpy()[:, order][:, :, order]
    diagonals = [np.pad(folded.diagonal(-lag, 1, 2), ((0, 0), (0, lag))) for lag in range(2 * few.matrix.reach + 1)]
    bands = [np.asfortranarray(band) for band in np.stack(diagonals, 1)]
    systems = list(zip(bands, few.received.numpy()[:, order], strict=True))

    def theirs() -> list[np.ndarray]:
        return [solveh_banded(band, rhs, lower=True, check_finite=False) for band, rhs in systems]

    our_means, _ = solve(few)
    np.testing.assert_allclose(theirs(), our_means[:, order], rtol=1e-2, atol=1e-2)
    system = NormalEquations(observation.matrix)
    ours = partial(system.solve, observation.noise_variance[:, None], observation.received)
    times = race(Work(ours, len(observation)), Work(theirs, len(few)), rounds=10)
    note = "Both are given AᴴA, in single precision. SciPy finds the mean alone."
    yield Result("The banded solve, with variances", "SciPy's solveh_banded", *times, target=3, note=note)


def weighted_solve(name: str, link: otsm.Link) -> Result:
    observation = batch(link)

    def equalise(noise_variance: Tensor | None) -> None:
        equaliser = otsm.Equaliser(observation)
        equaliser.weigh(noise_variance)
        equaliser.estimate(None)

    variances = 0.1 + torch.rand(observation.received.shape), None
    times = race(*(Work(partial(equalise, variance), len(observation)) for variance in variances), rounds=10)
    return Result(f"A solve with a variance for each sample, {name}", "one for all", *times, target=1.5, at_most=True)


def parts() -> Iterator[Result]:
    link = otsm.Link()
    observation = batch(link)
    taps = observation.matrix.taps.clone().requires_grad_()

    def both_ways() -> None:
        with torch.enable_grad():
            outputs = solve(observation, taps)
            torch.autograd.grad(outputs, taps, [output.detach() for output in outputs])

    forward_work = Work(partial(solve, observation), len(observation))
    forward, both = race(forward_work, Work(both_ways, len(observation)), rounds=10)
    yield Result("The solver, forward and backward", "forward alone", both, forward, target=4, at_most=True)

    off_the_grid: dict[str, Any] = {"channel": otsm.RandomPaths(fractional_delays=True), "sampler": otsm.Sampler(2)}
    yield weighted_solve("on the grid", link)
    yield weighted_solve("under OFDM", otsm.Link(waveform=otsm.OFDM()))
    yield weighted_solve("with a filter at rate 2", otsm.Link(window=otsm.RootRaisedCosine(), **off_the_grid))

    small, large = race(sweep(link, otsm.LMMSE(), batches=16), sweep(otsm.Link(64, 64), otsm.LMMSE(), batches=8))
    yield Result("A whole uncoded LMMSE sweep", "the solver alone", small, forward, target=1.7, at_most=True)
    yield Result("A sweep of 64 by 64 frames", "16 by 16", large, small, target=24, at_most=True)

    with_pilots = otsm.Link(pilots=otsm.SuperimposedPilots())
    times = race(detecting(otsm.JointEP(), with_pilots), detecting(otsm.EP(), link))
    yield Result("JointEP", "EP, given the channel", *times, target=10, at_most=True)


def cores() -> Iterator[Result]:
    sweeps = [sweep(otsm.Link(), otsm.LMMSE(), batches=64, threads=threads) for threads in (2, 1)]
    yield Result("A sweep on two threads", "one", *race(*sweeps, clock=time.perf_counter), target=1.7)
    yield Result("A sweep in two processes", "one", seconds_in_processes(2), seconds_in_processes(1), target=1.85)


def seconds_in_processes(count: int) -> float:
    """The time a frame of a sweep under ``torchrun``, without the start."""
    launcher = [sys.executable, "-m", "torch.distributed.run", "--nnodes", "1", "--master-addr", "127.0.0.1"]
    command = [*launcher, "--nproc-per-node", str(count), __file__, "--worker"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return max(float(word) for word in printed.split())


def work_under_torchrun() -> None:
    if int(os.environ["WORLD_SIZE"]) > 1:
        torch.distributed.init_process_group("gloo")
    (seconds,) = race(sweep(otsm.Link(), otsm.LMMSE(), batches=128), clock=time.perf_counter)
    print(f" {seconds} ")  # The spaces part it from another process's.


@torch.no_grad()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("studies", nargs="*", help="by default all")
    parser.add_argument("--alist", help="the code to decode; by default our own of length 8000 and rate 1/2")
    parser.add_argument("--worker", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    use_one_thread()
    if arguments.worker:
        work_under_torchrun()
        return

    studies = {"scipy": beside_scipy, "parts": parts, "cores": cores}
    if importlib.util.find_spec("sionna"):
        studies = {"sionna": partial(beside_sionna, arguments.alist), **studies}
    names = arguments.studies or list(studies)
    if unknown := set(names) - set(studies):
        parser.error(f"cannot run {unknown.pop()}: choose from {', '.join(studies)}")
    report(result for name in names for result in studies[name]())


if __name__ == "__main__":
    main()
