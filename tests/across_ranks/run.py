"""Run under mpiexec: all files of checks, or the named ones. Every rank compares its rows with serial references."""

import importlib
import sys
from pathlib import Path

sys.path.insert(1, str(Path(__file__).parent.parent))
from ranks import LAST, WORLD

if __name__ == "__main__":
    names = sys.argv[1:] or sorted(path.stem for path in Path(__file__).parent.glob("check_*.py"))
    modules = map(importlib.import_module, names)
    checks = [value for module in modules for name, value in vars(module).items() if name.startswith("check_")]
    for check in checks:
        check()
    WORLD.barrier()
    if LAST and checks:
        print("all checks passed")
