"""The literature's two detectors: message passing and MRC."""

from itertools import islice

import pytest
import torch
from helpers import measure, read_csv, seeded

import otsm_torch as otsm
from otsm_torch.detection import factor_graph as graphs
from otsm_torch.detection.diagonals import diagonals_of
from otsm_torch.detection.message_passing import pass_messages
from otsm_torch.detection.padded_slots import PaddedSlots
from otsm_torch.mapping.base import Mapping

FEW = otsm.RandomPaths(3, 2, 1.3)
EVERY_ENTRY = otsm.MessagePassing(threshold_db=-150)


def link_of(**settings):
    return otsm.Link(**{"delay_bins": 8, "sequency_bins": 8, "waveform": otsm.OTFS(), "channel": FEW} | settings)


def graph_of(observation, threshold=1e-15):
    return graphs.factor_graph(observation, diagonals_of(observation, ""), threshold)


def dense(graph):
    """The graph's H, ``(frame, value of y, symbol)``."""
    h = graph.received.new_zeros(graph.received.numel(), graph.parts[-1].symbols.stop)
    for part in graph.parts:
        symbols = torch.arange(part.symbols.start, part.symbols.stop).expand(part.gains.shape)
        h.index_put_((part.ends.long(), symbols.flatten()), part.gains.flatten(), accumulate=True)
    return h.unflatten(0, graph.received.shape)


LINKS = {
    "OTFS": {},
    "OTSM": {"waveform": otsm.OTSM()},
    "scrambled": {"waveform": otsm.OTFS(scramble=True)},
    "padding and a taper": {"waveform": otsm.OTFS(2), "window": otsm.Kaiser(2)},
    "overlap": {"window": otsm.Overlapped(4)},
    "filter": {"window": otsm.RootRaisedCosine(8, 0.3)},
    "antennas": {"receive_antennas": 2},
    "sinc": {"delay_bins": 16, "channel": otsm.RandomPaths(2, 1, 1.3, fractional_delays=True)},
    "delays over a slot": {"channel": otsm.FixedPaths([0, 1, 9, 11], [0.3, -1, 2, 0.5])},
    "delays over a slot, on other rows": {"channel": otsm.FixedPaths([0, 9, 19], [0.3, -1, 0.5])},
    "cut guard": {"sequency_bins": 16, "pilots": otsm.EmbeddedPilot(guard="doppler")},
}


@pytest.mark.parametrize("framing", [None, otsm.Framing()], ids=["cyclic", "stream"])
@pytest.mark.parametrize("name", LINKS)
def test_the_graph_is_the_link(name, framing, monkeypatch):
    monkeypatch.setattr(graphs, "CHUNK_ENTRIES", 2**10)
    frames = link_of(**LINKS[name], framing=framing).with_known_channel().sample(2, 140, seeded())
    graph = graph_of(frames.observation)
    h = dense(graph)
    torch.testing.assert_close((h @ frames.symbols.flatten(1)[..., None])[..., 0], graph.received, atol=1e-4, rtol=0)
    if framing is None:
        expected = frames.observation.dense()
        torch.testing.assert_close(h.mH @ h, expected.mH @ expected, atol=1e-4, rtol=0)
    assert sum(part.gains.count_nonzero() for part in graph.parts) == h.count_nonzero()  # No edge is there twice.


@pytest.mark.parametrize("settings", [{}, {"framing": otsm.Framing(40), "sequency_bins": 4}], ids=["cyclic", "stream"])
def test_weak_entries_and_folded_samples_count_as_noise(settings):
    frames = link_of(**settings).sample(400, 10, seeded())
    graph = graph_of(frames.observation, threshold=0.3)
    error = graph.received - (dense(graph) @ frames.symbols.flatten(1)[..., None])[..., 0]
    by_row = (error.abs().square() / graph.noise_variance).view(-1, 8).mean(0)
    assert graph.noise_variance.mean() > 0.13 and by_row.tolist() == pytest.approx([1] * 8, abs=0.1)


