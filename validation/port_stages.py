"""Does the kit lay a port's fault at the right stage, and leave a right port alone?

The port here draws with NumPy, takes the oracle's scores, and differentiates with autograd. Each
fault is planted alone, at a random size, on fresh cases. It counts if it moves the gradient by 15%.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from harness import main
from harness.checks import Run, flat

import autograd.numpy as anp
import numpy as np
from autograd import grad
from autograd.tracer import getval
from scipy.linalg import norm

import oracle
from oracle import kit

KINDS = {
    "linear": ["linear", "linear-corners"],
    "nonlinear": [
        "nonlinear-scalar",
        "constellation",
        "nonlinear-vector",
        "nonlinear-corners",
        "nonlinear-internal",
    ],
}
STAGES = ("values", "scores", "vjp")
ROWS, DRAWS = 2000, 10_000  # The rows are the first of the draws.
RIGHT_DRAWS = (ROWS, 2 * ROWS, DRAWS)  # On so few, a right port often misses rtol.
MOVED = 0.15
QUICK_STRIDE = {"linear": 6, "nonlinear": 10}  # The quick run takes only some of the cases.
ACTIVATIONS = {
    "identity": lambda x: x,
    "tanh": anp.tanh,
    "sigmoid": lambda x: (1 + anp.tanh(x / 2)) / 2,
    "softplus": lambda x: anp.logaddexp(0.0, x),
    "relu": lambda x: anp.maximum(0.0, x),
    "sin": anp.sin,
}

Model = dict[str, Any]


def forward(model: Model, params: Any, draws: Any, detach: bool = False) -> dict[str, Any]:
    def array(field: Any) -> Any:
        return params[field] if isinstance(field, str) else np.array(field)

    values: dict[str, Any] = {}
    for node in model["nodes"]:
        z = draws[node["name"]]
        if "points" in node:
            values[node["name"]] = array(node["points"])[z]
            continue
        total = array(node.get("bias", 0.0)) + 0 * z
        for parent, field in node.get("inputs", {}).items():
            weight, x = array(field), getval(values[parent]) if detach else values[parent]
            total = total + (x @ weight.T if anp.ndim(weight) == 2 else x * weight)
        law = node.get("noise", {"std": 0.0})
        noise = z @ np.linalg.cholesky(law["cov"]).T if "cov" in law else z * array(law["std"])
        values[node["name"]] = ACTIVATIONS[node.get("activation", "identity")](total) + noise
    return values


@dataclass(frozen=True)
class Port:
    """A port's stages on one set of draws. A fault replaces one of them."""

    model: Model
    draws: dict[str, Any]
    values: dict[str, Any]
    scores: list[dict[str, Any]]

    def answer(self, count: int = DRAWS, factor: float = 1.0, detach: bool = False) -> Any:
        def surrogate(params: Any) -> Any:
            draws = {name: z[:count] for name, z in self.draws.items()}
            values, total = (
                forward(self.model, params, draws, detach),
                0 * sum(map(anp.sum, params.values())),
            )
            for each in self.scores:
                y = anp.concatenate([values[name] for name in each["of"]], axis=1)
                total = total + each["sign"] * anp.sum(y * each["value"][:count])
            return factor * total / count

        return {
            "gradient": grad(surrogate)(parameters(self.model)),
            "values": {name: value[:ROWS] for name, value in self.values.items()},
            "scores": [each | {"value": each["value"][:ROWS]} for each in self.scores],
        }


def parameters(model: Model) -> dict[str, Any]:
    return {name: np.array(value, float) for name, value in model["params"].items()}


def run_port(model: Model, seed: int) -> Port:
    """The stages of a port whose scores are the true ones of the model that it draws from."""
    rng, params = np.random.default_rng(seed), parameters(model)
    draws: dict[str, Any] = {}
    for node in model["nodes"]:
        if "points" in node:
            points = params[node["points"]] if isinstance(node["points"], str) else node["points"]
            draws[node["name"]] = rng.choice(len(points), DRAWS, p=node.get("probs"))
        else:
            draws[node["name"]] = rng.standard_normal((DRAWS, node["dim"]))
    values = forward(model, params, draws)
    a, b, c = (model["query"].get(key, []) for key in ("a", "b", "given"))
    terms = [(1, b, a + c), (-1, b, c)]
    moving = {n["name"] for n in model["nodes"] if "inputs" in n or tuned_std(n)}
    if moving.intersection(a):
        terms += [(1, a, b + c), (-1, a, c)]
    if moving.intersection(c):
        terms += [(1, c, a + b), (-1, c, a), (-1, c, b), (1, c, [])]

    def stack(names: list[str]) -> Any:
        return np.hstack([np.empty((DRAWS, 0)), *(values[name] for name in names)])

    scores = []
    for sign, of, given in terms:
        value = oracle.score(model, of, given)(stack(of), stack(given))
        scores.append({"of": of, "given": given, "sign": sign, "value": value})
    return Port(model, draws, values, scores)


def tuned_std(node: dict[str, Any]) -> bool:
    return isinstance(node.get("noise", {}).get("std"), str)


def wrong_factor(rng: np.random.Generator) -> float:
    """A factor that is 15% to 60% above or below one."""
    return float(1 + rng.choice([-1, 1]) * rng.uniform(MOVED, 0.6))


