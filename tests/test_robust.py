"""Cleaning the samples: its sums against dense ones, and the three robust receivers on every kind of link."""

import math
import pickle

import pytest
import torch
from helpers import SMALL, measure, near, seeded, small_link
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import truncnorm
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import otsm_torch as otsm
from otsm_torch.detection import bursts
from otsm_torch.detection.cleaning import CleaningDetector, Misses
from otsm_torch.detection.remedies import dequantised, strongest_line
from otsm_torch.simulation.bench import rival_detectors

pytestmark = pytest.mark.filterwarnings("ignore::otsm_torch.SettingWarning")
TOLD = otsm.KnownChannel(disturbances=True)
IMPULSES_AND_A_TONE = [otsm.Impulses(0.02), otsm.Tone()]


class Watching(CleaningDetector):
    """Changes nothing, and keeps the misses."""

    def __init__(self, receiver):
        super().__init__(receiver)
        self.seen = []

    def _clean(self, misses):
        self.seen.append(misses)
        return misses


@pytest.fixture(scope="module")
def network():
    return otsm.load_run("robust")[1]


@torch.no_grad()
def ber(detector, frames):
    return float(((detector(frames.observation) < 0) != frames.bits).float().mean())


@pytest.mark.parametrize("settings", [{}, {"sampler": otsm.Sampler(2)}, {"receive_antennas": 2}])
def test_the_misses_are_those_of_the_dense_matrix(settings):
    frames = small_link(**settings).double().sample(3, 10, seeded())
    observation = frames.observation
    prior = torch.randn(frames.bits.shape, generator=seeded(), dtype=torch.float64)
    detector = Watching(otsm.EP(1))
    detector(observation, prior)
    (misses,) = detector.seen

    belief = otsm.Equaliser(observation, prior).start()
    mean, variance = (values[..., None] for values in belief.flat())
    dense = observation.dense()
    miss = observation._as_samples(observation.received - (dense @ mean)[..., 0])
    torch.testing.assert_close(misses.miss.abs(), miss.abs())
    by_column = observation.spreading.expand(belief.variance)[..., None]
    uncertainty = (observation.matrix.dense().abs().square() @ by_column)[..., 0]
    torch.testing.assert_close(misses.uncertainty, observation._as_samples(uncertainty))
    torch.testing.assert_close(uncertainty.sum(1), (dense.abs().square() @ variance).sum((1, 2)), rtol=0.05, atol=0)


@pytest.mark.parametrize(
    ("receiver", "settings"),
    [
        (otsm.EP(3), {"waveform": otsm.OFDM(3)}),
        (otsm.PhaseTrackingEP(3, starts=2), {"phase_known": False, "amplifier": otsm.Rapp(3)}),
        (otsm.JointEP(12), {"pilots": otsm.SuperimposedPilots(0.4)}),
    ],
)
def test_a_cleaning_that_changes_nothing_leaves_its_receiver_as_it_is(receiver, settings, few_draws):
    observation = small_link(**settings).double().sample(8, 15, seeded()).observation
    torch.testing.assert_close(Watching(receiver)(observation), receiver(observation), rtol=1e-5, atol=1e-5)


@given(frequency=st.floats(-0.5, 0.5), count=st.integers(8, 300))
def test_a_line_between_the_bins_is_found_exactly(frequency, count):
    line = (2 - 1j) * torch.exp(1j * math.tau * frequency * torch.arange(count, dtype=torch.float64))[None, None]
    amplitude, phasors = strongest_line(line, torch.ones_like(line.real))
    torch.testing.assert_close(amplitude * phasors, line, rtol=0, atol=1e-4)


@given(miss=st.floats(-4, 2), below=st.floats(0.05, 1), above=st.floats(0.05, 50))
def test_a_cell_gives_the_gaussian_whose_posterior_has_the_truncated_moments(miss, below, above):
    like = torch.ones(1, 1, 1, dtype=torch.float64)
    misses = Misses(like + 0j, like * complex(miss, miss), uncertainty=1.5 * like, noise=0.5 * like, rate=1, seen=like)
    cleaned = dequantised(misses, below * like[..., None], above * like[..., None])
    mean, variance = truncnorm.stats(miss - below, miss + above)  # Each part's prior has the variance 1.
    information = misses.variance / cleaned.variance
    assert float((cleaned.miss * information).real) == pytest.approx(mean, abs=2e-3)
    assert float(1 - information) == pytest.approx(variance, abs=2e-3)


