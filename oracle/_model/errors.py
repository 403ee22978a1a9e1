"""The two ways in which the oracle declines to give a number."""


class ModelError(ValueError):
    """The input is wrong. The message names the node, parameter or key, and the way out.

    Parameters
    ----------
    message : str

    Examples
    --------
    >>> import oracle
    >>> try:
    ...     oracle.load_model({"format": "igref-model/1"})
    ... except oracle.ModelError as error:
    ...     print(error)
    the model lacks the key 'nodes'; add it
    """


class Unsupported(ValueError):
    """The input is valid, but the oracle cannot compute an answer that it would vouch for.

    Parameters
    ----------
    reason : str

    Examples
    --------
    >>> import oracle
    >>> try:
    ...     oracle.LinearGaussian(oracle.systems.tanh_channel())
    ... except oracle.Unsupported as reason:
    ...     print(reason)
    node 'Y' is not linear with Gaussian noise
    """


def infinite_information(node: str) -> ModelError:
    return ModelError(
        f"the information is infinite: the query's other nodes reveal node {node!r}, or a part "
        "of it, exactly; give it noise, or query a noisy copy of it"
    )


def no_density(node: str, given: object) -> ModelError:
    return ModelError(
        f"node {node!r} has no density given {given!r}, so it has no score; give it noise"
    )
