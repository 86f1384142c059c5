"""A wheel's tag claims no platform that its kernels lack."""

from unittest.mock import Mock

import pytest
from helpers import import_optional


@pytest.mark.parametrize(("variable", "for_all"), [("", False), ("0", False), ("1", True)])
def test_only_a_wheel_with_every_platforms_kernels_is_tagged_for_any(variable, for_all, monkeypatch, tmp_path):
    build_hook = import_optional("tools.build_hook")
    monkeypatch.setenv("AEC_ALL_PLATFORMS", variable)
    monkeypatch.setattr(build_hook.subprocess, "run", compile_kernels := Mock())
    hook, data = build_hook.CompileKernels(tmp_path, {}, None, None, tmp_path, "wheel"), {"force_include": {}}
    hook.initialize("standard", data)
    hook.finalize()
    tag = data.get("tag", "py3-none-any")
    assert tag.endswith("-any") == ("--all-platforms" in compile_kernels.call_args.args[0]) == for_all
    assert "manylinux" not in tag
