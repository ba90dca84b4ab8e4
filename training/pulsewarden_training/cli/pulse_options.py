"""The flags that `build` and `compare` share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Data = Annotated[Path, Argument(help="A data set with pleth and ECG, or a folder of them.")]
Arterial = Annotated[
    Path | None,
    Option(help="A data set with the same records' arterial lines (abp), for better labels."),
]
Work = Annotated[Path, Option(help="Keeps checkpoints. Run again with it to resume.")]
Seed = Annotated[int, Option(min=0, help="Also decides which subjects are held out.")]
Excerpts = Annotated[int, Option(min=50, help="Training excerpts to draw, of about 70 pulses.")]
PretrainingSteps = Annotated[int, Option(min=1, help="Steps of pre-training.")]
Steps = Annotated[int, Option(min=1, help="Steps of fine-tuning.")]
NegativeWeight = Annotated[
    float, Option(min=0.001, max=1, help="Weight of the negatives in the contrastive loss.")
]
MostRecords = Annotated[int | None, Option(min=3, help="Records of each set to use, for a trial.")]
