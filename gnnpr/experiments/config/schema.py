"""The type and range of every config key. The values, and what they mean, are in configs/.

A config is checked after Hydra has composed it, and before anything is run or written, so that a command line, a
user's own config files and a stored run all pass the same check. A key has a default here only if a config may lack it.
"""

import os
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from gnnpr.errors import InputError, did_you_mean
from gnnpr.model.records import NAMED_RULES
from gnnpr.scenarios import ALL_KINDS

Config = dict[str, Any]

Whole = Annotated[int, Field(ge=0, lt=2**63)]
Count = Annotated[Whole, Field(ge=1)]
Sample = Annotated[int, Field(ge=1, le=100_000)]
Number = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Text = Annotated[str, Field(min_length=1)]
Location = Annotated[Text, AfterValidator(os.path.expanduser)]
Service = Literal[NAMED_RULES]  # type: ignore[valid-type]
Kind = Literal[ALL_KINDS]  # type: ignore[valid-type]


def _distinct(value: Any) -> list[Any]:
    values = value if isinstance(value, list) else [value]
    return [each for place, each in enumerate(values) if each not in values[:place]]


ONE_OR_MORE = BeforeValidator(_distinct)  # the key's value becomes a list
Locations = Annotated[list[Location], Field(min_length=1), ONE_OR_MORE]


class Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True)


# configs/model/


class Exploration(Keys):
    start: Share
    end: Share
    decay: Share
    per: Literal["update", "episode"]
    omega: Share


class Part(Keys, extra="allow"):
    """Its other keys are the arguments of the class that it names."""

    target: Text = Field(alias="_target_")


class Dqn(Keys):
    gamma: Share
    updates: Count | None
    episodes: Count | None
    optimizer: Literal["adam", "muon"] = "adam"
    learning_rate: float = Field(gt=0)
    cosine_decay: bool
    batch_size: Count
    replay_size: Count
    warm_up: Count
    environments: Count
    target_sync: Count
    loss: Literal["mse", "huber"]
    clip_norm: float | None = Field(gt=0)
    round_size: Count
    validate_every: Count
    exploration: Exploration
    double: bool = False
    n_step: Count = 1
    reward: Part | None = None
    algorithm: Part | None = None
    one_crew: bool = Field(False, exclude_if=lambda given: not given)  # marks a run that 0.2.0 or earlier began


class Mlp(Dqn):
    name: Literal["mlp"]
    hidden: int = Field(ge=1, le=65_536)


class Encoder(Part):
    num_layers: Whole | None = Field(None, exclude_if=lambda layers: layers is None)


class Stream(Keys):
    min_nodes: Whole
    max_nodes: Whole
    families: list[Text]
    supply: Share
    irregular: Share
    cuts: Share = 0.0
    tiny: Share = 0.0
    topologies: list[Location]
    own: Share


class Validation(Keys):
    scenarios: Count
    iterations: Whole
    transfer: list[Text] = []
    services: list[Text] | None = None


class Unseen(Keys):
    links: Share
    worlds: Count


class Gnn(Dqn):
    name: Literal["gnn"]
    init: Location | None
    features: Literal["plain", "all", "raw"]
    feature_version: Literal[1, 2, 3] | None = 3  # of the hybrid; only stored runs have another
    width: int = Field(ge=2, le=4096)
    encoder: Encoder
    td_weight: Number
    td_share: Share
    prioritised: bool
    teacher_effort: Whole
    bfloat16: bool
    services: list[Text]
    stream: Stream
    validation: Validation
    damage: Literal["known", "unseen"]
    unseen: Unseen
    inputs: Part | None = None


# The other groups


class CsvLogger(Keys):
    name: Literal["csv"]


class WandbProject(Keys):
    project: Text
    entity: Text | None


class WandbLogger(WandbProject):
    name: Literal["wandb"]
    mode: Literal["auto", "online", "offline"]
    group: Text | None
    tags: list[Text]


