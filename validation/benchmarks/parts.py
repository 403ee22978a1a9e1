"""Error, time and memory, all measured in one run: `python validation/benchmark.py [PART...]`.

Time is in *runs*: one run is the paper's recipe in PyTorch on the tanh channel, on one thread,
timed here. That needs the `torch` extra; without it, times are in seconds.
"""

import argparse
import importlib.util
import inspect
import json
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

from harness.checks import flat, relative_error
from harness.models import model, node, truth
from harness.reports import write

import numpy as np

import igref
import oracle
from oracle import systems

from calibration import scalar
from problems.applications import APPLICATIONS
from problems.encoders import ENCODERS, RATES
from problems.gradients import LARGE, SMALL, Case, mixed
from problems.standard import STANDARD

Row = dict[str, Any]
TANH = systems.tanh_channel()


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return work(), time.process_time() - start


def recipe(system: Any, seed: int) -> tuple[float, float]:
    """The relative error and the seconds of the paper's recipe in PyTorch."""
    importlib.import_module("torch").set_num_threads(1)
    solve = importlib.import_module("torch_recipe").solve
    answer, seconds = timed(lambda: solve(system, seed))
    return relative_error(answer["gradient"], truth(system).gradient), seconds


@cache
def one_run() -> float | None:
    if not importlib.util.find_spec("torch"):
        return None
    seconds = recipe(TANH, 0)[1]
    print(f"One run is {seconds:.1f} s.\n")
    return seconds


@dataclass(frozen=True)
class Duration:
    seconds: float

    def __str__(self) -> str:
        unit = one_run()
        return f"{self.seconds / unit:.2g} runs" if unit else f"{self.seconds:.2g} s"


def judge(case: Case, seeds: range) -> Row:
    """The default gradient. The truth's own error is taken out of its error, in squares."""
    squares, idle, within, seconds = [], [], [], []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for seed in seeds:
            g, spent = timed(partial(igref.information_gradient, *case.system, rng=seed))
            gap, error = flat(g.value) - case.true, flat(g.error)
            squares.append(case.off(g) ** 2)
            idle.append(np.linalg.norm(error) / np.sqrt(squares[-1] + np.finfo(float).tiny))
            within.append(np.abs(gap) <= 4 * np.hypot(error, case.true_error))
            seconds.append(spent)
    exact = np.sqrt(np.mean(squares)) < 1e-12 * np.linalg.norm(case.true)
    return {
        "error": f"{100 * np.sqrt(np.mean(squares)) / np.linalg.norm(case.true):.2g}%",
        "time": Duration(float(np.mean(seconds))),
        "within 4 errors": f"{np.mean(within):.1%}",
        "`.error` / error": "rounding" if exact else f"{np.median(idle):.2g}",
        "warnings": len(caught),
    }


def small(seed: int) -> Iterator[Row]:
    """Small graphs on default settings: the rms error over 20 seeds."""
    for name, make in SMALL.items():
        yield {"system": name, **judge(make(seed), range(seed, seed + 20))}


def peak_memory(work: Callable[[], Any]) -> tuple[Any, float]:
    """In MiB. Measured apart from any timing, which it would slow."""
    tracemalloc.start()
    found, peak = work(), tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    return found, peak


def standard(seed: int) -> Iterator[Row]:
    """The field's standard systems, beside nested Monte Carlo's error scaled to the same time."""
    for name, make in STANDARD.items():
        found = make(np.random.default_rng(seed))
        answer, theirs = timed(partial(found.truth, rng=seed, rtol=0.005))
        true, true_error = flat(answer.gradient), flat((answer.error or {})["gradient"])
        gradient = partial(igref.information_gradient, *found.system, rng=seed)
        (g, ours), percent = timed(gradient), np.linalg.norm(true) / 100
        gap, error = flat(g.value) - true, flat(g.error)
        mi, seconds = timed(partial(igref.mutual_information, *found.system, rng=seed))
        nested = np.linalg.norm(true_error) / percent
        yield {
            "system": name,
            "gap to the truth": f"{np.linalg.norm(gap) / percent:.2f}% ± {nested:.2f}%",
            "`.error`": f"{np.linalg.norm(error) / percent:.2f}%",
            "time": Duration(ours),
            "nested, at equal time": f"{nested * np.sqrt(theirs / ours):.2g}%",
            "within 4 errors": f"{np.mean(np.abs(gap) <= 4 * np.hypot(error, true_error)):.0%}",
            "peak memory": f"{peak_memory(gradient)[1]:.0f} MiB",
            "the value's gap": f"{mi.value - answer.mi:.4f} ± {(answer.error or {})['mi']:.4f}",
            "its time": Duration(seconds),
        }


