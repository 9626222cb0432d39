"""What learns. Import it as ``otsm_torch.models``, never by the bare name."""

from typing import TYPE_CHECKING, Any

from .convolutional import ConvolutionalDetector
from .deeprx import DeepRx
from .gepnet import GEPNet
from .joint_network import JointNetwork
from .learned_constellation import LearnedConstellation
from .learned_estimator import LearnedEstimator
from .learned_pulses import LearnedFilter, LearnedWindow
from .oamp_net import OAMPNet
from .phase_network import PhaseTrackingNetwork
from .robust import RobustNetwork
from .training import Loss, Training, bit_cross_entropy
from .unfolded import CancellingNetwork, UnfoldedEP

__all__ = [
    "CancellingNetwork",
    "ConvolutionalDetector",
    "DeepRx",
    "GEPNet",
    "JointNetwork",
    "LearnedConstellation",
    "LearnedEstimator",
    "LearnedFilter",
    "LearnedWindow",
    "LinkModule",
    "Loss",
    "OAMPNet",
    "PhaseTrackingNetwork",
    "RobustNetwork",
    "Training",
    "UnfoldedEP",
    "bit_cross_entropy",
]

if TYPE_CHECKING:
    from .module import LinkModule
else:
    # Lightning takes seconds to import, and only training needs it.
    def __getattr__(name: str) -> Any:
        if name != "LinkModule":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from .module import LinkModule

        return LinkModule
