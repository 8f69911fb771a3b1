"""Sharpness-aware minimisation, as a change to the gradient that any optimiser then applies."""

from collections.abc import Callable

import torch
from sam.utils import compute_sam
from torch import Tensor, nn


def sharpness_aware_gradient(
    module: nn.Module, backward: Callable[[], Tensor], rho: float
) -> Tensor:
    """Leave in `.grad` the gradient at the worst point within `rho`; returns the loss here.

    `backward` zeroes the gradients, then computes them. Both passes get the same dropout, and
    only the first moves buffers such as BatchNorm's running statistics.
    """
    parameters = [parameter for parameter in module.parameters() if parameter.requires_grad]
    device = parameters[0].device
    generator = torch if device.type == "cpu" else torch.get_device_module(device)
    random_states = torch.get_rng_state(), generator.get_rng_state()
    loss = backward()
    norm = torch.nn.utils.get_total_norm([p.grad for p in parameters if p.grad is not None])
    if not (norm > 1e-20 and norm.isfinite()):  # compute_sam divides by it
        return loss
    buffers = [(buffer, buffer.clone()) for buffer in module.buffers()]
    torch.set_rng_state(random_states[0])
    generator.set_rng_state(random_states[1])
    # compute_sam moves the weights in place, which autograd allows only while it is off.
    with torch.no_grad():
        compute_sam({"params": parameters, "rho": rho}, torch.enable_grad()(backward))
        for buffer, saved in buffers:
            buffer.copy_(saved)
    return loss
