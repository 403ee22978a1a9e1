"""The paper's recipe in PyTorch, standalone: `python torch_recipe.py MODEL.json` prints an answer.

It follows the numerical experiments of T. Wadayama, "Information Gradient for Directed Acyclic
Graphs": two MLPs of 3 x 128 SiLU units, denoising score matching at one noise level, scalar Stein
calibration of both scores, and a Monte Carlo VJP. It uses nothing from igref or the oracle. The
nodes must be listed parents first, as they are in the conformance cases.
"""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch

DSM_VARIANCE, STEPS, BATCH, LEARNING_RATE = 0.05, 500, 4096, 1e-3
SAMPLES, CHUNK = 100_000, 8192
ROWS = 2000  # The draws that the answer shows, so that the kit can tell which stage is wrong.

ACTIVATIONS = {
    "identity": lambda x: x,
    "tanh": torch.tanh,
    "sigmoid": torch.sigmoid,
    "softplus": torch.nn.functional.softplus,
    "relu": torch.relu,
    "sin": torch.sin,
}

Tensors = dict[str, torch.Tensor]
Sampler = Callable[[int, Tensors], Tensors]


def sample(nodes: list[dict[str, Any]], params: Tensors, n: int, fixed: Tensors) -> Tensors:
    """Every node's n draws, differentiable in the parameters. The `fixed` roots are kept."""

    def tensor(field: Any) -> torch.Tensor:
        return params[field] if isinstance(field, str) else torch.tensor(field).float()

    values = dict(fixed)
    for node in (node for node in nodes if node["name"] not in fixed):
        if "points" in node:
            points = tensor(node["points"])
            probs = tensor(node.get("probs", [1] * len(points)))
            values[node["name"]] = points[torch.multinomial(probs, n, replacement=True)]
            continue
        total = torch.zeros(n, node["dim"]) + tensor(node.get("bias", 0))
        for parent, field in node.get("inputs", {}).items():
            weight, x = tensor(field), values[parent]
            total = total + (x @ weight.T if weight.ndim == 2 else x * weight)
        law, draws = node.get("noise", {"std": 0}), torch.randn(n, node["dim"])
        if "cov" in law:
            noise = draws @ torch.linalg.cholesky(tensor(law["cov"])).T
        else:
            noise = draws * tensor(law["std"])
        values[node["name"]] = ACTIVATIONS[node.get("activation", "identity")](total) + noise
    return values


def stack(values: Tensors, names: list[str]) -> torch.Tensor:
    return torch.cat([values[name] for name in names], dim=1)


def learn_score(draw: Sampler, b: list[str], given: list[str]) -> Callable[[Tensors], torch.Tensor]:
    """The score s(b | given), by denoising score matching and then Stein calibration."""
    with torch.no_grad():
        data = draw(SAMPLES, {})
        y = stack(data, b)
        # Another b for the same inputs has the mean E[b | given], and is independent of this one.
        centre = stack(draw(SAMPLES, {name: data[name] for name in given}), b) if given else 0.0
    dim, width = y.shape[1], stack(data, b + given).shape[1]
    layers = []
    for inputs in (width, 128, 128):
        layers += [torch.nn.Linear(inputs, 128), torch.nn.SiLU()]
    network = torch.nn.Sequential(*layers, torch.nn.Linear(128, dim))
    optimiser = torch.optim.AdamW(network.parameters(), lr=LEARNING_RATE)
    for _ in range(STEPS):
        with torch.no_grad():
            batch = stack(draw(BATCH, {}), b + given)
        noise = DSM_VARIANCE**0.5 * torch.randn(BATCH, dim)
        batch[:, :dim] += noise
        loss = (network(batch) + noise / DSM_VARIANCE).square().sum(dim=1).mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    with torch.no_grad():  # Stein's identity: E[(b - E[b | given]) . score] = -dim.
        scale = -dim / ((y - centre) * network(stack(data, b + given))).sum(dim=1).mean()
    return lambda values: scale * network(stack(values, b + given))


def solve(model: dict[str, Any], seed: int = 0) -> dict[str, Any]:
    """The gradient E[(db / d params)' (s(b | a, given) - s(b | given))], and some of its rows."""
    a, b, given = model["query"]["a"], model["query"]["b"], model["query"].get("given", [])
    for node in model["nodes"]:
        if node["name"] in a + given and node.get("inputs"):
            return {"unsupported": f"the paper's formula is for inputs; {node['name']} is internal"}
    params = {
        name: torch.tensor(value).float().requires_grad_()
        for name, value in model.get("params", {}).items()
    }

    def draw(n: int, fixed: Tensors) -> Tensors:
        return sample(model["nodes"], params, n, fixed)

    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        conditional, marginal = learn_score(draw, b, a + given), learn_score(draw, b, given)
        for start in range(0, SAMPLES, CHUNK):
            values = draw(min(CHUNK, SAMPLES - start), {})
            with torch.no_grad():
                plus, minus = conditional(values), marginal(values)
            surrogate = (stack(values, b) * (plus - minus)).sum() / SAMPLES
            if surrogate.requires_grad:
                surrogate.backward()
            if start == 0:
                rows = {name: value[:ROWS].tolist() for name, value in values.items()}
                scores = [
                    {"of": b, "given": a + given, "sign": 1, "value": plus[:ROWS].tolist()},
                    {"of": b, "given": given, "sign": -1, "value": minus[:ROWS].tolist()},
                ]
    gradient = {name: 0 * p if p.grad is None else p.grad for name, p in params.items()}
    lists = {name: value.tolist() for name, value in gradient.items()}
    return {"gradient": lists, "values": rows, "scores": scores}


if __name__ == "__main__":
    print(json.dumps(solve(json.loads(Path(sys.argv[1]).read_bytes()))))
