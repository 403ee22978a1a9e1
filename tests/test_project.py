"""The layout's rules, the docstrings, and the code in the docs."""

import ast
import importlib
import inspect
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import igref

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
ORACLE = ["oracle", "oracle.classical", "oracle.kit", "oracle.likelihood", "oracle.systems"]
MODULES = ["igref", "igref.cli", "oracle.strategies", *ORACLE]
LAYERS = [
    "common",
    "model",
    "method",
    "checks",
    "scores",
    "estimate",
    "tables",
    "design",
    "twin",
    "cli",
]
# Each entry may import only from the rows before its own, so that no method leans on a later one.
ORACLE_LAYERS = [
    ["_model"],
    ["_answer.py", "_tally.py"],
    ["_closed_form", "_quadrature", "_sampling"],
    ["_nested"],
    ["_solve.py"],
    ["classical.py", "likelihood.py", "strategies.py", "systems.py"],
    ["kit"],
]
KIT_LAYERS = [["_cases", "_tolerance.py"], ["_scores"], ["_rows"], ["_judging"], ["_commands"]]


def imports(path):
    """The modules that a file imports, each as a list of its full name's parts."""
    package = list(path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else []
            module = node.module.split(".") if node.module else []
            yield from ([*base, *module, alias.name] for alias in node.names)


def packages_used(pattern):
    return {name[0] for path in ROOT.glob(pattern) for name in imports(path)}


def test_every_engine_file_is_in_a_layer():
    found = {path.relative_to(ROOT).parts[1] for path in ROOT.glob("igref/**/*.py")}
    assert found == {*LAYERS, "__init__.py", "__main__.py"}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_go_one_way(layer):
    allowed = LAYERS[: LAYERS.index(layer) + 1]
    for path in ROOT.glob(f"igref/{layer}/**/*.py"):
        for name in imports(path):
            assert name[0] != "igref" or name[1] in allowed, (path.name, name)
            assert name[0] != "oracle" or layer == "cli", (path.name, name)


@pytest.mark.parametrize(
    ("package", "layers", "others"),
    [("oracle", ORACLE_LAYERS, {"textbook.py"}), ("oracle/kit", KIT_LAYERS, set())],
)
def test_the_oracles_imports_go_one_way(package, layers, others):
    prefix, below = package.split("/"), []
    entries = {path.name for path in (ROOT / package).iterdir() if path.name[:2] != "__"}
    assert entries - {"py.typed"} == {entry for row in layers for entry in row} | others
    for row in layers:
        for entry in row:
            allowed = {Path(each).stem for each in [*below, entry]}
            place = ROOT / package / entry
            for path in [place] if place.is_file() else place.rglob("*.py"):
                own = [name for name in imports(path) if name[: len(prefix)] == prefix]
                assert {name[len(prefix)] for name in own} <= allowed, path
        below += row


def test_the_textbook_needs_only_numpy_and_scipy():
    assert packages_used("oracle/textbook.py") - sys.stdlib_module_names == {"numpy", "scipy"}


def test_the_oracle_shares_nothing_with_the_engine():
    assert not packages_used("oracle/**/*.py") & {"igref", "autograd"}


def test_the_refined_network_keeps_its_refinements_to_itself():
    offered = importlib.import_module("igref.scores.network").__all__
    for path in set(ROOT.glob("igref/**/*.py")) - set(ROOT.glob("igref/scores/network/*.py")):
        for name in imports(path):
            assert name[1:3] != ["scores", "network"] or name[3] in offered, (path.name, name)


def test_the_forward_pass_the_theorems_and_the_vjp_have_no_guards():
    for name in ("model/system.py", "method/theorems.py", "method/pullback.py"):
        path = ROOT / "igref" / name
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        assert not any(isinstance(node, ast.Raise | ast.Try) for node in nodes), path.name


def test_importing_loads_neither_the_oracle_nor_matplotlib():
    code = (
        "import sys, igref; assert 'oracle' not in sys.modules; "
        "import igref.cli.commands; assert 'matplotlib' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0


@pytest.mark.parametrize("module", MODULES)
def test_public_docstrings_are_whole(module):
    """pytest runs their examples."""
    module = importlib.import_module(module)
    for name in module.__all__:
        thing = getattr(module, name)
        if inspect.ismodule(thing):
            continue
        text = inspect.cleandoc(thing.__doc__)
        assert "Examples\n--------" in text and ">>> " in text, name
        if inspect.isfunction(thing):
            assert "Returns\n-------" in text, name
        if inspect.isfunction(thing) or not issubclass(thing, Exception):
            described = text.partition("----\n")[2].partition("Examples")[0]
            for argument in inspect.signature(thing).parameters:
                assert argument[0] == "_" or re.search(rf"\b{argument}\b", described), argument


@pytest.mark.end_to_end
def test_the_standalone_example(capsys):
    assert packages_used("examples/from_scratch.py") == {"numpy", "autograd"}
    found = runpy.run_path(str(ROOT / "examples/from_scratch.py"), run_name="__main__")
    np.testing.assert_allclose(found["truth"], [2 / 7, 2 / 21])
    np.testing.assert_allclose(found["learned"], found["truth"], atol=0.008)
    assert "truth" in capsys.readouterr().out


def code_of(page):
    return "\n".join(
        re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    )


@pytest.mark.parametrize("page", list(filter(code_of, PAGES)), ids=lambda page: page.name)
@pytest.mark.end_to_end
def test_the_code_in_the_docs_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("igref.design.run.PERTURBATIONS", 0)  # the validation has them in full
    exec(compile(code_of(page), page.name, "exec"), {"__name__": "page"})
    assert capsys.readouterr().out


@pytest.mark.parametrize("module", [*ORACLE, "oracle.strategies", "oracle.textbook"])
def test_the_reference_has_each_public_name_of_the_oracle(module):
    api = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    (table,) = [part for part in api.split("\n\n") if part.startswith(f"| In `{module}`")]
    names = importlib.import_module(module).__all__
    tabled = [name for name in names if f"| In `{module}.{name}`" not in api]
    assert [name for name in tabled if not re.search(rf"`{name}\b", table)] == []


def test_the_docs_name_what_exists():
    api = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert [name for name in igref.__all__ if not re.search(rf"`{name}\b", api)] == []
    tests = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("tests/**/*.py"))
    for page in PAGES:
        text = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.S)
        for link in re.findall(r"\]\((?!http)([^)#]+)", text):
            assert (page.parent / link).exists(), link
        for name in re.findall(r"`(test_\w+)`", text):
            assert f"def {name}(" in tests, name


def test_each_link_to_a_section_finds_it():
    def anchors(page):
        titles = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
        return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}

    for page in [*PAGES, ROOT / "CONTRIBUTING.md"]:
        links = re.findall(r"\]\((?!http)([^)#]*)#([^)]+)", page.read_text(encoding="utf-8"))
        for file, anchor in links:
            assert anchor in anchors(page.parent / file if file else page), (page.name, anchor)


def test_the_guide_to_the_code_lists_the_layers_in_order():
    guide = (ROOT / "docs/method.md").read_text(encoding="utf-8")
    assert re.findall(r"^\| `(\w+)/` \|", guide, re.M) == LAYERS
