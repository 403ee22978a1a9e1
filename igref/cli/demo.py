"""The paper's two systems, estimated beside the truth."""

import io
import os
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..common.display import table


class Sweep(NamedTuple):
    """One entry of a gradient along one parameter."""

    title: str
    name: str
    rows: np.ndarray  # columns: the parameter, the estimate, its error, the truth
    curve: np.ndarray  # columns: the parameter, the truth


def report(sweeps: list[Sweep]) -> str:
    rows = [
        [sweep.title, f"{sweep.name} = {at:g}", f"{value: .6f}", f"{error:.0e}", f"{truth: .6f}"]
        for sweep in sweeps
        for at, value, error, truth in sweep.rows
    ]
    return table(["system", "gradient in", " learned", "error", " truth"], rows)


def save_figure(sweeps: list[Sweep], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 3.4), layout="constrained")
    for ax, sweep in zip(figure.subplots(1, len(sweeps)), sweeps, strict=True):
        ax.plot(*sweep.curve.T, color="black", label="truth")
        ax.errorbar(*sweep.rows.T[:3], fmt="o", capsize=3, label="learned scores ± error")
        ax.set(title=sweep.title, xlabel=sweep.name, ylabel=f"∂I/∂{sweep.name} (nats per unit)")
    figure.axes[0].legend()
    figure.savefig(png := io.BytesIO(), format="png", dpi=110)
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:  # whole or not at all
        (draft := Path(folder, "draft")).write_bytes(png.getvalue())
        os.replace(draft, path)
