"""A wheel's tag claims no platform that its kernels lack."""

from unittest.mock import Mock

import pytest
from helpers import import_optional

from aec.kernels import targets
from tools import compile_kernels


@pytest.mark.parametrize(("variable", "for_all"), [("", False), ("0", False), ("1", True)])
def test_only_a_wheel_with_every_platforms_kernels_is_tagged_for_any(variable, for_all, monkeypatch, tmp_path):
    build_hook = import_optional("tools.build_hook")
    monkeypatch.setenv("AEC_ALL_PLATFORMS", variable)
    monkeypatch.setattr(build_hook.subprocess, "run", run := Mock())
    hook, data = build_hook.CompileKernels(tmp_path, {}, None, None, tmp_path, "wheel"), {"force_include": {}}
    hook.initialize("standard", data)
    hook.finalize()
    tag = data.get("tag", "py3-none-any")
    assert tag.endswith("-any") == ("--all-platforms" in run.call_args.args[0]) == for_all
    assert "manylinux" not in tag


@pytest.mark.parametrize(
    ("triple", "cpu", "compiled_for"),
    [
        ("x86_64-unknown-linux-gnu", "x86-64-v4", ["x86-64-v4", "x86-64"]),
        ("x86_64-apple-darwin", "x86-64-v3", ["x86-64-v3", "x86-64"]),
        ("x86_64-unknown-linux-gnu", "x86-64", ["x86-64"]),
        ("aarch64-apple-darwin", "generic", ["generic"]),
        ("riscv64-unknown-linux-gnu", "generic", []),
    ],
)
def test_an_install_compiles_for_its_processor_and_the_least_of_its_kind(triple, cpu, compiled_for, monkeypatch):
    monkeypatch.setattr(targets, "host", lambda: targets.Target(triple, cpu))
    assert compile_kernels.this_machine() == [targets.Target(triple, each) for each in compiled_for]
