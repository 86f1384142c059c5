"""Put the compiled kernels into a wheel. An editable install gets none, since its source will change."""

import os
import subprocess
import sys
import tempfile
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class CompileKernels(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self.folder = tempfile.TemporaryDirectory()
        if version == "editable":
            return
        compiled, cache = f"{self.folder.name}/compiled", f"{self.folder.name}/cache"
        # Numba's settings on this machine must not reach other people's.
        variables = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        variables["NUMBA_CACHE_DIR"] = cache
        variables["PYTHONPATH"] = os.pathsep.join(filter(None, [self.root, os.environ.get("PYTHONPATH")]))
        subprocess.run(
            [sys.executable, "-B", f"{self.root}/tools/compile_kernels.py", compiled], env=variables, check=True
        )
        build_data["force_include"][compiled] = "aec/kernels/compiled"

    def finalize(self, *_: Any) -> None:
        self.folder.cleanup()
