"""MI from 10,000 samples of Gaussian pairs with warped margins. No gradient takes part."""

import numpy as np
from _harness import Run, main

import igref


def validate(run: Run) -> None:
    ax, dense = run.axes(), np.linspace(0, 0.9, 46)
    cases = [(1, 0.0), (1, 0.9), (5, 0.0), (5, 0.6), (5, 0.9)] if run.full else [(1, 0.0), (2, 0.8)]
    for dim, rho in cases:
        x, z = run.rng.standard_normal((2, 10_000, dim))
        y = rho * x + np.sqrt(1 - rho**2) * z
        mi = igref.mutual_information_from_samples(np.exp(x), y**3, rng=run.rng)
        off = abs(mi.value + dim / 2 * np.log(1 - rho**2))
        run.check(f"{dim} + {dim} dimensions, ρ = {rho}: nats off", off, 0.05 if rho else 0.02)
        ax.errorbar(
            rho,
            mi.value / dim,
            mi.error / dim,
            fmt="o",
            capsize=3,
            label=f"{dim} + {dim} dimensions",
        )
    ax.plot(dense, -np.log(1 - dense**2) / 2, "k", label="truth")
    ax.set(xlabel="correlation ρ", ylabel="I(X;Y) (nats per dimension)")
    ax.legend()


if __name__ == "__main__":
    main(validate)
