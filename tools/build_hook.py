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
        # The source is found through the working folder: pip hides it on PYTHONPATH if it is also installed editable.
        variables.pop("PYTHONSAFEPATH", None)
        command = sys.executable, "-B", "-m", "tools.compile_kernels", compiled
        subprocess.run(command, cwd=self.root, env=variables, check=True)
        build_data["force_include"][compiled] = "aec/kernels/compiled"

    def finalize(self, *_: Any) -> None:
        self.folder.cleanup()
