"""Are oracle.simulate and oracle.solve_function right within their errors, where that is known?

A "ratio" is the norm of the gap to the exact gradient over the norm of the claimed errors. Its
root mean square is 1 for an honest error.
"""

import time
import warnings
from typing import Any

from harness import main
from harness.checks import Run, flat, relative_error
from harness.models import model, node

import numpy as np
from scipy import stats
from scipy.linalg import norm

import oracle
from oracle import kit, systems

FAMILIES = ["nonlinear-scalar", "constellation", "nonlinear-vector", "nonlinear-corners"]
MORE_FAMILIES = ["linear", "linear-corners", "extreme"]
QUICK_STRIDE = 3  # The quick run takes every third case.
LOOSE_RTOL = 0.03


def gap_and_error(run: Run, system: Any, exact: Any, rtol: float | None) -> tuple[Any, Any]:
    """The gradient's gap and error. The value's gap, in errors, is noted in the run."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # Short of rtol, the error must still hold.
        answer = oracle.simulate(system, run.rng, rtol)
    error = answer.error or {}
    run.numbers.setdefault("value_ratios", []).append(abs(answer.mi - exact.mi) / error["mi"])
    return flat(answer.gradient) - flat(exact.gradient), flat(error["gradient"])


def ratio(run: Run, system: Any, rtol: float) -> float:
    gap, error = gap_and_error(run, system, oracle.solve(system, "exact"), rtol)
    return float(norm(gap) / norm(error))


def kit_cases(run: Run) -> None:
    """Fresh cases and fresh chains at each seed."""
    families = FAMILIES + MORE_FAMILIES if run.full else FAMILIES
    ratios, entries, refused = [], [], 0
    for seed in run.rng.integers(10**6, size=4 if run.full else 1):
        cases = list(kit.cases(families, int(seed)).values())
        for system in cases[:: 1 if run.full else QUICK_STRIDE]:
            exact = oracle.solve(system, "exact")
            if not exact.gradient or norm(flat(exact.gradient)) < 1e-9:
                continue
            try:
                gap, error = gap_and_error(run, system, exact, LOOSE_RTOL)
            except oracle.Unsupported:
                refused += 1
                continue
            ratios.append(norm(gap) / norm(error))
            noisy = error > 1e-5 * norm(error)  # The others are zero by structure.
            entries += list(gap[noisy] / error[noisy])
    rms = np.sqrt(np.mean(np.square(ratios)))
    run.check("kit cases: root mean square ratio", rms, 1.15 if run.full else 1.5)
    run.check("kit cases: largest ratio", max(ratios), 4.5)
    within = {count: np.mean(np.abs(entries) <= count) for count in (1, 2, 3)}
    run.numbers.update(runs=len(ratios), refused=refused, entries=len(entries), within=within)

    ax, grid = run.axes(), np.linspace(-5, 5, 101)
    ax.hist(entries, np.linspace(-5, 5, 21), density=True, label=f"{len(entries)} entries")
    ax.plot(grid, stats.norm.pdf(grid), "k", label="an exact standard error")
    ax.set(xlabel="(sampled − exact) / error", ylabel="density")
    ax.legend()


def linear_32(run: Run) -> None:
    """Wide linear layers, where a short lag biases the gradient by more than its error shows."""
    sizes, rtol, count = ([32, 32, 32], LOOSE_RTOL, 3) if run.full else ([32, 32], 0.04, 1)
    ratios = []
    for seed in run.rng.integers(10**6, size=count):
        system = systems.dense(sizes, 0.4, int(seed))
        for layer in system["nodes"][1:]:
            del layer["activation"]
        ratios.append(ratio(run, system, rtol))
    run.check("linear, 32 dimensions: largest ratio", max(ratios), 1.15)
    run.numbers.update(linear_32=ratios)


def far_modes(run: Run) -> None:
    """Y = sin(gain X) + noise. The answer must be right, or there must be none."""
    settings = [(3.0, 0.1), (6.0, 0.1), (10.0, 0.05), (2.0, 0.01), (1.0, 0.003), (3.0, 0.003)]
    ratios, refused = [], []
    for gain, std in settings if run.full else [(3.0, 0.3)]:
        output = node("Y", "std", activation="sin", X="gain")
        try:
            ratios.append(ratio(run, model({"gain": gain, "std": std}, node("X"), output), 0.02))
        except oracle.Unsupported:
            refused.append((gain, std))
    run.check("far modes: largest ratio", max(ratios), 4.0)
    run.numbers.update(far_modes=ratios, far_modes_refused=refused)


def rotated_layer(run: Run, dim: int, std: float, limit: float) -> None:
    """The default's real error on a full matrix, W = diag(gains) Q with Q orthogonal.

    Q X is again standard normal, so the channels are independent, and dI/dW = diag(dI/dgains) Q.
    """
    gains, rotation = run.rng.uniform(0.8, 1.8, dim), stats.ortho_group.rvs(dim, 1, run.rng)
    output = node("Y", std, dim, "tanh", X="W")
    parallel = oracle.solve(model({"W": gains}, node("X", dim=dim), output), "exact")
    system = model({"W": gains[:, None] * rotation}, node("X", dim=dim), output)
    exact = (parallel.gradient or {})["W"][:, None] * rotation
    gap, error = gap_and_error(run, system, oracle.Answer(parallel.mi, {"W": exact}), None)
    run.check(f"rotated layer of {dim}: relative error", norm(gap) / norm(exact), limit)
    run.numbers[f"rotated_{dim}"] = {"ratio": norm(gap) / norm(error)}


def dense_layer(run: Run, dim: int, std: float, limit: float) -> None:
    """No exact answer exists, so two runs on default settings are held against each other."""
    system = systems.dense([dim, dim], std, int(run.rng.integers(10**6)))
    start = time.process_time()
    one, other = (oracle.simulate(system, run.rng) for _ in range(2))
    seconds = (time.process_time() - start) / 2
    scatter = relative_error(one.gradient, other.gradient) / np.sqrt(2)
    claimed = norm(flat((one.error or {})["gradient"])) / norm(flat(one.gradient))
    run.check(f"dense layer of {dim}: scatter of two runs", scatter, limit)
    run.numbers[f"dense_{dim}"] = {"scatter": scatter, "claimed": claimed, "seconds": seconds}


def functions(run: Run) -> None:
    """solve_function on fresh seeds, against the quadrature of the same systems as model files."""

    def channel(p: Any, x: Any) -> Any:
        return np.tanh(p["eta"] * x)

    def cascade(p: Any, x: Any, noise: Any) -> Any:
        return np.tanh(p["b"] * (np.tanh(p["a"] * x) + 0.3 * noise))

    def points(p: Any, x: Any) -> Any:
        return p["points"][x[:, 0]]

    ratios: list[float] = []
    twins: list[tuple[Any, dict[str, Any], float, Any]] = [
        (channel, {"x": 1}, 0.1, systems.tanh_channel(1.0, 0.1)),
        (cascade, {"x": 1, "noise": 1}, 0.2, systems.tanh_cascade()),
        (points, {"x": np.arange(16)}, 0.4, systems.constellation(systems.qam(16), 0.4)),
    ]
    for f, sources, std, system in twins:
        exact = oracle.solve(system, "exact")
        for _ in range(40 if run.full else 6):
            found = oracle.solve_function(
                f, system["params"], sources, "x", std=std, rng=run.rng, rtol=LOOSE_RTOL
            )
            error = found.error or {}
            gaps = flat([found.mi, *flat(found.gradient)]) - [exact.mi, *flat(exact.gradient)]
            ratios += list(abs(gaps) / [error["mi"], *flat(error["gradient"])])
    run.check("functions: root mean square ratio", np.sqrt(np.mean(np.square(ratios))), 1.2)
    run.check("functions: largest ratio", max(ratios), 5.0)
    run.numbers.update(function_entries=len(ratios))


def validate(run: Run) -> None:
    kit_cases(run)
    linear_32(run)
    far_modes(run)
    if run.full:
        for dim, std, limit in [(8, 0.3, 0.01), (32, 0.4, 0.02)]:
            rotated_layer(run, dim, std, limit)
            dense_layer(run, dim, std, limit)
    of_values = run.numbers["value_ratios"]
    run.check("sampled values: root mean square ratio", np.sqrt(np.mean(np.square(of_values))), 1.5)
    run.check("sampled values: largest ratio", max(of_values), 4.5)
    functions(run)


if __name__ == "__main__":
    main(validate)
