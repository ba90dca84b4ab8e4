"""`pulsewarden-train compare`: compares ways to pre-train the pulse model."""

from pathlib import Path

from pulsewarden_training.cli import pulse_options as options
from pulsewarden_training.pulses.comparison import compare
from pulsewarden_training.pulses.workspace import Recipe, Workspace


def command(
    data: options.Data,
    work: options.Work = Path("runs/compare"),
    seed: options.Seed = 0,
    excerpts: options.Excerpts = 15_000,
    pretraining_steps: options.PretrainingSteps = 2_000,
    steps: options.Steps = 1_200,
    negative_weight: options.NegativeWeight = 0.5,
    most_records: options.MostRecords = None,
) -> None:
    """Compare three kinds of pre-training with none, at 2.5, 5, 10 and 100% of the labels."""
    recipe = Recipe(seed, excerpts, pretraining_steps, steps, negative_weight, most_records)
    results = compare(Workspace(data, work, recipe))
    print("| Pre-training | Gated | Labels | AUROC | F1 |\n|---|---|---|---|---|")
    for method, gated, share, figures in results:
        cells = method, "yes" if gated else "no", f"{share:.1%}", figures["auroc"], figures["f1"]
        print("|", " | ".join(map(str, cells)), "|", flush=True)