def test_the_chance_of_each_hit_is_that_of_a_sum_over_all_patterns():
    ratio = torch.tensor([0.3, 9, 2, 14, 0.1, 4], dtype=torch.float64)
    level, start, stay = 10.0, 0.05, 0.7
    patterns = torch.cartesian_prod(*[torch.tensor([0.0, 1.0], dtype=torch.float64)] * len(ratio))
    chance_of_hit = start + (stay - start) * patterns.roll(1, 1)
    chance_of_hit[:, 0] = start / (start + 1 - stay)
    variance = 1 + (level - 1) * patterns
    weights = ((chance_of_hit - 1 + patterns).abs() * (-ratio / variance).exp() / variance).prod(1)
    chain = bursts._Chain(*torch.tensor([[level], [start], [stay]], dtype=torch.float64))
    torch.testing.assert_close(bursts._chance_of_hits(ratio, chain), weights @ patterns / weights.sum())


def test_told_of_impulses_one_iteration_is_the_dense_weighted_lmmse():
    observation = (
        small_link(after_noise=otsm.Impulses(0.2), estimator=TOLD).double().sample(3, 10, seeded()).observation
    )
    scale = (observation.noise_variance[:, None] + observation._truth.variance[:, 0]).rsqrt()
    matrix = observation.dense() * scale[..., None]
    covariance = torch.linalg.inv(matrix.mH @ matrix + torch.eye(16))
    mean = (covariance @ matrix.mH @ (observation.received * scale)[..., None])[..., 0]
    variance = covariance.diagonal(0, 1, 2).real.view(3, 4, 4).mean(1).repeat(1, 4)  # A delay row shares one.
    expected = observation.mapping.demap(mean / (1 - variance), variance / (1 - variance), None)
    torch.testing.assert_close(otsm.ToldEP(otsm.EP(1))(observation), expected)


@pytest.mark.parametrize(
    ("disturbance", "snr_db", "gain"),
    [
        (otsm.Impulses(), 12, 30),
        (otsm.Impulses(1 / 16, 10, 16), 12, 10),
        (otsm.ADC(16, 0.7), 13, 10),
        (otsm.ADC(2, 1.41), 14, 2),
        (otsm.Tone(), 12, 30),
        (otsm.Neighbour(0, 0.3, 0.1), 14, 10),
    ],
    ids=repr,
)
def test_both_blind_receivers_come_near_the_told_one_and_far_beat_ep(network, disturbance, snr_db, gain):
    frames = otsm.Link(after_noise=disturbance, estimator=TOLD).sample(64, snr_db, seeded(77))
    plain, told = ber(otsm.EP(), frames), ber(otsm.ToldEP(), frames)
    for blind in (otsm.RobustEP(), network):
        assert ber(blind, frames) < min(plain / gain, 1.7 * told)


def test_in_clean_air_they_lose_next_to_nothing(network):
    frames = otsm.Link().sample(128, 9, seeded(77))
    plain = ber(otsm.EP(), frames)
    assert ber(otsm.RobustEP(), frames) == near(plain, rel=0.05) == ber(network, frames)


@pytest.mark.parametrize(
    "settings",
    [
        {"delay_bins": 32, "sequency_bins": 8, "modulation": "16qam"},
        {"waveform": otsm.OFDM(6)},
        {"window": otsm.RootRaisedCosine(8, 0.3), "sampler": otsm.Sampler(2), "framing": otsm.Framing()},
        {"receive_antennas": 2},
        {"phase_known": False, "phase_noise_deg2": 2},
        {"amplifier": otsm.Rapp(2)},
        {"pilots": otsm.SuperimposedPilots(0.3)},
        {"pilots": otsm.EmbeddedPilot(20), "delay_bins": 32},
        {"waveform": otsm.OFDM(6), "pilots": otsm.CombPilots(2)},
    ],
    ids=lambda settings: "-".join(settings),
)
def test_they_work_with_the_links_other_parts(network, settings, few_draws):
    link = otsm.Link(**settings)
    receiver = otsm.JointEP(8)
    draws = link.draw(12, 22, seeded(77))
    dirty = link.replace(after_noise=IMPULSES_AND_A_TONE)(draws)
    in_clean_air = ber(receiver, link(draws))
    assert ber(receiver, dirty) > 0.15
    has_few_pilots = isinstance(settings.get("pilots"), otsm.EmbeddedPilot | otsm.CombPilots)  # A hit there costs more.
    for blind in (otsm.RobustEP(receiver), network.around(receiver)):
        assert ber(blind, dirty) < 2 * in_clean_air + (0.05 if has_few_pilots else 0.015)