def applications(seed: int) -> Iterator[Row]:
    """The paper's applications, beside a network and beside nested Monte Carlo at equal time.

    The oracle's error is mostly the largest here, so the gap to a second seed is given too.
    """
    for name, make in APPLICATIONS.items():
        found = make(np.random.default_rng(seed))
        answer, theirs = timed(partial(found.truth, rng=seed))
        true, true_error = flat(answer.gradient), flat((answer.error or {})["gradient"])
        gradient = partial(igref.information_gradient, *found.system)
        (g, ours), percent = timed(partial(gradient, rng=seed)), np.linalg.norm(true) / 100
        again, peak = peak_memory(partial(gradient, rng=seed + 1))
        network, training = timed(partial(gradient, scores=igref.DSM(), max_effort=1, rng=seed))
        mi, seconds = timed(partial(igref.mutual_information, *found.system, rng=seed))
        gap, error = flat(g.value) - true, flat(g.error)
        nested = np.linalg.norm(true_error) / percent
        yield {
            "system": name,
            "nats": f"{answer.mi:.2f}",
            "gap to the truth": f"{np.linalg.norm(gap) / percent:.2f}% ± {nested:.2f}%",
            "between seeds, over √2": f"{relative_error(g.value, again.value) / 2**0.5:.2%}",
            "`.error`": f"{np.linalg.norm(error) / percent:.2f}%",
            "time": Duration(ours),
            "within 4 errors": f"{np.mean(np.abs(gap) <= 4 * np.hypot(error, true_error)):.1%}",
            "peak memory": f"{peak:.0f} MiB",
            "network": f"{relative_error(network.value, g.value):.1%}, {Duration(training)}",
            "nested, at equal time": f"{nested * np.sqrt(theirs / ours):.2g}%",
            "the value's gap": f"{mi.value - answer.mi:.4f} ± {(answer.error or {})['mi']:.4f}",
            "its time": Duration(seconds),
        }


def encoders(seed: int) -> Iterator[Row]:
    """`maximize` beside a decoder loop in PyTorch, at the best of that loop's learning rates."""
    for name, make in ENCODERS.items() if one_run() else ():
        encoder = make(np.random.default_rng(seed))
        loops = [timed(partial(encoder.trained_with_a_decoder, rate, seed)) for rate in RATES]
        best, ours = timed(partial(encoder.maximized, seed))
        *rivals, reached = (encoder.value(params) for params, _ in [*loops, (best.params, ours)])
        fastest = min(seconds for _, seconds in loops)
        yield {
            "encoder": name,
            "the loop's nats": f"{max(rivals):.3f}",
            "`maximize`'s": f"{reached:.3f}",
            "its time over the loop's": f"{ours / fastest:.2f}",
            "time": Duration(ours),
        }


def large(seed: int) -> Iterator[Row]:
    """Mixed channels, which are separable, and dense layers: one random graph each, two seeds."""
    for name, make in LARGE.items():
        case = make(seed)
        row = judge(case, range(seed, seed + 1))
        again, peak = peak_memory(partial(judge, case, range(seed + 1, seed + 2)))
        row["error"] += f", {again['error']}"
        yield {"system": name, **row, "peak memory": f"{peak:.0f} MiB"}


