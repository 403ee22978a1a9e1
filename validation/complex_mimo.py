"""Y = HFX + Z with complex signals: the gradient in F, and water-filling."""

from typing import Any

from harness import main
from harness.checks import Run
from harness.models import model, node, truth

import autograd.numpy as anp
import numpy as np

import igref
from igref import MI, ComplexNormal
from oracle import classical

VAR, POWER = 0.5, 2.0


def as_real(matrix: np.ndarray) -> np.ndarray:
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


def validate(run: Run) -> None:
    dim = 4 if run.full else 2
    h, start = run.rng.standard_normal((2, dim, dim, 2)) @ [1, 1j] / np.sqrt(2)
    dag = igref.DAG()
    dag.source("X", ComplexNormal(var=1.0), dim)
    dag.node("Y", lambda p, x: anp.dot(x, anp.dot(h, p["F"]).T), ["X"], ComplexNormal(var=VAR))

    def value(p: Any) -> float:
        """The oracle's, on the same channel written as a real one."""
        output = node("Y", np.sqrt(VAR / 2), 2 * dim, X=as_real(h @ p["F"]))
        return truth(model({}, node("X", np.sqrt(1 / 2), 2 * dim), output)).mi

    signal = h @ start
    true = 2 * h.conj().T @ np.linalg.solve(VAR * np.eye(dim) + signal @ signal.conj().T, signal)
    for label, scores in {"default": None, "DSM network": igref.DSM()}.items():
        g = igref.information_gradient(
            dag, {"F": start}, MI("X", "Y"), scores=scores, rng=run.rng, rtol=0.003
        )
        run.check_gradient(label, g.value, true, 0.005)

    best = igref.maximize(
        dag, {"F": start}, MI("X", "Y"), constraint=igref.Ball(POWER), rng=run.rng
    )
    optimum = classical.complex_water_filling(h, POWER, VAR)
    run.check("nats from complex water-filling", abs(optimum - value(best.params)), 0.002)
    run.numbers.update(F=best.params["F"], optimum=optimum)
    ax = best.plot(run.axes())
    ax.axhline(optimum - value(best.history[0].params), color="black", label="water-filling")
    ax.legend()


if __name__ == "__main__":
    main(validate)