def test_the_modems_own_network_decodes_inside_the_cleaning(network, few_draws):
    link, receiver = otsm.load_run("modem")
    dirty = link.replace(after_noise=[*IMPULSES_AND_A_TONE, otsm.ADC(8, 8)])
    decoder = otsm.Decoder(turbo_iterations=2)
    assert measure(dirty, receiver, 12, 4, decoder=decoder, seed=77).frame_errors == 4
    assert measure(dirty, network.around(receiver), 12, 4, decoder=decoder, seed=77).frame_errors == 0


def test_a_frames_llrs_do_not_depend_on_which_others_leave_the_loop(network):
    link = otsm.Link(8, 8, channel=otsm.RandomPaths(2, 2, 0.5), pilots=otsm.SuperimposedPilots(0.3))
    observation = link.replace(after_noise=otsm.Tone()).double().sample(6, 10, seeded()).observation
    detector = network.around(otsm.JointEP(12)).double()
    apart = torch.cat([detector(observation[number : number + 1]) for number in range(6)])
    torch.testing.assert_close(detector(observation), apart, rtol=1e-4, atol=1e-4)


def test_the_last_layers_gradient_is_that_of_finite_differences(network):
    observation = small_link(after_noise=otsm.Impulses()).double().sample(2, 10, seeded()).observation
    detector = network.around(otsm.EP(1)).double()

    def llr(bias):
        return torch.func.functional_call(detector, {"samples.layers.2.bias": bias}, (observation,))

    assert torch.autograd.gradcheck(llr, detector.samples.layers[2].bias.detach().requires_grad_(), fast_mode=True)


@pytest.mark.parametrize("kind", [otsm.RobustEP, otsm.ToldEP, otsm.RobustNetwork])
def test_other_devices_precisions_and_extreme_snrs(kind):
    link = small_link(
        after_noise=otsm.OneOf([otsm.Tone(), otsm.Neighbour(), otsm.ADC(1), otsm.Impulses()]), estimator=TOLD
    )
    detector = pickle.loads(pickle.dumps(kind(receiver=otsm.EP(3))))
    snrs_db = torch.tensor([-30.0, 0, 40, 100]).repeat(8)
    assert detector(link.sample(32, snrs_db, seeded()).observation).isfinite().all()
    assert detector.to(torch.bfloat16)(link.sample(4, 10, seeded()).observation).isfinite().all()
    assert detector.to("meta")(link.to("meta").sample(2, 10, seeded()).observation).is_meta


def test_a_cleaning_networks_rival_is_robust_ep_with_as_many_iterations():
    rival = rival_detectors(otsm.Link(), otsm.RobustNetwork(receiver=otsm.UnfoldedEP(12)))["RobustEP"]
    assert type(rival.receiver) is otsm.EP and rival.receiver.iterations == 12


def test_tensorboard_shows_the_gain_and_the_weights(otsm_command, few_draws, tmp_path):
    brief = "--trainer.max_steps 1 --trainer.limit_val_batches 1 --training.batch_size 4 --target_ber 0.2"
    otsm_command(f"train --config robust --run robust {SMALL} --link.after_noise Tone {brief} --out run")
    events = EventAccumulator(str(next(tmp_path.rglob("events.*")).parent)).Reload()
    assert {"sample_weights", "frequency_weights"} <= set(events.Tags()["images"])
    ours, rivals, gain = (
        events.Scalars(tag)[-1].value
        for tag in (
            "1_snr_needed_db/detector",
            "1_snr_needed_db/detector_classical_rival",
            "0_gain_over_rival_db/detector",
        )
    )
    assert gain == pytest.approx(rivals - ours, abs=1e-4)
    assert "Robust EP" in (tmp_path / "run/progress.csv").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--detector ToldEP", "KnownChannel(disturbances=true)"),
        ("--detector RobustEP(ML)", "detector.receiver must run the EP loop"),
        ("--detector RobustEP(RobustEP)", "without a cleaning of its own"),
        ("--link.estimator KnownChannel(true) --link.after_noise IQImbalance", "link.after_noise has IQImbalance"),
        ("--link.estimator KnownChannel(true) --link.after_channel Tone", "link.after_channel has Tone"),
    ],
)
def test_what_cannot_work_is_refused_by_name(otsm_command, flags, message):
    assert message in otsm_command(f"simulate {SMALL} {flags}", code=2)
