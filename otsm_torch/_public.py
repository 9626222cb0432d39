"""Every public name of ``otsm_torch``. Each is a promise, so add to it with care."""

from .channel.channel import Channel
from .channel.interference import Impulses, Neighbour, Tone
from .channel.noise import Noise
from .channel.paths import AWGN, FixedPaths, PathModel, Paths, RandomPaths
from .channel.recorded import RecordedChannel
from .channel.tdl import TDL
from .coding.base import Code
from .coding.decoder import Decoder
from .coding.ldpc import LDPC
from .coding.nr import NRLDPC
from .coding.turbo import turbo_decode
from .detection.ep import EP, VAMP, CancellingEP, PhaseTrackingEP
from .detection.equaliser import Belief, Equaliser
from .detection.gauss_seidel import GaussSeidel
from .detection.joint import JointEP
from .detection.least_squares import LeastSquares
from .detection.lmmse import LMMSE
from .detection.loop import EPState, EPStep
from .detection.matched_filter import MatchedFilterBound
from .detection.message_passing import MessagePassing
from .detection.ml import ML
from .detection.mrc import MRC
from .detection.robust import RobustEP
from .detection.told import ToldEP
from .estimation.base import Estimator
from .estimation.classical import BasisEstimator, ThresholdEstimator
from .estimation.gaussian import GaussianEstimator
from .estimation.known import KnownChannel
from .estimation.observation import Observation
from .estimation.prior import ChannelPrior
from .estimation.sparse import SparseEstimator
from .hardware.amplifiers import Amplifier, MeasuredAmplifier, ModifiedRapp, PolynomialAmplifier, Rapp, Saleh
from .hardware.converter import ADC
from .hardware.impairment import Impairment, IQImbalance, OneOf
from .hardware.oscillator import Oscillator, PhaseNoise
from .hardware.peaks import ClipAndFilter
from .hardware.predistorters import IdealPredistorter, Predistorter
from .hardware.sampler import Sampler
from .kernels.cyclic import delay_line
from .link.frames import Draws, Frames
from .link.link import Link
from .mapping.constellation import Constellation
from .mapping.index_modulation import IndexModulation
from .models import (
    CancellingNetwork,
    ConvolutionalDetector,
    DeepRx,
    GEPNet,
    JointNetwork,
    LearnedConstellation,
    LearnedEstimator,
    LearnedFilter,
    LearnedWindow,
    Loss,
    OAMPNet,
    PhaseTrackingNetwork,
    RobustNetwork,
    Training,
    UnfoldedEP,
    bit_cross_entropy,
)
from .modem.modem import Modem
from .modem.reception import Reception
from .pulses.classical import BartlettHann, Blackman, Hamming, Hann, Kaiser, Overlapped, Rectangular, Tukey
from .pulses.filter import Filter
from .pulses.root_raised_cosine import RootRaisedCosine
from .pulses.sampled import SampledFilter, SampledWindow
from .pulses.window import Window
from .runs.folder import save_run
from .runs.trained import load_run
from .simulation.counts import Point
from .simulation.monte_carlo import simulate
from .simulation.search import Crossing, required_snr
from .studies.workflows import compare, plot, sweep, train
from .support.errors import SettingError, SettingWarning
from .theory.bounds import Bound, conditional_pep, pep, union_bound
from .theory.outage import outage
from .theory.spectrum import aclr_db, amplifier_figures, occupied_bandwidth, oobe_db, power_density
from .theory.waveform_statistics import papr_db
from .waveform.afdm import AFDM
from .waveform.base import Waveform
from .waveform.framing import Framing
from .waveform.pilots import CombPilots, EmbeddedPilot, SuperimposedPilots
from .waveform.receiver import Receiver
from .waveform.transforms import (
    frequency_to_sequency,
    frequency_to_time,
    sequency_to_frequency,
    time_to_frequency,
    walsh,
)
from .waveform.transmitter import Transmitter
from .waveform.waveforms import OFDM, OTFS, OTSM

__all__ = [
    "ADC",
    "AFDM",
    "AWGN",
    "EP",
    "LDPC",
    "LMMSE",
    "ML",
    "MRC",
    "NRLDPC",
    "OFDM",
    "OTFS",
    "OTSM",
    "TDL",
    "VAMP",
    "Amplifier",
    "BartlettHann",
    "BasisEstimator",
    "Belief",
    "Blackman",
    "Bound",
    "CancellingEP",
    "CancellingNetwork",
    "Channel",
    "ChannelPrior",
    "ClipAndFilter",
    "Code",
    "CombPilots",
    "Constellation",
    "ConvolutionalDetector",
    "Crossing",
    "Decoder",
    "DeepRx",
    "Draws",
    "EPState",
    "EPStep",
    "EmbeddedPilot",
    "Equaliser",
    "Estimator",
    "Filter",
    "FixedPaths",
    "Frames",
    "Framing",
    "GEPNet",
    "GaussSeidel",
    "GaussianEstimator",
    "Hamming",
    "Hann",
    "IQImbalance",
    "IdealPredistorter",
    "Impairment",
    "Impulses",
    "IndexModulation",
    "JointEP",
    "JointNetwork",
    "Kaiser",
    "KnownChannel",
    "LearnedConstellation",
    "LearnedEstimator",
    "LearnedFilter",
    "LearnedWindow",
    "LeastSquares",
    "Link",
    "Loss",
    "MatchedFilterBound",
    "MeasuredAmplifier",
    "MessagePassing",
    "Modem",
    "ModifiedRapp",
    "Neighbour",
    "Noise",
    "OAMPNet",
    "Observation",
    "OneOf",
    "Oscillator",
    "Overlapped",
    "PathModel",
    "Paths",
    "PhaseNoise",
    "PhaseTrackingEP",
    "PhaseTrackingNetwork",
    "Point",
    "PolynomialAmplifier",
    "Predistorter",
    "RandomPaths",
    "Rapp",
    "Receiver",
    "Reception",
    "RecordedChannel",
    "Rectangular",
    "RobustEP",
    "RobustNetwork",
    "RootRaisedCosine",
    "Saleh",
    "SampledFilter",
    "SampledWindow",
    "Sampler",
    "SettingError",
    "SettingWarning",
    "SparseEstimator",
    "SuperimposedPilots",
    "ThresholdEstimator",
    "ToldEP",
    "Tone",
    "Training",
    "Transmitter",
    "Tukey",
    "UnfoldedEP",
    "Waveform",
    "Window",
    "aclr_db",
    "amplifier_figures",
    "bit_cross_entropy",
    "compare",
    "conditional_pep",
    "delay_line",
    "frequency_to_sequency",
    "frequency_to_time",
    "load_run",
    "occupied_bandwidth",
    "oobe_db",
    "outage",
    "papr_db",
    "pep",
    "plot",
    "power_density",
    "required_snr",
    "save_run",
    "sequency_to_frequency",
    "simulate",
    "sweep",
    "time_to_frequency",
    "train",
    "turbo_decode",
    "union_bound",
    "walsh",
]
