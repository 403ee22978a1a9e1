"""The way round each operation whose derivative autograd lacks, or gives as NaN or infinity."""

REMEDIES = {
    ("sqrt", "power"): (
        "it is infinite at 0, so tune an amplitude in place of a power, or add a small constant "
        "to what may be 0"
    ),
    ("log", "log2", "log10", "divide", "reciprocal"): "add a small constant to what may be 0",
    ("angle", "arctan2", "hypot"): "it has none at the origin, so add a small constant",
    ("std",): "it has none where all values are equal, so write anp.sqrt(anp.var(x) + 1e-12)",
    ("arcsin", "arccos", "arctanh", "arccosh"): "it is infinite at ±1, so keep the argument off it",
    ("sinc",): "autograd's rule gives 0/0 at 0, so write anp.sinc(anp.where(x == 0, 1e-20, x))",
    ("prod",): "autograd's rule divides by each factor, so multiply them one by one with *",
    ("eig", "eigh", "svd"): (
        "its vectors have none where two values are equal, as at the identity, so start from a "
        "matrix with distinct values, or use cholesky, solve or slogdet"
    ),
    ("det", "slogdet"): "autograd's rule inverts the matrix, so start from a nonsingular one",
    ("broadcast_to",): "write x + anp.zeros(shape) in its place",
    ("where",): "give both branches the full shape, as x + anp.zeros(shape) does",
    ("clip",): "use anp.minimum and anp.maximum for tuned bounds",
    ("sort", "partition"): "index with the result of anp.argsort in its place",
}
ANY_OTHER = (
    "keep its argument where the derivative is finite, write it with elementary operations, or "
    "give it a rule with autograd.extend.defvjp"
)
UNUSED_BRANCH = (
    ". It feeds anp.where, which differentiates the unused branch too: give that branch a safe "
    "argument, as in anp.where(ok, f(anp.where(ok, x, 1.0)), other)"
)


def remedy(operation: str) -> str:
    return next((advice for names, advice in REMEDIES.items() if operation in names), ANY_OTHER)