def test_a_frames_edges_are_bounded(monkeypatch):
    monkeypatch.setattr(graphs, "MAX_EDGES", 5 * 64)
    link = link_of(phase_noise_deg2=0)
    draws = link.draw(1, 60, seeded())
    strongest = dense(graph_of(link(draws).observation)).abs().topk(6, dim=1).values
    expected = link.dense_matrix(draws).abs().topk(5, dim=1).values
    torch.testing.assert_close(strongest[:, :5], expected, atol=1e-4, rtol=0)
    assert not strongest[:, 5].any()


# On a tree.

CHAIN = {"delay_bins": 6, "sequency_bins": 1, "waveform": otsm.OTFS(1), "channel": otsm.FixedPaths([0, 1], [0, 0])}


@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
def test_message_passing_is_exact_where_each_observation_has_one_symbol(modulation):
    channel = otsm.FixedPaths([1], [1])
    link = link_of(delay_bins=2, sequency_bins=2, modulation=modulation, channel=channel, receive_antennas=3).double()
    observation = link.sample(4, 3, seeded()).observation
    prior = torch.randn(4, link.bits_per_frame, generator=seeded()).double()
    torch.testing.assert_close(EVERY_ENTRY(observation, prior), otsm.ML()(observation, prior))


def test_on_a_chain_it_is_exact_only_where_the_neighbours_are_certain():
    frames = link_of(**CHAIN).double().sample(16, 5, seeded())
    is_known = (torch.arange(5) % 2 == 1).repeat_interleave(2)
    prior = 60 * (1 - 2.0 * frames.bits.double()) * is_known
    passed, exact = (detector(frames.observation, prior) for detector in (EVERY_ENTRY, otsm.ML()))
    torch.testing.assert_close(passed[:, ~is_known], exact[:, ~is_known])
    passed, exact = (detector(frames.observation) for detector in (EVERY_ENTRY, otsm.ML()))
    assert (passed - exact).abs().mean() > 0.01 * exact.abs().mean()


class GaussianSymbols(Mapping):
    bits_per_label = symbols_per_label = 1

    def moments(self, estimate, variance, prior=None):
        return estimate / (1 + variance), 1 / (1 + 1 / variance)


def test_on_a_chain_it_is_exact_for_gaussian_symbols():
    observation = link_of(**CHAIN).double().sample(8, 10, seeded()).observation
    iterations = pass_messages(graph_of(observation), GaussianSymbols(), torch.zeros(8, 5).double(), damping=1)
    *_, last = islice(iterations, 5)  # As many as the chain is long.
    mean, variance = GaussianSymbols().moments(*last)
    h = observation.dense() / 0.1**0.5
    covariance = torch.linalg.inv(h.mH @ h + torch.eye(5))
    torch.testing.assert_close(mean, (covariance @ h.mH @ observation.received[..., None] / 0.1**0.5)[..., 0])
    torch.testing.assert_close(variance, covariance.diagonal(0, 1, 2).real)


# MRC.


@pytest.mark.parametrize("waveform", [otsm.OTFS(2), otsm.OTSM(2), otsm.OTFS(2, scramble=True)], ids=repr)
def test_a_pass_of_mrc_is_block_least_squares_with_decisions(waveform):
    frames = link_of(waveform=waveform, receive_antennas=2).double().sample(1, 0, seeded())
    observation = frames.observation
    prior = 3 * torch.randn(1, 96, generator=seeded()).double()
    llr = otsm.MRC(1, regularize=False)(observation, prior)

    slots = PaddedSlots(observation, prior, "")
    symbols = slots.decide(slots.one_tap_estimate())
    estimate = torch.zeros_like(symbols)
    h = observation.dense()[0].unflatten(1, (8, 6))
    for row in range(6):
        residual = observation.received[0] - h.flatten(1) @ symbols.flatten()
        estimate[0, :, row] = symbols[0, :, row] + torch.linalg.pinv(h[..., row]) @ residual
        symbols[..., row] = slots.decide(estimate)[..., row]
    torch.testing.assert_close(llr, slots.llr(estimate), atol=1e-4, rtol=1e-4)


# Both.

DETECTORS = pytest.mark.parametrize("detector", [otsm.MessagePassing(), otsm.MRC()], ids=["MessagePassing", "MRC"])


def padded(**settings):
    return link_of(**{"delay_bins": 16, "waveform": otsm.OTFS(5)} | settings)