def values(seed: int) -> Iterator[Row]:
    """The value of dense layers, in nats, against the oracle's bracket by annealing."""
    for size, std in (4, 0.3), (8, 0.3), (16, 0.4):
        layers = systems.dense([size, size], std, seed)
        answer = oracle.simulate(layers, seed)
        mi, seconds = timed(partial(igref.mutual_information, *igref.from_model(layers), rng=seed))
        yield {
            "system": f"dense {size} × {size}, {std}",
            "oracle": f"{answer.mi:.3f} ± {(answer.error or {})['mi']:.3f}",
            "engine": f"{mi.value:.3f} ± {mi.error:.3f}",
            "time": Duration(seconds),
        }


def recipes(seed: int) -> Iterator[Row]:
    """`DSM()` over five seeds, beside the paper's recipe in PyTorch on one."""
    named = {
        "multipath": systems.multipath(),
        **{f"tanh, η = {eta}": systems.tanh_channel(eta) for eta in (0.5, 1, 3)},
        "tanh cascade": systems.tanh_cascade(),
    }
    for name, system in named.items() if one_run() else ():
        networks = engine(system, scores=igref.DSM())
        found = [timed(partial(networks, each)) for each in range(seed, seed + 5)]
        error = np.sqrt(np.mean([relative_error(g, truth(system).gradient) ** 2 for g, _ in found]))
        their_error, their_seconds = recipe(system, seed)
        yield {
            "system": name,
            "the recipe's error": f"{100 * their_error:.2g}%",
            "`DSM()`'s error": f"{100 * error:.2g}%",
            "times closer": f"{their_error / error:.2g}",
            "times faster": f"{their_seconds / np.mean([seconds for _, seconds in found]):.0f}",
        }


def engine(system: Any, **options: Any) -> Callable[[int], Any]:
    return lambda seed: (
        igref.information_gradient(*igref.from_model(system), rng=seed, **options).value
    )


def uses(seed: int) -> Iterator[Row]:
    """What stands on the gradient, over three seeds. This part runs on any release."""
    cascade, (dag, params, objective) = systems.tanh_cascade(), igref.from_model(TANH)

    def ascent(seed: int) -> tuple[float, float]:
        std, start = 0.05**0.5, np.random.default_rng(seed).standard_normal((16, 2))
        system = igref.from_model(systems.constellation(start, std))
        best, seconds = timed(lambda: igref.maximize(*system, constraint=igref.Ball(16), rng=seed))
        return 3.2352 * np.log(2) - oracle.constellation_mi(
            best.params["points"], std
        ).value, seconds

    def value(seed: int) -> tuple[float, float]:
        mi, seconds = timed(lambda: igref.mutual_information(*igref.from_model(cascade), rng=seed))
        return mi.value - truth(cascade).mi, seconds

    def path(seed: int) -> tuple[float, float]:
        mi, seconds = timed(
            lambda: igref.path_integral(dag, {"eta": 0}, params, objective, rng=seed)
        )
        return mi.value - truth(TANH).mi, seconds

    def twin(seed: int) -> tuple[float, float]:
        dag, start, y, bounds, _, best = scalar(np.random.default_rng(seed))
        fit, seconds = timed(lambda: igref.calibrate(dag, start, y, bounds=bounds, rng=seed))
        shares = (flat(fit.params) - flat(best().params)) / np.ptp(list(bounds.values()), axis=1)
        return np.sqrt(np.mean(shares**2)), seconds

    for name, unit, work in [
        ("`maximize`: 16 points at 10 dB", "nats short", ascent),
        ("`mutual_information`: tanh cascade", "nats", value),
        ("`path_integral`: tanh channel", "nats", path),
        ("`calibrate`: three parameters", "widths from the likelihood's", twin),
    ]:
        errors, seconds = np.transpose([work(each) for each in range(seed, seed + 3)])
        error = f"{np.sqrt(np.mean(errors**2)):.1e} {unit}"
        yield {"problem": name, "rms error": error, "time": Duration(seconds.mean())}


def ablation(suite: str) -> Callable[[int], Iterator[Row]]:
    def part(seed: int) -> Iterator[Row]:
        """Each refinement off, on its suite: the distance from the truth ± the claimed error."""
        return importlib.import_module("ablation.rule").ablation(suite, seed)  # igref's insides

    part.__name__ = f"ablate-{suite}"
    return part


