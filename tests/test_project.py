"""The layering of the package, and the code in its documents."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
LAYERS = ["aliases", "costs", "parallel", "monitoring", "errors", "validation", "operators", "sketches"]
LAYERS += ["orthogonalization", "options", "plan", "session", "krylov"]
LAYERS += ["qr", "linsolve", "eigen", "svd", "matfun", "sylvester", "patching", "command", "__main__", "__init__"]


def test_imports_point_up_the_layers_and_stay_out_of_private_modules():
    for path in (ROOT / "scipy_sketch").rglob("*.py"):
        parts = path.relative_to(ROOT / "scipy_sketch").with_suffix("").parts
        allowed = [] if parts[0] == "monitoring" else LAYERS[: LAYERS.index(parts[0])]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module:
                assert "._" not in node.module, path
                assert node.level < len(parts) or node.module.split(".")[0] in allowed, path


@pytest.mark.parametrize(
    "path", [ROOT / "README.md", *sorted((ROOT / "doc").glob("*.rst"))], ids=lambda path: path.name
)
def test_the_code_in_the_documents_runs(path):
    text = path.read_text(encoding="utf-8")
    blocks = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    blocks += ["if True:\n" + block for block in re.findall(r"code-block:: python\n\n((?:   .*\n|\n)+)", text)]
    assert blocks or path.suffix == ".rst"
    exec(compile("\n".join(blocks), str(path), "exec"), {})
