"""Where the mixture replaces a network that was asked for, every public function says so."""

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
