"""The Muon optimizer: momentum, orthogonalised by Newton-Schulz iteration, as in torch.optim.Muon.

torch's own always works in bfloat16, which many CPUs only emulate, one matrix at a time, and leaves the other weights
to a second optimizer.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

_MOMENTUM = 0.9
_ITERATIONS, _COEFFICIENTS = 5, (3.4445, -4.7750, 2.0315)
_LEAST_SIDE = 32  # of a hidden layer's matrix; inputs and outputs are narrower


class Muon(torch.optim.Adam):
    """Muon for the hidden layers' matrices, scaled to take steps of Adam's size, and Adam for the other weights."""

    def __init__(
        self, network: nn.Module, lr: float, fused: bool, weight_decay: float = 0.03, bfloat16: bool = False
    ) -> None:
        hidden: list[Tensor] = []
        other: list[Tensor] = []
        for weight in network.parameters():
            (hidden if weight.ndim == 2 and min(weight.shape) >= _LEAST_SIDE else other).append(weight)
        groups: list[dict[str, Any]] = [{"params": other}, {"params": hidden, "decay": weight_decay}]
        super().__init__(groups, lr=lr, fused=fused)
        self._precision = torch.bfloat16 if bfloat16 else torch.float32

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = closure() if closure else None
        by_shape = defaultdict(list)
        for weight in self.param_groups[1]["params"]:
            if weight.grad is not None:
                by_shape[weight.shape].append(weight)
        for weights in by_shape.values():
            self._step_matrices(weights, self.param_groups[1])
        super().step()
        return loss

    @torch.no_grad()
    def _step_matrices(self, weights: list[Any], group: dict[str, Any]) -> None:
        directions = []
        for weight in weights:
            if not (state := self.state[weight]):
                state.update(momentum=torch.zeros_like(weight), step=torch.zeros(()))  # Adam loads no state without one
            momentum = state["momentum"].lerp_(weight.grad, 1 - _MOMENTUM)
            directions.append(weight.grad.lerp(momentum, _MOMENTUM))
            weight.grad = None  # so that Adam passes over it
        size = 0.2 * group["lr"] * max(weights[0].shape) ** 0.5
        steps = _orthogonalised(torch.stack(directions).to(self._precision))
        for weight, direction in zip(weights, steps, strict=True):
            weight.mul_(1 - group["lr"] * group["decay"]).sub_(direction, alpha=size)


def _orthogonalised(matrices: Tensor) -> Tensor:
    """Each matrix with its singular values moved close to 1."""
    if matrices.size(1) > matrices.size(2):
        return _orthogonalised(matrices.mT).mT
    a, b, c = _COEFFICIENTS
    x = matrices / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-7)
    for _ in range(_ITERATIONS):
        gram = x @ x.mT
        x = torch.baddbmm(x, torch.baddbmm(gram, gram, gram, beta=b, alpha=c), x, beta=a)
    return x
