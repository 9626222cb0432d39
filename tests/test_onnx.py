"""Networks of plain tensors, through torch's exporter and onnxruntime."""

import runpy

import onnxruntime
import torch
from helpers import ROOT, seeded

import otsm_torch as otsm


def through_onnx(network, example, inputs, path):
    torch.onnx.export(network.eval(), (example,), path, input_names=["x"], dynamic_shapes=[{0: "frames"}])
    (outputs,) = onnxruntime.InferenceSession(path).run(None, {"x": inputs.numpy()})
    return torch.from_numpy(outputs)


def test_onnxruntime_gives_the_llrs_of_deeprx_and_the_planes_of_the_example(tmp_path):
    link, receiver = otsm.load_run("deeprx")
    observation = link.sample(3, 18, seeded()).observation
    planes = receiver.planes(observation)
    grid = through_onnx(receiver.network, planes[:2], planes, tmp_path / "deeprx.onnx")
    llr = observation.spreading.despread(grid[:, :2]).movedim(1, -1).flatten(1)
    torch.testing.assert_close(llr, receiver(observation).detach(), rtol=0, atol=1e-4)

    own = runpy.run_path(str(ROOT / "examples/my_receiver.py"))["network"](8)
    planes = torch.randn(3, 4, 7, 15, generator=seeded())
    outputs = through_onnx(own, planes[:2], planes, tmp_path / "own.onnx")
    torch.testing.assert_close(outputs, own(planes).detach(), rtol=0, atol=1e-4)
