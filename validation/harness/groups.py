"""The scripts, by group. To add a script or a group, add it to `GROUPS`."""

import ast
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

FOLDER = Path(__file__).resolve().parents[1]


class Group(NamedTuple):
    purpose: str
    scripts: list[str]


GROUPS = {
    "paper": Group(
        "The paper's three figures, each beside the oracle",
        ["multipath_gradient", "multipath_ascent", "tanh_channel"],
    ),
    "gradients": Group(
        "Gradients of other graphs, the other learners, and the error bars",
        ["cascade", "complex_mimo", "dense_layers", "error_bars", "score_learners"],
    ),
    "values": Group(
        "The information itself, from a graph and from samples alone",
        ["mi_integrals", "black_box"],
    ),
    "optima": Group(
        "Ascents to a known optimum",
        [
            "water_filling",
            "constellation_shaping",
            "probabilistic_shaping",
            "generated_input",
            "rate_distortion",
            "information_bottleneck",
            "power_sharing",
            "local_optima",
        ],
    ),
    "designs": Group(
        "Ascents with no known optimum, whose gains the oracle confirms",
        [
            "fading_constellation",
            "qam_precoder",
            "sensor_placement",
            "joint_shaping",
            "dense_precoder",
        ],
    ),
    "applications": Group(
        "The paper's applications at real size, whose gains the oracle confirms",
        ["semantic_encoder", "bottleneck_curve", "sensor_gains", "digits_encoder"],
    ),
    "regions": Group(
        "Rate regions of two users",
        ["gaussian_mac", "broadcast_region", "nonlinear_mac"],
    ),
    "twins": Group(
        "Digital twins beside maximum likelihood, and a design made on one",
        ["calibration", "twin_loop"],
    ),
    "oracle": Group(
        "The oracle's own sampling and nested sums, and the kit's diagnoses",
        ["posterior_sampling", "port_stages"],
    ),
}

# A script that is in no group must not go unrun.
NOT_SCRIPTS = {"benchmark", "torch_recipe"}
GROUPED = {name for group in GROUPS.values() for name in group.scripts}
if UNGROUPED := {path.stem for path in FOLDER.glob("[!_.]*.py")} - NOT_SCRIPTS - GROUPED:
    GROUPS["other"] = Group("Scripts that are in no group yet", sorted(UNGROUPED))

SCRIPTS = list(dict.fromkeys(name for group in GROUPS.values() for name in group.scripts))


def expand(names: Sequence[str]) -> list[str]:
    """The scripts that these groups and scripts stand for, each once. No name means all."""
    scripts = []
    for name in names or SCRIPTS:
        scripts += GROUPS[name].scripts if name in GROUPS else [name]
    return list(dict.fromkeys(scripts))


def listing() -> str:
    """Each group with its scripts, and the first line of each script's docstring."""
    width = max(map(len, SCRIPTS))
    lines = []
    for title, group in GROUPS.items():
        lines.append(f"{title}: {group.purpose}")
        for name in group.scripts:
            about = ast.get_docstring(ast.parse((FOLDER / f"{name}.py").read_bytes())) or ""
            first_line = about.partition("\n")[0]
            lines.append(f"  {name:{width}}  {first_line}")
        lines.append("")
    return "\n".join(lines)
