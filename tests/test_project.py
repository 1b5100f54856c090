"""The layering of the package, and the code in its documents."""

import ast
import collections
import functools
import importlib.util
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from problems import grid

from scipy_sketch.command import race, tasks

ROOT = Path(__file__).parent.parent
LAYERS = [
    "startup",
    "aliases",
    "rounding",
    "costs",
    "budget",
    "history",
    "parallel",
    "monitoring",
    "errors",
    "validation",
]
LAYERS += ["operators", "sketches"]
LAYERS += ["orthogonalization", "options", "plan", "session", "krylov"]
LAYERS += ["preconditioners", "qr", "linsolve", "eigen", "svd", "matfun", "sylvester", "originals", "stand_ins"]
LAYERS += ["patching", "reporting", "disguises", "run", "command", "__main__", "__init__"]


def test_imports_point_up_the_layers_and_stay_out_of_private_modules():
    for path in (ROOT / "scipy_sketch").rglob("*.py"):
        parts = path.relative_to(ROOT / "scipy_sketch").with_suffix("").parts
        allowed = LAYERS[: LAYERS.index(parts[0])]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module:
                assert "._" not in node.module, path
                assert node.level < len(parts) or node.module.split(".")[0] in allowed, path


@functools.cache
def nodes_by_file():
    trees = {path: ast.parse(path.read_text(encoding="utf-8")) for path in (ROOT / "scipy_sketch").rglob("*.py")}
    return {path.relative_to(ROOT): list(ast.walk(tree)) for path, tree in sorted(trees.items())}


def nodes(outside=()):
    """Yield the file and syntax node of everything in the package, but for some folders and files."""
    for path, found in nodes_by_file().items():
        if not set(outside) & set(path.parts):
            yield from ((path, node) for node in found)


def words(node):
    """Return the names, attributes and constants under a node."""
    return {
        getattr(each, field, None) for each in ast.walk(node) for field in ("id", "attr", "value", "name", "module")
    }


def test_only_plans_compare_with_auto_or_read_the_costs():
    for place, node in nodes(outside=["plan.py", "traits.py"]):
        assert not (isinstance(node, ast.Compare) and "auto" in words(node)), place
        assert not (isinstance(node, ast.ImportFrom) and "costs" in words(node)), place


def test_methods_never_ask_what_their_basis_or_evaluator_is():
    for place, node in nodes(outside=["orthogonalization", "plan.py", "session.py"]):
        if isinstance(node, ast.Attribute):
            assert node.attr not in {"sketched", "checked", "weighted", "restartable", "fallback", "orth"}, place
        if isinstance(node, ast.Call) and words(node.func) & {"isinstance", "getattr", "hasattr"}:
            assert not re.search("basis|evaluator", ast.unparse(node), re.IGNORECASE), place


def test_no_attribute_of_a_method_is_born_outside_init():
    def assigned(node):
        stores = (
            each for each in ast.walk(node) if isinstance(each, ast.Attribute) and isinstance(each.ctx, ast.Store)
        )
        return {each.attr for each in stores if words(each.value) >= {"self"} and isinstance(each.value, ast.Name)}

    for place, node in nodes(outside=["orthogonalization", "session.py"]):
        if isinstance(node, ast.ClassDef) and not node.bases:
            declared = [each for each in node.body if isinstance(each, ast.AnnAssign)]
            born = [assigned(each) for each in node.body if getattr(each, "name", "") == "__init__"]
            assert assigned(node) <= {each.target.id for each in declared}.union(*born), place


def test_a_class_name_has_one_meaning():
    roles = {"Request", "Plan", "Attempt", "Search", "Gate"}  # a family has at most one of each
    classes = [(path, node.name.lstrip("_")) for path, node in nodes() if isinstance(node, ast.ClassDef)]
    names = collections.Counter((path.parent if name in roles else None, name) for path, name in classes)
    assert [name for name, count in names.items() if count > 1] == []


def test_no_line_packs_three_computed_values():
    for place, node in nodes():
        if (
            isinstance(node, ast.Assign)
            and isinstance(node.targets[0], ast.Tuple)
            and isinstance(node.value, ast.Tuple)
        ):
            computed = [each for each in node.value.elts if not isinstance(each, ast.Name | ast.Attribute)]
            assert len(computed) < 3, (place, node.lineno)


def test_a_few_roundings_are_defined_once():
    for place, node in nodes(outside=["rounding.py"]):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult) and isinstance(node.left, ast.Constant):
            is_precision = re.fullmatch(r"(\w+\.)*_?eps|epsilon\(.*\)", ast.unparse(node.right))
            assert not (is_precision and node.left.value > 4), (place, node.lineno)


def test_the_folders_of_the_tests_mirror_those_of_the_package():
    packages = {path.parent.name for path in ROOT.glob("scipy_sketch/*/__init__.py")}
    assert {path.parent.name for path in ROOT.glob("tests/*/test_*.py")} == packages


@pytest.mark.parametrize(
    "path", [ROOT / "README.md", *sorted((ROOT / "doc").glob("*.rst"))], ids=lambda path: path.name
)
def test_the_code_in_the_documents_runs(path):
    text = path.read_text(encoding="utf-8")
    blocks = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    blocks += ["if True:\n" + block for block in re.findall(r"code-block:: python\n\n((?:   .*\n|\n)+)", text)]
    assert blocks or path.suffix == ".rst"
    exec(compile("\n".join(blocks), str(path), "exec"), {})
    # These start MPI, which a process does once.
    for block in re.findall(r"code-block:: python3\n\n((?:   .*\n|\n)+)", text):
        if importlib.util.find_spec("mpi4py"):
            subprocess.run([sys.executable, "-c", f"if True:\n{block}"], check=True, cwd=ROOT)


COMMANDS = [
    command
    for path in (ROOT / "README.md", *sorted((ROOT / "doc").glob("*.rst")))
    for command in re.findall(r"^[ $]*\S*python -m (scipy_sketch.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
]


@pytest.mark.parametrize("command", COMMANDS)
def test_the_commands_in_the_documents_run(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    K = grid(8, 8).tocoo()
    scipy.io.mmwrite("matrix.mtx", K)
    scipy.io.savemat("model.mat", {"K": K, "M": K @ K})
    np.savetxt("entries.csv", np.c_[K.row + 1, K.col + 1, K.data], "%g", ",")
    np.savetxt("load.csv", np.ones(64))
    for name in ("script.py", "module.py"):
        Path(name).write_text("")
    shutil.copytree(ROOT / "doc", "doc", ignore=lambda _, names: set(names) - {"plain_scipy.py"})
    module, *arguments = shlex.split(command, comments=True)
    if module == "scipy_sketch":
        monkeypatch.setitem(tasks._BUILT_IN_POINTS, "solve", 12)
        monkeypatch.setattr(race, "_race_direct_solvers", lambda *_: None)
        assert race.main(arguments) == 0
    else:
        subprocess.run(
            [sys.executable, "-m", module, *arguments], check=True, env=os.environ | {"PYTHONPATH": str(ROOT)}
        )