class Scenario(Keys):
    topology: Location
    nodes: int = Field(ge=2, le=5000)
    kind: Text | None
    resources: Whole | Number | list[Whole | Number] | None
    seed: Whole


class Scenarios(Scenario):
    topology: Locations  # type: ignore[assignment]
    kind: Annotated[list[Kind], Field(min_length=1), ONE_OR_MORE] | None  # type: ignore[assignment]


class Trainer(Keys):
    accelerator: Text
    threads: int = Field(ge=1, le=1024)
    checkpoint_seconds: Number


class Policies(Keys):
    policies: list[Literal["auto", "gnn", "exact", "index", "greedy", "ratio", "search"]]
    worlds: Sample
    iterations: Count


class Preset(Keys):
    name: Text
    scenarios: Sample
    mlp_scenarios: Whole
    mlp_size_step: Sample
    seeds: Sample


# The commands


class RunConfig(Keys):
    run_dir: Location | None
    imports: list[Text]
    logger: CsvLogger | WandbLogger = Field(discriminator="name")


class TrainConfig(RunConfig):
    seed: Whole
    resume: Location | None
    dataset: Locations | None = None
    validation_dataset: Locations | None = None
    validation_share: Share = 0.2
    service: Service | None = None
    model: Gnn | Mlp = Field(discriminator="name")  # a new model is a class above, and a word here
    scenario: Scenario
    trainer: Trainer
    then: Config | None = None  # checked as the config that it leads to


class GridConfig(RunConfig):
    checkpoint: Locations | None
    max_iterations: Count
    scheduler: Text | None
    cells: Location | None


class SuiteRow(Keys):
    topology: Location
    kind: Kind
    crews: Count = 1
    resources: Count = 1
    best_known: list[Number] = Field(min_length=1)  # the loss of each scenario, by its seed
    bounds: list[Number]


class Suite(Keys):
    name: Text
    version: Count
    rows: list[SuiteRow] = Field(min_length=1)


class EvaluateConfig(GridConfig):
    dataset: Locations | None
    service: Text | None
    group_seeds: bool
    simulated_iterations: Count
    scenarios: Sample
    baselines: list[Text]
    scenario: Scenarios
    unseen: Policies
    suite: Suite | None = None


class ReproduceConfig(GridConfig):
    seed: Whole
    figures: Annotated[list[Literal[6, 7, 10, 11, 12, 13, 14, 15]], Field(min_length=1), ONE_OR_MORE]
    model: Mlp
    preset: Preset


class WorkspaceConfig(Keys):
    name: Text
    logger: WandbProject


def modules_of(model: Config) -> list[str]:
    """Those in which the `_target_`s of a model's config lie."""
    targets = (part.get("_target_", "") for part in model.values() if isinstance(part, dict))
    return [target.rpartition(".")[0] for target in targets if "." in target]


def checked(schema: type[Keys], config: Config) -> Config:
    """`config`, with values of the schema's types. Raises InputError for a key that is unknown, missing or wrong."""
    try:
        return schema.model_validate(config).model_dump(by_alias=True)
    except ValidationError as errors:
        error = errors.errors()[0]
    # Its place also names list positions and the members of unions, which are no keys.
    path: list[str] = []
    group = value = config
    for part in error["loc"]:
        if isinstance(value, dict) and part in value:
            path, group, value = [*path, str(part)], value, value[part]
    key = ".".join(path)
    if error["type"] == "missing":
        raise InputError(f"the config lacks {'.'.join([*path, str(error['loc'][-1])])}; set it.")
    if error["type"] == "extra_forbidden":
        raise InputError(f"there is no config key {key!r}.{did_you_mean(path[-1], map(str, group.keys() - path))}")
    rule = error["msg"].replace("Input should", "it must").partition(" or instance of")[0]
    raise InputError(f"{key} is {'null' if value is None else repr(value)}; {rule[0].lower()}{rule[1:]}.")
