"""Put the compiled kernels into a wheel. An editable install gets none, since its source will change.

By default the wheel has this machine's kernels, and a tag that keeps it off other platforms. With AEC_ALL_PLATFORMS=1
it has those of every platform, and the tag "any".
"""

import os
import subprocess
import sys
import tempfile
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from packaging.tags import platform_tags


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
        command = [sys.executable, "-B", "-m", "tools.compile_kernels", compiled]
        if os.environ.get("AEC_ALL_PLATFORMS", "") not in ("", "0"):
            command.append("--all-platforms")
        else:  # on Linux, the plain tag, which a public index refuses
            platform = next(tag for tag in platform_tags() if not tag.startswith(("manylinux", "musllinux")))
            build_data["tag"] = f"py3-none-{platform}"
        subprocess.run(command, cwd=self.root, env=variables, check=True)
        build_data["force_include"][compiled] = "aec/kernels/compiled"

    def finalize(self, *_: Any) -> None:
        self.folder.cleanup()
