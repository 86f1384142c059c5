"""Run the wheel's demo and the core's tests on emulated platforms. docs/platforms.md says what that needs.

All that it fetches goes into one folder, and nothing is registered with the system.
"""

import argparse
import json
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).resolve().parent.parent
TESTS = "tests/core", "tests/streams", "tests/test_canceller.py", "tests/kernels/test_jit.py"
TEST_PACKAGES = "hypothesis", "pytest", "scipy"
PYTHON = "3.11"  # Debian 12's
SAME_DB = 1.0  # in echo removed, as rounding differs between processors


class Platform(NamedTuple):
    python: list[str | Path]  # the command that starts it
    pip_arguments: list[str]
    variables: dict[str, str]


def run(*command: str | Path, **options: Any) -> None:
    subprocess.run(command, check=True, stdin=subprocess.DEVNULL, **options)


def wheels_for(*tags: str) -> list[str]:
    return ["--only-binary=:all:", f"--python-version={PYTHON}", *(f"--platform={tag}" for tag in tags)]


def native(_: Path) -> Platform:
    return Platform([sys.executable, "-S"], ["--no-compile"], {})


def old_x86(_: Path) -> Platform:
    """This Python on a processor of 2008, without AVX."""
    return Platform(["qemu-x86_64", "-cpu", "Nehalem", sys.executable, "-S"], [], {})


def arm(folder: Path) -> Platform:
    """Debian's Python on the processor of a Raspberry Pi 4."""
    system, apt = folder / "system", folder / "apt"
    python = system / f"usr/bin/python{PYTHON}"
    if not python.exists():
        (apt / "lists").mkdir(parents=True, exist_ok=True)
        (apt / "status").touch()
        settings = f"Dir::State={apt}", f"Dir::State::status={apt}/status", f"Dir::Cache={apt}"
        apt_get = "apt-get", "-qq", *(f"-o{each}" for each in (*settings, "APT::Architecture=arm64"))
        run(*apt_get, "update")
        run(*apt_get, "install", "--download-only", "--no-install-recommends", python.name, "libstdc++6")
        for package in apt.glob("archives/*.deb"):
            run("dpkg-deb", "--extract", package, system)
    tags = "manylinux_2_28_aarch64", "manylinux_2_27_aarch64", "manylinux2014_aarch64"
    return Platform(["qemu-aarch64", "-cpu", "cortex-a72", "-L", system, python], wheels_for(*tags), {})


def windows(folder: Path) -> Platform:
    """conda-forge's Python under Wine, with Microsoft's C library, which it brings."""
    system, wine = folder / "system", folder / "wine"
    variables = {"WINEPREFIX": str(wine), "WINEDEBUG": "-all", "WINEDLLOVERRIDES": "ucrtbase=n,b;mscoree,mshtml="}
    if not wine.exists():
        run("micromamba", "create", "-qyp", system, "-c", "conda-forge", "--platform=win-64", f"python={PYTHON}")
        run("wine", "winecfg", "-v", "win10", env=os.environ | variables)
    packages = (
        "colorama",  # pip reads the conditions on requirements for this system, so it would leave that out
        "typer<0.21",  # later ones bring pydantic, which needs a bcryptprimitives.dll that Wine 8 lacks
    )
    return Platform(["wine", system / "python.exe"], [*wheels_for("win_amd64"), "--no-compile", *packages], variables)


EMULATED = {"arm": arm, "windows": windows, "old-x86": old_x86}


class Installation:
    """The wheel on one platform, with the tests beside it and no kernel cached."""

    def __init__(self, platform: Platform, folder: Path, wheel: Path) -> None:
        self.platform, self.folder = platform, folder
        shutil.rmtree(folder, ignore_errors=True)
        pip = sys.executable, "-m", "pip", "install", "-q", "--no-warn-conflicts", "--target", folder / "packages"
        run(*pip, *platform.pip_arguments, wheel, *TEST_PACKAGES)
        shutil.copytree(ROOT / "tests", folder / "tests")
        (folder / "pytest.ini").write_text("[pytest]\npythonpath = tests\n")

    def python(self, *arguments: str) -> str:
        """Its output. That goes through pipes, since Python under Wine cannot write to a file that it inherits."""
        own = {"PYTHONPATH": "packages", "NUMBA_CACHE_DIR": "cache", "OPENBLAS_NUM_THREADS": "1"}
        command, variables = [*self.platform.python, *arguments], os.environ | own | self.platform.variables
        streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        lines = []
        with subprocess.Popen(command, cwd=self.folder, env=variables, text=True, errors="replace", **streams) as child:
            for line in child.stdout or ():
                print(line, end="", flush=True)
                lines.append(line)
        if child.returncode:
            raise subprocess.CalledProcessError(child.returncode, shlex.join(map(str, command)))
        return "".join(lines)

    def demo_db(self) -> float:
        """The echo that the demo removes, with the kernels that came in the wheel."""
        output = self.python("-m", "aec", "demo", "demo", "--json")
        summary, _ = json.JSONDecoder().raw_decode(output, output.index("{"))
        if (self.folder / "cache").exists():
            sys.exit(f"The demo had to compile in {self.folder}.")
        return summary["echo_removed_db"]


def build_wheel(folder: Path) -> Path:
    shutil.rmtree(folder, ignore_errors=True)
    variables = os.environ | {"AEC_ALL_PLATFORMS": "1"}
    run(sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "--wheel-dir", folder, ROOT, env=variables)
    return next(folder.glob("*.whl"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("platforms", nargs="+", choices=EMULATED)
    parser.add_argument("--wheel", type=Path, help="by default, one is built from this checkout")
    parser.add_argument("--folder", type=Path, default=ROOT / "build", help="for downloads and installations")
    parser.add_argument("--tests", nargs="*", default=TESTS, help="other tests than the core's, or none")
    options = parser.parse_args()
    folder = options.folder.resolve() / "platforms"
    wheel = options.wheel or build_wheel(folder / "wheel")
    expected_db = Installation(native(folder), folder / "native", wheel).demo_db()
    for name in options.platforms:
        installation = Installation(EMULATED[name](folder / name), folder / name / "installed", wheel)
        removed_db = installation.demo_db()
        print(f"{name}: the demo removed {removed_db:.2f} dB of echo, and {expected_db:.2f} dB natively", flush=True)
        if abs(removed_db - expected_db) > SAME_DB:
            sys.exit(f"That is more than {SAME_DB} dB apart.")
        if options.tests:
            installation.python("-m", "pytest", "-q", *options.tests)


if __name__ == "__main__":
    try:
        main()
    except (FileNotFoundError, subprocess.CalledProcessError) as error:
        sys.exit(f"{error}\nSee docs/platforms.md.")
