"""Error, time and memory, all measured in one run: `python validation/benchmark.py [PART...]`.

The PyTorch baseline needs the `torch` extra, and is left out without it. igref uses one
core, and PyTorch as many as OMP_NUM_THREADS allows.
"""

import argparse
import importlib.util
import json
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from _harness import flat, model, node, relative_error, truth, write

import igref
from oracle import systems

Row = dict[str, Any]
SYSTEMS = {
    "multipath": systems.multipath(),
    **{f"tanh, η = {eta}": systems.tanh_channel(eta) for eta in (0.5, 1, 2, 3)},
    "tanh, std 0.1": systems.tanh_channel(1, 0.1),
    "cascade": systems.tanh_cascade(),
    "8 mixed tanh": systems.mixed_tanh(),
    "16-QAM": systems.constellation(systems.qam(16), 0.05**0.5),
}


def measure(solve: Callable[[int], Any], system: Any, seeds: range) -> tuple[float, float]:
    """The root-mean-square relative error in per cent, and the mean seconds."""
    true, start = truth(system).gradient, time.perf_counter()
    errors = [relative_error(solve(seed), true) for seed in seeds]
    return 100 * np.sqrt(np.mean(np.square(errors))), (time.perf_counter() - start) / len(seeds)


def engine(system: Any, **options: Any) -> Callable[[int], Any]:
    return lambda seed: (
        igref.information_gradient(*igref.from_model(system), rng=seed, **options).value
    )


def baseline(system: Any, seed: int) -> Any:
    return importlib.import_module("torch_recipe").solve(system, seed)["gradient"]


def recipes(seed: int) -> Iterator[Row]:
    """The default over three seeds; the paper's recipe, which is slow, on one."""
    for name, system in SYSTEMS.items():
        routes = {
            "default": (engine(system), 3),
            "paper, igref": (engine(system, scores=igref.PaperRecipe(), samples=100_000), 1),
        }
        if importlib.util.find_spec("torch"):
            importlib.import_module("torch")  # now, so that loading it is not timed
            routes["paper, PyTorch"] = (partial(baseline, system), 1)
        found = {
            k: measure(solve, system, range(seed, seed + n)) for k, (solve, n) in routes.items()
        }
        row = {"system": name} | {k: f"{e:.2g}%, {s:.1f} s" for k, (e, s) in found.items()}
        if "paper, PyTorch" in found:
            closer, faster = np.divide(found["paper, PyTorch"], found["default"])
            row |= {"times closer": f"{closer:.0f}", "times faster": f"{faster:.1f}"}
        yield row


def budget(seed: int) -> Iterator[Row]:
    """Error against time, with each rung of the ladder forced."""
    for name in ("tanh, std 0.1", "cascade"):
        row = {"system": name}
        for effort in (0.25, 1, 4, 16):
            solve = engine(SYSTEMS[name], max_effort=effort, rtol=1e-12)
            row[f"max_effort {effort}"] = "{:.2g}%, {:.1f} s".format(
                *measure(solve, SYSTEMS[name], range(seed, seed + 2))
            )
        yield row


def chain(length: int) -> Any:
    links = [node(f"V{i + 1}", length**-0.5, **{f"V{i}": "gain"}) for i in range(length)]  # type: ignore[arg-type]
    return model({"gain": 1.0}, node("V0"), *links, a="V0", b=f"V{length}")


def wide(count: int) -> Any:
    hidden = node("H", None, count, "tanh", X="w")
    weights = {"w": np.linspace(0.5, 2, count)[:, None]}
    return model(weights, node("X"), hidden, node("Y", 0.5, H=np.full((1, count), 1 / count)))


def scaling(seed: int) -> Iterator[Row]:
    """Time and peak memory at ten times the size, at effort 1."""
    tanh = systems.tanh_channel()
    for name, sizes, solver in [
        ("samples", (2**19, 10 * 2**19), lambda n: engine(tanh, samples=n, max_effort=1)),
        ("nodes", (100, 1000), lambda n: engine(chain(n), max_effort=1)),
        ("dimensions", (2, 20), lambda n: engine(systems.mixed_tanh(n), max_effort=1)),
        ("parameters", (30, 300), lambda n: engine(wide(n), max_effort=1)),
    ]:
        seconds, peaks = [], []
        for size in sizes:
            start = time.perf_counter()
            solver(size)(seed)
            seconds.append(time.perf_counter() - start)
            tracemalloc.start()  # apart from the timing, which it would slow
            solver(size)(seed)
            peaks.append(tracemalloc.get_traced_memory()[1] / 2**20)
            tracemalloc.stop()
        yield {
            "tenfold": f"{name}, from {sizes[0]}",
            "time": f"× {seconds[1] / seconds[0]:.1f}, to {seconds[1]:.1f} s",
            "peak memory": f"× {peaks[1] / peaks[0]:.1f}, to {peaks[1]:.0f} MiB",
        }


def dimensions(seed: int) -> Iterator[Row]:
    """Where accuracy gives out on mixed tanh channels, and whether the estimate says so."""
    for dim in (16, 32, 64):
        system, start = systems.mixed_tanh(dim), time.perf_counter()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            g = igref.information_gradient(*igref.from_model(system), rng=seed)
        seconds, true = time.perf_counter() - start, flat(truth(system).gradient)
        yield {
            "dimensions": dim,
            "true error": f"{100 * relative_error(g.value, true):.2g}%",
            ".error": f"{100 * np.linalg.norm(flat(g.error)) / np.linalg.norm(true):.2g}%",
            "within 4 errors": f"{np.mean(np.abs(flat(g.value) - true) <= 4 * flat(g.error)):.0%}",
            "warned": "yes" if caught else "no",
            "time": f"{seconds:.0f} s",
        }


PARTS = {part.__name__: part for part in (recipes, budget, scaling, dimensions)}


def main() -> None:
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    options.add_argument("--seed", type=int, default=0)
    options.add_argument("--out", type=Path, default="validation-results", help="a folder")
    args = options.parse_args()
    for name in set(args.parts) - set(PARTS):
        options.error(f"unknown part {name!r}; choose from {', '.join(PARTS)}")
    warnings.simplefilter("ignore", igref.AccuracyWarning)
    for name in args.parts or PARTS:
        print(f"\n{PARTS[name].__doc__}\n")
        rows: list[Row] = []
        for row in PARTS[name](args.seed):
            for line in [row, ["---"] * len(row)] * (not rows) + [row.values()]:
                print("|", " | ".join(map(str, line)), "|", flush=True)
            rows.append(row)
        record = {"format": "igref-benchmark/1", "seed": args.seed, "rows": rows}
        write(args.out / f"benchmark-{name}.json", json.dumps(record, indent=1).encode())


if __name__ == "__main__":
    main()
