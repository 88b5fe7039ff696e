"""A save that cannot be done names the user's path and the cause, and harms nothing."""

import errno
import os

import pytest

import colloc as cl

CAKE = cl.gallery.cake_eating()


@pytest.fixture(scope="module")
def solution():
    return cl.solve(CAKE)


@pytest.mark.parametrize("linked", [False, True])
def test_a_read_only_file_stays_as_it_is(linked, solution, tmp_path):
    (file := tmp_path / "published.npz").write_text("mine")
    file.chmod(0o444)
    if linked:
        (file := tmp_path / "link.npz").symlink_to("published.npz")
    with pytest.raises(PermissionError, match=f"{file.name}'.*read-only"):
        cl.save(solution, file)
    assert file.read_text() == "mine"


def test_a_folder_is_not_replaced(solution, tmp_path):
    with pytest.raises(IsADirectoryError, match=f"{tmp_path.name}': it is a folder"):
        cl.save(solution, tmp_path)


@pytest.mark.skipif(os.name == "nt", reason="needs a named pipe")
def test_a_pipe_is_not_replaced(solution, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with pytest.raises(OSError, match="a device or a pipe"):
        cl.save(solution, pipe)
    assert pipe.is_fifo()


def test_a_full_disk_is_named_and_the_old_file_stays(solution, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (file := tmp_path / "old.npz").write_text("mine")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="old.npz': the disk is full") as caught:
        cl.save(solution, file)
    assert caught.value.errno == errno.ENOSPC
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    with pytest.raises(OSError, match="run.*the disk is full"):
        cl.sweep(CAKE, [{"beta": 0.9}], lambda s: 1, checkpoint=tmp_path / "run")
