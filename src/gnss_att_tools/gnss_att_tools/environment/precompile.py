"""Compiles every Numba kernel into its cache, so that no run and no flight waits for the compiler.

After a colcon build or a pip install, run it once: `python -m gnss_att_tools.environment.precompile`.
"""

import compileall
import importlib
from pathlib import Path

PACKAGES = ("gnss_att_common", "gnss_att_driver", "gnss_att_baseline", "gnss_att_fusion", "gnss_att_tools")


def main() -> None:
    """A kernels.py compiles on import, where it gives signatures, or in its `warm_up`."""
    for package in PACKAGES:
        folder = Path(importlib.import_module(package).__path__[0])
        compileall.compile_dir(folder, quiet=2)  # Python does not keep bytecode itself under PYTHONDONTWRITEBYTECODE
        for path in sorted(folder.rglob("kernels.py")):
            module = importlib.import_module(".".join(path.relative_to(folder.parent).with_suffix("").parts))
            if hasattr(module, "warm_up"):
                module.warm_up()


if __name__ == "__main__":
    main()