@pytest.mark.parametrize(
    ("detector", "frames", "published"), [(otsm.MessagePassing(), 48, 1.7e-2), (otsm.MRC(), 256, 3e-2)]
)
def test_the_published_ber_at_10_db(detector, frames, published):
    channel = otsm.TDL("EVA", fractional_delays=False)
    link = otsm.Link(64, 16, waveform=otsm.OTFS(4), channel=channel, phase_noise_deg2=0)
    assert 1 / 1.5 < measure(link, detector, 10, frames).ber / published < 1.5


@DETECTORS
@pytest.mark.parametrize(
    "settings",
    [
        {"waveform": otsm.OTSM(5), "framing": otsm.Framing()},
        {"receive_antennas": 2, "framing": otsm.Framing()},
        {"pilots": otsm.EmbeddedPilot(pilot_snr_db=45), "framing": otsm.Framing()},
        {"modulation": "16qam", "receive_antennas": 3},
        {"waveform": otsm.OTFS(5, scramble=True)},
    ],
    ids=["OTSM", "antennas", "estimated", "16-QAM", "scrambled"],
)
def test_they_are_near_lmmse_or_better(detector, settings):
    link = padded(**settings)
    snr_db = 6 if link.receive_antennas == 2 else 10
    assert 0 < measure(link, detector, snr_db, 32).ber < 1.3 * measure(link, otsm.LMMSE(), snr_db, 32).ber


@DETECTORS
def test_a_prior_helps_and_is_not_given_back(detector):
    frames = padded().sample(32, 6, seeded())
    signs = 1 - 2.0 * frames.bits
    prior = 4 * signs + 8**0.5 * torch.randn(signs.shape, generator=seeded(1))
    alone, helped = (detector(frames.observation, given) * signs for given in (None, prior))
    assert (helped < 0).sum() < 0.8 * (alone < 0).sum()
    assert torch.corrcoef(torch.stack([helped.flatten(), (prior * signs).flatten()]))[0, 1].abs() < 0.1


@DETECTORS
def test_they_decode_a_code(detector):
    link = padded(code=otsm.LDPC(704))
    coded, uncoded = (measure(sent, detector, 7, 16).ber for sent in (link, link.replace(code=None)))
    assert coded < uncoded / 10


@DETECTORS
def test_a_frames_llrs_are_finite_and_its_own(detector):
    observation = padded().sample(4, torch.tensor([-20.0, 12, 60, 140]), seeded()).observation
    together = detector(observation)
    assert together.isfinite().all()
    torch.testing.assert_close(detector(observation[1:2]), together[1:2], atol=1e-2, rtol=1e-2)


@pytest.mark.parametrize(
    ("detector", "settings", "reason"),
    [
        (otsm.MessagePassing(), {"waveform": otsm.OFDM(2)}, "link.waveform"),
        (otsm.MessagePassing(), {"sampler": otsm.Sampler(2)}, "link.sampler"),
        (otsm.MessagePassing(), {"index_modulation": otsm.IndexModulation()}, "link.index_modulation"),
        (otsm.MRC(), {}, "zero_padding of 2"),
        (otsm.MRC(), {"waveform": otsm.OTFS(2), "sampler": otsm.Sampler(2)}, "link.sampler"),
        (otsm.MRC(), {"waveform": otsm.OTFS(2), "index_modulation": otsm.IndexModulation()}, "link.index_modulation"),
        (otsm.MRC(), LINKS["cut guard"], "zero_padding"),
    ],
)
def test_what_they_cannot_take_is_refused_by_name(detector, settings, reason):
    with pytest.raises(otsm.SettingError, match=f"detector {type(detector).__name__} .*{reason}"):
        detector(link_of(**settings).sample(1, 10, seeded()).observation)


def test_a_sweep_times_its_detectors(otsm_command):
    printed = otsm_command(
        "sweep --config detectors --link.delay_bins 16 --link.sequency_bins 4 --snr_db 8 --max_frames 8 --out run"
    )
    rows = {row["detector"]: row for row in read_csv("run/ber.csv")}
    assert "CPU ms a frame" in printed and list(rows["MRC"])[-4] == "seconds_per_frame"
    assert 0 < float(rows["LMMSE"]["seconds_per_frame"]) < float(rows["MessagePassing"]["seconds_per_frame"])
