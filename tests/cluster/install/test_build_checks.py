"""What Meson says of libraries that will not do."""

import pytest

from harness import build

pytestmark = pytest.mark.unsanitized


def test_old_libcurl_is_named_before_anything_is_compiled(sandbox):
    sandbox.file("libcurl.pc", "Name: libcurl\nDescription: an old one\nVersion: 7.81.0\n")
    done = sandbox.run(["meson", "setup", sandbox.directory / "build", build.SOURCE],
                       {"PKG_CONFIG_PATH": str(sandbox.directory)}, check=False)
    assert done.returncode != 0 and "7.85 or later" in done.stdout
