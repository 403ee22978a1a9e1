"""Where the mixture replaces a network that was asked for, every public function says so."""

import autograd.numpy as anp
import numpy as np
import pytest
from support import XY, channel, gain

import igref

WEAK = {"scores": igref.DSM(steps=2, width=2, samples=512), "rng": 0}
ONE_STEP = {"max_steps": 1, "step_size": 0.01}
COMB = channel(gain, igref.Normal(std=0.2), igref.Choice(np.arange(8.0)))
SHAPED = channel(gain, igref.Normal(std=0.2), igref.Choice(np.arange(8.0), probs="p"))
ETA, BOTH = {"eta": 1.0}, {"eta": 1.0, "p": np.ones(8)}
CALLS = {
    "gradient": lambda: igref.information_gradient(COMB, ETA, XY, max_effort=0.1, **WEAK),
    "value": lambda: igref.mutual_information(COMB, ETA, XY, max_effort=0.1, **WEAK),
    "path": lambda: igref.path_integral(COMB, ETA, {"eta": 0.2}, XY, max_effort=0.01, **WEAK),
    "ascent": lambda: igref.maximize(COMB, ETA, XY, **ONE_STEP, **WEAK),
    "shaping": lambda: igref.maximize(SHAPED, BOTH, XY, fixed="eta", **ONE_STEP, **WEAK),
}


@pytest.mark.parametrize("name", CALLS)
def test_the_stand_in_is_owned_up_to(name):
    with pytest.warns(igref.AccuracyWarning) as caught:
        CALLS[name]()
    assert sum("the exact mixture stood in" in str(warning.message) for warning in caught) == 1


def test_a_small_network_on_a_smooth_graph_is_left_alone():
    small = igref.DSM(steps=10, width=8, samples=2048)
    best = igref.maximize(channel(gain), ETA, XY, constraint=igref.Ball(4), scores=small, rng=0)
    assert not best.diagnosis.stand_in and best.params["eta"] == pytest.approx(2)


def test_the_mixture_stands_in_on_a_grid_too():
    dag = channel(lambda p, x: p["eta"] * anp.round(x), igref.Normal(std=0.2))
    with pytest.warns(igref.AccuracyWarning, match="the exact mixture stood in"):
        g = igref.information_gradient(dag, ETA, XY, max_effort=1, **WEAK)
    assert g.methods["s(Y)"] == "mixture, in place of the network"
