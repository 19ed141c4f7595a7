"""The keys of each command. A new model is a schema and a line in MODELS."""

from dataclasses import dataclass, field
from typing import Annotated, Any

from gnnpr.experiments.schemas.models import GnnConfig, MlpConfig
from gnnpr.experiments.schemas.values import (
    NAME_OR_PATH,
    NUMBER,
    PATH,
    Allowed,
    ByName,
    Count,
    Flag,
    Label,
    Labels,
    Location,
    Number,
    Share,
    Text,
    Texts,
    Whole,
    list_of,
    one_of,
    one_or_more,
    whole,
)
from gnnpr.model.records import NAMED_RULES
from gnnpr.scenarios import KINDS, LINK_KINDS, UNSEEN_KINDS

MODELS: dict[str, type] = {"gnn": GnnConfig, "mlp": MlpConfig}

_Nodes = Annotated[int, whole(2, 5000)]
_Resources = Annotated[Any, one_or_more(NUMBER)]
_Paths = Annotated[Any, one_or_more(NAME_OR_PATH), PATH]
_Service = Annotated[str, one_of(*NAMED_RULES)]
_Sample = Annotated[int, whole(1, 100_000)]
_FIGURE = Allowed(lambda value: type(value) is int and value in (6, 7, *range(10, 16)), "6, 7 or 10 to 15")


@dataclass(kw_only=True)
class CsvLogger:
    name: Text


@dataclass(kw_only=True)
class WandbProject:
    project: Label
    entity: Label | None


@dataclass(kw_only=True)
class WandbLogger(WandbProject):
    name: Text
    mode: Annotated[str, one_of("auto", "online", "offline")]
    group: Label | None
    tags: Labels


@dataclass(kw_only=True)
class RunConfig:
    run_dir: Location | None
    imports: Texts
    logger: Annotated[Any, ByName({"csv": CsvLogger, "wandb": WandbLogger})]


@dataclass(kw_only=True)
class ScenarioConfig:
    topology: Location
    nodes: _Nodes
    kind: Text | None
    resources: _Resources | None
    seed: Whole


@dataclass(kw_only=True)
class TrainerConfig:
    accelerator: Text
    threads: Annotated[int, whole(1, 1024)]
    checkpoint_seconds: Number


@dataclass(kw_only=True)
class TrainConfig(RunConfig):
    seed: Whole
    resume: Location | None
    model: Annotated[Any, ByName(MODELS)]
    scenario: ScenarioConfig
    trainer: TrainerConfig
    then: Any = None  # checked as the config that it leads to
    dataset: _Paths | None = None
    validation_dataset: _Paths | None = None
    validation_share: Share = 0.2
    service: _Service | None = None


@dataclass(kw_only=True)
class GridConfig(RunConfig):
    checkpoint: _Paths | None
    max_iterations: Count
    scheduler: Text | None
    cells: Location | None


@dataclass(kw_only=True)
class ScenariosConfig:
    topology: _Paths
    nodes: _Nodes
    kind: Annotated[Any, one_or_more(one_of(*KINDS, *LINK_KINDS, *UNSEEN_KINDS))] | None
    resources: _Resources | None
    seed: Whole


@dataclass(kw_only=True)
class PoliciesConfig:
    policies: Annotated[list[str], list_of(one_of("auto", "gnn", "exact", "index", "greedy", "ratio", "search"))] = (
        field(default_factory=lambda: ["auto", "gnn", "index", "greedy", "ratio"])
    )
    worlds: _Sample = 10
    iterations: Count = 2000


@dataclass(kw_only=True)
class EvaluateConfig(GridConfig):
    scenarios: _Sample
    baselines: Annotated[list[str], list_of(one_of("random", "ratio", "greedy", "search", "auto"))]
    scenario: ScenariosConfig
    unseen: PoliciesConfig = field(default_factory=PoliciesConfig)
    dataset: _Paths | None = None
    service: _Service | None = None
    group_seeds: Flag = False
    simulated_iterations: Count = 50_000


@dataclass(kw_only=True)
class PresetConfig:
    name: Text
    scenarios: _Sample
    mlp_scenarios: Whole
    mlp_size_step: _Sample
    seeds: _Sample


@dataclass(kw_only=True)
class ReproduceConfig(GridConfig):
    seed: Whole
    figures: Annotated[Any, one_or_more(_FIGURE)]
    model: Annotated[Any, ByName({"mlp": MlpConfig})]
    preset: PresetConfig


@dataclass(kw_only=True)
class WorkspaceConfig:
    name: Label
    logger: WandbProject
