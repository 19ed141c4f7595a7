"""What the DQN and the advisor's training share: rounds of updates, validation, checkpoints, and the optimizer."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable
from copy import deepcopy
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np
import torch
from lightning import LightningModule
from torch import Tensor, nn
from torch.optim.lr_scheduler import LambdaLR

Row = dict[str, float]
_FUSING_DEVICES = "cpu", "cuda"  # where torch has kernels for many tensors at once; Apple's mps lacks them
_WARM_UPDATES = 100  # over which a decaying learning rate first rises

_MOMENTUM, _WEIGHT_DECAY = 0.9, 0.03
_ADAMS_STEP = 0.2  # the typical root mean square of an update by Adam, at a rate of 1
_ITERATIONS, _COEFFICIENTS = 5, (3.4445, -4.7750, 2.0315)
_LEAST_SIDE = 32  # of a hidden layer's matrix; inputs and outputs are narrower


@dataclass(frozen=True, kw_only=True)
class RoundSettings:
    """The keys of `model` that every training has."""

    updates: int | None
    learning_rate: float
    cosine_decay: bool  # take the learning rate to 0 over `updates`
    batch_size: int
    replay_size: int
    warm_up: int  # samples before the first update
    environments: int  # new samples before each later one
    clip_norm: float | None
    round_size: int  # updates in one Lightning step, and so in one row of metrics
    validate_every: int  # rounds, which make one Lightning epoch
    optimizer: str = "adam"  # or muon


class RoundTraining(LightningModule, ABC):
    """A Lightning step is a round of gathering samples and learning, and an epoch is the rounds up to a validation.

    Every figure goes to `history` and to `self.log`, so callbacks such as EarlyStopping can watch it. Training stops by
    itself, so give the Trainer `max_epochs=-1`. Between rounds, a checkpoint holds the whole state.
    """

    uses_bfloat16 = False
    checkpoint_key: ClassVar[str]
    checkpointed: ClassVar[tuple[str, ...]] = ()  # further attributes that hold plain values

    def __init__(self, network: nn.Module, settings: RoundSettings, seed: int) -> None:
        super().__init__()
        self.automatic_optimization = False  # a round has many updates
        self.save_hyperparameters(asdict(settings) | {"seed": seed})
        self.network, self.settings = network, settings
        self.best = deepcopy(network).requires_grad_(False).eval()  # the weights to save
        self.rng = np.random.default_rng(seed)
        self.updates = self.rounds = 0
        self.history: list[Row] = []

    @abstractmethod
    def play_round(self) -> Row:
        """Gather samples and call `learn`, `round_size` times or until `progress` is 1. Returns the figures."""

    @abstractmethod
    def validate(self) -> Row:
        """Measure the network, and copy its weights to `best` if they are the ones to save."""

    @property
    def progress(self) -> float:
        """The share of training that is done."""
        return min(1.0, self.updates / self.settings.updates) if self.settings.updates else 0.0

    def training_step(self, _: Any) -> None:
        if self.progress < 1:
            row = self.play_round()
            self.rounds += 1
            if self.rounds % self.settings.validate_every == 0 or self.progress >= 1:
                row |= self.validate()
            self.history.append(row)
            self.log_dict({key: float(value) for key, value in row.items()}, batch_size=1)
        self.trainer.should_stop |= self.progress >= 1

    def learn(self, loss: Tensor) -> None:
        """One update."""
        optimizer: Any = self.optimizers()
        scheduler: Any = self.lr_schedulers()
        optimizer.zero_grad()
        self.manual_backward(loss)
        if self.settings.clip_norm:
            fused = self.device.type in _FUSING_DEVICES
            torch.nn.utils.clip_grad_norm_(self.network.parameters(), self.settings.clip_norm, foreach=fused)
        optimizer.step()
        self.updates += 1
        scheduler.step()

    def configure_optimizers(self) -> Any:
        rate, fused = self.settings.learning_rate, self.device.type in _FUSING_DEVICES
        if self.settings.optimizer == "muon":
            optimizer: torch.optim.Optimizer = Muon(self.network, rate, fused, bfloat16=self.uses_bfloat16)
        else:
            optimizer = torch.optim.Adam(self.network.parameters(), lr=rate, fused=fused)
        # A function, since a checkpoint would store the attributes of any other callable.
        return [optimizer], [LambdaLR(optimizer, lambda _: self._rate_factor())]

    def _rate_factor(self) -> float:
        if not self.settings.cosine_decay:
            return 1.0
        return min(1.0, (self.updates + 1) / _WARM_UPDATES) * (1 + math.cos(math.pi * self.progress)) / 2

    def on_train_start(self) -> None:
        # A stored optimizer may hold the rate of the update before.
        for group in self.trainer.optimizers[0].param_groups:
            group["lr"] = self.settings.learning_rate * self._rate_factor()

    def train_dataloader(self) -> range:
        """Samples are made as training goes; Lightning only counts the rounds."""
        return range(self.settings.validate_every)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        state = {key: getattr(self, key) for key in ("updates", "rounds", "history", *self.checkpointed)}
        checkpoint[self.checkpoint_key] = state | {
            "rng": self.rng.bit_generator.state,
            "torch_rng": torch.get_rng_state(),
        }

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        state = checkpoint[self.checkpoint_key]
        for key in "updates", "rounds", "history", *self.checkpointed:
            setattr(self, key, state[key])
        self.rng.bit_generator.state = state["rng"]
        torch.set_rng_state(state["torch_rng"].cpu())


class Muon(torch.optim.Adam):
    """Muon for the hidden layers' matrices, scaled to take steps of Adam's size, and Adam for the other weights.

    Muon is momentum, orthogonalised by Newton-Schulz iteration. torch.optim.Muon always works in bfloat16, which many
    CPUs only emulate, takes one matrix at a time, and leaves the other weights to a second optimizer.
    """

    def __init__(self, network: nn.Module, lr: float, fused: bool, bfloat16: bool = False) -> None:
        hidden: list[Tensor] = []
        other: list[Tensor] = []
        for weight in network.parameters():
            (hidden if weight.ndim == 2 and min(weight.shape) >= _LEAST_SIDE else other).append(weight)
        groups: list[dict[str, Any]] = [{"params": other}, {"params": hidden, "decay": _WEIGHT_DECAY}]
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
        size = _ADAMS_STEP * group["lr"] * max(weights[0].shape) ** 0.5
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
