import os
from pathlib import Path

import pytest

from psrnull._common import startup as caches


@pytest.fixture
def environment(tmp_path, monkeypatch):
    """No home that could be written, even by root."""
    variables = {"HOME": os.devnull, "TMPDIR": str(tmp_path)}
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr(caches, "_SCRATCH", ())
    return variables


def test_a_writable_home_keeps_its_caches(environment, tmp_path):
    environment["HOME"] = str(tmp_path)
    caches.redirect_unwritable_caches()
    assert not {"XDG_CACHE_HOME", "MPLCONFIGDIR"} & set(environment)


def test_without_one_the_caches_move_to_a_private_folder(environment, tmp_path):
    caches.redirect_unwritable_caches()
    folder = Path(environment["XDG_CACHE_HOME"])
    assert folder.parent == tmp_path
    assert folder.stat().st_mode & 0o777 == 0o700
    assert Path(environment["MPLCONFIGDIR"]).parent == folder


def test_a_folder_that_others_can_write_is_not_trusted(environment, tmp_path):
    planted = tmp_path / f"psrnull-{os.getuid()}"
    planted.mkdir()
    planted.chmod(0o777)
    caches.redirect_unwritable_caches()
    assert "XDG_CACHE_HOME" not in environment
