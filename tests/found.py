"""Graphs on which a property once failed under the `thorough` profile. Each is an `@example`."""


def node(name, dim=1, inputs=None, bias=None, **noise):
    fields = {"name": name, "dim": dim, "inputs": inputs, "bias": bias, "noise": noise}
    return {key: value for key, value in fields.items() if value}


def model(params, nodes, a, b, given=""):
    query = {"a": a.split(), "b": b.split(), "given": given.split()}
    return {"format": "igref-model/1", "params": params, "nodes": nodes, "query": query}


# The recipe's gradient was 70% to 150% off on these three, until their means were taken out.
OFF_CENTRE = model(
    {"b": [1.5], "s0": 0.8, "s1": [1.0, 0.5], "w": [[0.7053], [0.6583]]},
    [
        node("N0", bias="b", std="s0"),
        node("N1", 2, std="s1"),
        node("N2", 2, {"N0": "w"}, [0.14, -0.24], cov=[[0.3151, 0.2089], [0.2089, 0.3692]]),
    ],
    *("N2", "N0", "N1"),
)
OFF_CENTRE_VECTORS = model(
    {"b": [2.535, 1.449], "s0": [0.905, 1.086], "w1": [[0.564, 0.121], [0, -0.605]]}
    | {"s1": 0.803, "w2": -0.567},
    [
        node("N0", 2, bias="b", std="s0"),
        node("N1", 2, {"N0": "w1"}, std="s1"),
        node("N2", 2, {"N0": -0.261, "N1": "w2"}, cov=[[0.768, 0.451], [0.451, 0.527]]),
    ],
    *("N2", "N0"),
)
OFF_CENTRE_CONDITION = model(
    {"s": [1.177, 0.784], "w1": [[0, -0.111]], "b": [-0.696], "w2": [[-0.329, 0.576]], "w3": 0.519},
    [
        node("N0", 2, std="s"),
        node("N1", 1, {"N0": "w1"}, "b", cov=[[0.992]]),
        node("N3", 1, {"N0": "w2", "N1": "w3"}, std=0.646),
    ],
    *("N3", "N0", "N1"),
)

# With a batch of 1,024, the recipe left a score 25.2% off, and two gradients 61% and 51% off.
NARROW = model(
    {
        "w0_0": [[0.834622, 0.38949]],
        "w1_1": [[0.474454], [-0.711681]],
        "w0_2": [[1.407504, 0.656835]],
        "w2_3": [-0.16864],
        "w0_4": [[2.132635, 0.99523]],
    },
    [
        node("N0", 2, std=1.0),
        node("N1", 1, {"N0": "w0_0"}, std=0.38949),
        node("N2", 2, {"N0": -0.857978, "N1": "w1_1"}),
        node("N3", 1, {"N0": "w0_2", "N1": "w2_3", "N2": "w0_4"}, std=0.938336),
    ],
    *("N3", "N1"),
)
CANCELLING = model(
    {
        "w0_0": [[-1.4], [0.2]],
        "w1_1": [[-0.403394, 0.295822]],
        "w0_2": [[-0.361519], [0.051646]],
        "w2_3": -0.077468,
        "w0_4": [[-0.672144], [0.096021]],
        "b3_5": [0.0, 0.0],
    },
    [
        node("N0", 1, cov=[[1.0]]),
        node("N1", 2, {"N0": "w0_0"}),
        node("N2", 1, {"N1": "w1_1"}, cov=[[0.610728]]),
        node(
            "N3",
            2,
            {"N0": "w0_2", "N1": "w2_3", "N2": "w0_4"},
            "b3_5",
            cov=[[0.770543, 0.271666], [0.271666, 0.486529]],
        ),
    ],
    *("N0", "N2", "N3"),
)
WEAK_LINKS = model(
    {
        "w0_0": [[-0.185667], [-0.680781]],
        "w0_1": [[-0.104255], [-0.38227]],
        "w1_2": [0.33691, 0.561516],
    },
    [
        node("N0", 1, cov=[[1.0]]),
        node("N1", 2, {"N0": "w0_0"}, std=0.866621),
        node("N2", 2, {"N0": "w0_1", "N1": "w1_2"}, std=0.729933),
    ],
    *("N0", "N2 N1"),
)

# With its usual samples, DSM left a score 12% and 5.2% off on the first two of these, and the
# gradient 0.8% off on the third.
QUIET_OUTPUT = model(
    {"s": [1.3], "w1": [1.3], "w2": [[-0.7], [-1.4]]},
    [
        node("N0", std="s"),
        node("N1", 1, {"N0": "w1"}, cov=[[1.31]]),
        node("N2", 2, {"N0": [[-1.0], [-0.5]], "N1": "w2"}),
        node("N3", 1, {"N2": [[0.8, 0.4]]}, cov=[[0.5]]),
    ],
    *("N3", "N0"),
)
QUIET_JOIN = model(
    {"w0": 1.2, "w1": [[0.3, -1.4]]},
    [
        node("N0", std=1.0),
        node("N1", 2, cov=[[1.71, -0.88], [-0.88, 1.5]]),
        node("N2", 1, {"N0": "w0", "N1": "w1"}, std=[0.6]),
    ],
    *("N2", "N0 N1"),
)
SIX_SCORES = model(
    dict.fromkeys(["s", "w1", "w2", "w3", "w4", "w5", "w6"], 1.0),
    [
        node("N0", std="s"),
        node("N1", 1, {"N0": "w1"}, std=1.0),
        node("N2", 1, {"N0": "w2", "N1": "w3"}, std=1.0),
        node("N3", 1, {"N0": "w4", "N1": "w5", "N2": "w6"}, std=1.0),
    ],
    *("N0", "N3", "N1 N2"),
)
