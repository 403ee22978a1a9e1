"""The advice for noisy ports. Run this file as a program for the table in docs/checking.md."""

from functools import partial

import numpy as np
from test_kit_verdicts import FAULTS, estimator, triples_shared_parameters

from oracle import kit

FAMILIES = ["linear", "linear-corners"]
DRAWS = 5000
ADVISED = {"rtol": 0.1, "min_pass": 0.9}
SETTINGS = [(0.05, 1), (0.05, 0.7), (0.1, 1), (0.1, 0.95), (0.1, 0.9), (0.3, 0.9)]


def on_few_draws(port, seed):
    rng = np.random.default_rng(seed)

    def second_moments(width):
        sample = rng.normal(size=(DRAWS, width))
        return sample.T @ sample / DRAWS

    return partial(port, noise=second_moments)


def test_a_right_port_needs_the_advised_setting_and_passes_it():
    assert not kit.check(on_few_draws(estimator, 0), FAMILIES)
    assert kit.check(on_few_draws(estimator, 0), FAMILIES, **ADVISED)


def test_the_faintest_slip_still_fails_it():
    assert not kit.check(on_few_draws(FAULTS["dsm-blur"], 0), FAMILIES, **ADVISED)


def reports(port, seed):
    """One for each setting, all on the same answers. The seed draws the cases and the noise."""
    noisy = on_few_draws(port, seed)
    answers = {str(system): noisy(system) for system in kit.cases(FAMILIES, seed).values()}
    return [
        kit.check(
            lambda system: answers[str(system)], FAMILIES, rtol=rtol, min_pass=share, seed=seed
        )
        for rtol, share in SETTINGS
    ]


def main():
    ports = {"right": estimator, **FAULTS, "shared parameters tripled": triples_shared_parameters}
    runs = [{name: reports(port, seed) for name, port in ports.items()} for seed in range(10)]
    print("Runs that pass, of 10, at each (rtol, min-pass):", *SETTINGS)
    for name in ports:
        by_setting = list(zip(*(run[name] for run in runs), strict=True))
        print(f"{name:26}", *(f"{sum(map(bool, each)):3}" for each in by_setting))
    print("The right port at the default setting: failures, median error, worst error")
    for report in (run["right"][0] for run in runs):
        failures = sum(not verdict for verdict in report.verdicts.values())
        print(f"{failures:3} {report.median_error:.3f} {report.worst_error:.3f}")


if __name__ == "__main__":
    main()