def misread_models(model: Model, rng: np.random.Generator) -> Iterator[tuple[str, Model]]:
    """The model with one node misread, for each way in which some node can be."""

    def with_std(change: Callable[[Any], Any]) -> Callable[[Any], Any]:
        return lambda node: {"noise": {"std": change(np.array(node["noise"]["std"], float))}}

    def transposed(node: Any) -> Any:
        factor = np.linalg.cholesky(node["noise"]["cov"])
        return {"noise": {"cov": factor.T @ factor}}

    def has_std(node: Any) -> bool:
        return "std" in node.get("noise", {}) and not tuned_std(node)

    def other_probs(node: Any) -> Any:
        points = model["params"][node["points"]] if isinstance(node["points"], str) else None
        return {"probs": rng.dirichlet(np.full(len(points or node["points"]), 3.0))}

    faults: dict[str, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
        "noise scale": (has_std, with_std(lambda std: std * wrong_factor(rng))),
        "variance for std": (has_std, with_std(np.square)),
        "z @ L": (lambda node: "cov" in node.get("noise", {}), transposed),
        "symbol probabilities": (lambda node: "points" in node, other_probs),
        "no activation": (lambda node: "activation" in node, lambda _: {"activation": "identity"}),
    }
    for name, (applies, change) in faults.items():
        if places := [at for at, node in enumerate(model["nodes"]) if applies(node)]:
            nodes, at = list(model["nodes"]), rng.choice(places)
            nodes[at] = nodes[at] | change(nodes[at])
            yield name, model | {"nodes": nodes}


def faulty_answers(port: Port, seed: int, rng: Any) -> Iterator[tuple[str, str, Any]]:
    """The stage, the name and the answer of each fault."""
    for name, misread in misread_models(port.model, rng):
        with suppress(oracle.Unsupported):  # Too little noise for a grid.
            yield "values", name, run_port(misread, seed).answer()

    def with_score(change: Callable[[Any], Any]) -> Port:
        scores, at = list(port.scores), rng.integers(len(port.scores))
        scores[at] = scores[at] | {"value": change(scores[at]["value"])}
        return replace(port, scores=scores)

    yield "scores", "sign", with_score(np.negative).answer()
    yield "scores", "scale", with_score(lambda s: s * wrong_factor(rng)).answer()
    yield "scores", "clipped", with_score(lambda s: s.std(0) * np.tanh(s / s.std(0))).answer()
    yield "scores", "one left out", replace(port, scores=port.scores[1:]).answer()
    yield "vjp", "factor", port.answer(factor=wrong_factor(rng))
    yield "vjp", "sum for mean", port.answer(factor=DRAWS)
    yield "vjp", "detached parents", port.answer(detach=True)
    unused = replace(port, scores=port.scores[:-1]).answer()
    yield "vjp", "a score unused", port.answer() | {"gradient": unused["gradient"]}


def trials(run: Run, kind: str) -> Iterator[tuple[str | None, str, Any, float]]:
    """For each answer: the faulty stage or None, the fault's name, the verdict and its seconds."""
    seed, stride = int(run.rng.integers(10**6)), 1 if run.full else QUICK_STRIDE[kind]
    for model in list(kit.cases(KINDS[kind], seed).values())[seed % stride :: stride]:
        if not model.get("params"):
            continue
        draws = int(run.rng.integers(2**31))
        port, truth = run_port(model, draws), norm(flat(oracle.solve(model).gradient or {}))
        right = flat(port.answer()["gradient"])
        answers: list[Any] = [(None, f"{n} draws", port.answer(n)) for n in RIGHT_DRAWS]
        for stage, name, answer in faulty_answers(port, draws, run.rng):
            if norm(flat(answer["gradient"]) - right) >= MOVED * truth > 1e-9:
                answers.append((stage, name, answer))
        for stage, name, answer in answers:
            start = time.process_time()
            verdict = kit.judge(model, answer)
            yield stage, name, verdict, time.process_time() - start


def validate(run: Run) -> None:
    found: dict[str, list[bool]] = defaultdict(list)  # Whether each verdict had the right stage.
    slowest, right_failures = 0.0, 0
    for kind in KINDS:
        for stage, name, verdict, seconds in trials(run, kind):
            for key in (
                f"{stage or 'right'}",
                f"{stage or 'right'}, {kind}",
                f"{stage or 'right'}: {name}",
            ):
                found[key].append(verdict.stage == stage)
            slowest, right_failures = (
                max(slowest, seconds),
                right_failures + (not stage and not verdict),
            )
    counts = {key: [sum(each), len(each)] for key, each in sorted(found.items())}
    run.numbers.update(counts=counts, slowest_seconds=slowest, right_failures=right_failures)
    groups = [f"{stage}, {kind}" for stage in STAGES for kind in KINDS] if run.full else STAGES
    for key in groups:
        run.check(f"{key}: fraction of faults not laid there", 1 - np.mean(found[key]), 0.1)
    # The quick run has too few ports to resolve 1 in 100: one case's three may be blamed.
    limit = 0.01 if run.full else len(RIGHT_DRAWS) / len(found["right"]) + 1e-9
    run.check("right ports: fraction blamed", 1 - np.mean(found["right"]), limit)

    ax, faults = run.axes(), [key for key in counts if ":" in key]
    ax.barh(faults, [np.mean(found[key]) for key in faults])
    ax.set(xlabel="fraction of verdicts with the right stage")


if __name__ == "__main__":
    main(validate)