def chain(length: int) -> Any:
    links = [node(f"V{i + 1}", length**-0.5, **{f"V{i}": "gain"}) for i in range(length)]  # type: ignore[arg-type]
    return model({"gain": 1.0}, node("V0"), *links, a="V0", b=f"V{length}")


def wide(count: int) -> Any:
    hidden = node("H", None, count, "tanh", X="w")
    weights = {"w": np.linspace(0.5, 2, count)[:, None]}
    return model(weights, node("X"), hidden, node("Y", 0.5, H=np.full((1, count), 1 / count)))


def scaling(seed: int) -> Iterator[Row]:
    """Time and peak memory at ten times the size, at effort 1."""
    for name, sizes, solver in [
        ("samples", (2**19, 10 * 2**19), lambda n: engine(TANH, samples=n, max_effort=1)),
        ("nodes", (100, 1000), lambda n: engine(chain(n), max_effort=1)),
        ("dimensions", (2, 20), lambda n: engine(systems.mixed_tanh(n), max_effort=1)),
        ("parameters", (30, 300), lambda n: engine(wide(n), max_effort=1)),
    ]:
        seconds, peaks = [], []
        for size in sizes:
            seconds.append(timed(partial(solver(size), seed))[1])
            peaks.append(peak_memory(partial(solver(size), seed))[1])
        yield {
            "tenfold": f"{name}, from {sizes[0]}",
            "time": f"× {seconds[1] / seconds[0]:.1f}, to {Duration(seconds[1])}",
            "peak memory": f"× {peaks[1] / peaks[0]:.1f}, to {peaks[1]:.0f} MiB",
        }


def budget(seed: int) -> Iterator[Row]:
    """The error and the time at each forced effort, over two seeds."""
    for name in ("tanh, noise std 0.1", "tanh cascade"):
        case, row = SMALL[name](seed), {"system": name}
        for effort in (0.25, 1, 4, 16):
            solve = partial(igref.information_gradient, *case.system, max_effort=effort, rtol=1e-12)
            found = [timed(partial(solve, rng=each)) for each in (seed, seed + 1)]
            error = np.sqrt(np.mean([relative_error(g.value, case.true) ** 2 for g, _ in found]))
            duration = Duration(float(np.mean([seconds for _, seconds in found])))
            row[f"max_effort {effort}"] = f"{100 * error:.2g}%, {duration}"
        yield row


def dimensions(seed: int) -> Iterator[Row]:
    """Mixed tanh channels of growing size, on one seed."""
    for dim in (16, 32, 64):
        yield {"dimensions": dim, **judge(mixed(dim, seed), range(seed, seed + 1))}


def every_ablation(seed: int) -> Iterator[Row]:
    """Each refinement off, on all four suites."""
    for part in ABLATIONS:
        yield from part(seed)


ABLATIONS = [ablation(suite) for suite in ("gradients", "design", "twins", "tables")]
MEASURES = small, standard, applications, encoders, large, values, recipes, uses, scaling
BY_DEFAULT = {part.__name__: part for part in (*MEASURES, *ABLATIONS)}
PARTS = {**BY_DEFAULT, "ablation": every_ablation, "budget": budget, "dimensions": dimensions}


def print_cells(cells: Any) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main() -> None:
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    options.add_argument("--seed", type=int, default=0)
    options.add_argument("--out", type=Path, default="validation-results", help="a folder")
    args = options.parse_args()
    for name in set(args.parts) - set(PARTS):
        options.error(f"unknown part {name!r}; choose from {', '.join(PARTS)}")
    warnings.simplefilter("ignore", igref.AccuracyWarning)
    warnings.filterwarnings("ignore", "the sums stopped short")  # the table shows their error
    for name in args.parts or BY_DEFAULT:
        print(f"\n{inspect.getdoc(PARTS[name])}\n")
        rows: list[Row] = []
        for row in PARTS[name](args.seed):
            if not rows:
                print_cells(row)
                print_cells(["---"] * len(row))
            print_cells(row.values())
            rows.append(row)
        record = {"format": "igref-benchmark/1", "seed": args.seed, "rows": rows}
        write(
            args.out / f"benchmark-{name}.json", json.dumps(record, indent=1, default=str).encode()
        )
