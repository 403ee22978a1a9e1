"""The two ways in which the oracle declines to give a number."""


class ModelError(ValueError):
    """The input is wrong. The message names the node, parameter or key, and the way out."""


class Unsupported(ValueError):
    """The input is valid, but the oracle cannot compute an answer that it would vouch for."""


def infinite_information(node: str) -> ModelError:
    return ModelError(
        f"the information is infinite: the query's other nodes reveal node {node!r}, or a part "
        "of it, exactly; give it noise, or query a noisy copy of it"
    )
