"""The ablation study: the default training, and the same with one part changed, at several seeds."""

from collections.abc import Sequence
from pathlib import Path

from gnnpr.experiments import train

DEFAULT = "default"
ARMS = {
    DEFAULT: "Default: 6 layers, both losses, ω = 0.5",
    "no_messages": "No message passing",
    "shallow": "2 layers",
    "deep": "12 layers",
    "no_sweeps": "No sweeps",
    "teacher_alone": "The teacher alone",
    "q_learning_alone": "Q-learning alone",
    "random_exploration": "ω = 0",
}


def trained_arms(
    folder: Path, seeds: int, overrides: Sequence[str], arms: Sequence[str] = tuple(ARMS)
) -> dict[tuple[str, int], Path]:
    """The model file of each arm and seed. Runs that are in `folder` are reused, or resumed if they were stopped."""
    models = {}
    for seed in range(seeds):
        for arm in arms:
            run = folder.resolve() / f"{arm}-{seed}"
            models[arm, seed] = run / "model.safetensors"
            if (run / "summary.json").is_file():
                continue
            if (run / "config.yaml").is_file():
                train.main([f"resume={run}"])
            else:
                experiment = [] if arm == DEFAULT else [f"experiment={arm}"]
                train.main([*experiment, f"seed={seed}", f"run_dir={run}", "logger=csv", *overrides])
    return models
