"""The keys of configs/model/gnn.yaml, hybrid.yaml and mlp.yaml."""

from dataclasses import dataclass, field
from typing import Annotated, Any

from gnnpr.experiments.schemas.values import (
    TEXT,
    Allowed,
    Count,
    Flag,
    Location,
    Locations,
    Number,
    Share,
    Text,
    Texts,
    Whole,
    one_of,
    whole,
)

_ENCODER = Allowed(lambda value: isinstance(value, dict) and TEXT.holds(value.get("_target_")), "keys with a _target_")


@dataclass(kw_only=True)
class ExplorationConfig:
    start: Share
    end: Share
    decay: Share
    per: Text
    omega: Share


@dataclass(kw_only=True)
class DqnConfig:
    """What both models share."""

    name: Text
    gamma: Share
    updates: Count | None
    episodes: Count | None
    learning_rate: Number
    cosine_decay: Flag
    batch_size: Count
    replay_size: Count
    warm_up: Count
    environments: Count
    target_sync: Count
    loss: Text
    clip_norm: Number | None
    round_size: Count
    validate_every: Count
    exploration: ExplorationConfig
    optimizer: Annotated[str, one_of("adam", "muon")] = "adam"


@dataclass(kw_only=True)
class MlpConfig(DqnConfig):
    hidden: Annotated[int, whole(1, 65_536)]


@dataclass(kw_only=True)
class StreamConfig:
    min_nodes: Whole
    max_nodes: Whole
    families: Texts
    supply: Share
    irregular: Share
    topologies: Locations
    own: Share
    cuts: Share = 0.0
    tiny: Share = 0.0


@dataclass(kw_only=True)
class ValidationConfig:
    scenarios: Count
    iterations: Whole
    transfer: Texts = field(default_factory=list)


@dataclass(kw_only=True)
class UnseenConfig:
    links: Share = 0.5
    worlds: Count = 12


@dataclass(kw_only=True)
class GnnConfig(DqnConfig):
    """A default here is for a stored run that lacks the key, so it is what such a run had."""

    damage: Annotated[str, one_of("known", "unseen")] = "known"
    unseen: UnseenConfig = field(default_factory=UnseenConfig)
    init: Location | None
    width: Annotated[int, whole(2, 4096)]
    encoder: Annotated[dict[str, Any], _ENCODER]
    teacher_effort: Whole
    stream: StreamConfig
    validation: ValidationConfig
    features: Annotated[str, one_of("plain", "all", "raw", "v1")] = "v1"
    feature_version: Annotated[int, whole(2, 3)] | None = 2
    td_weight: Number = 1.0
    td_share: Share = 1.0
    prioritised: Flag = False
    bfloat16: Flag = False
    services: Texts = field(default_factory=lambda: ["connected"])
