import os
import stat

import pytest

import fgfilter as fg
from fgfilter.io.writing import replacing

posix = pytest.mark.skipif(os.name != "posix", reason="needs links, modes and named pipes")


def write(path, then=None):
    with replacing(path) as file:
        file.write(b"new")
        if then is not None:
            raise then


@pytest.mark.parametrize(
    ("fault", "seen"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "Disk full"), fg.FGFilterError)],
)
def test_a_failure_leaves_the_old_file_and_no_draft(tmp_path, fault, seen):
    (tmp_path / "file").write_text("old")
    with pytest.raises(seen):
        write(tmp_path / "file", fault)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@posix
def test_a_link_and_the_permissions_are_kept(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to(target)
    write(link)
    assert link.is_symlink()
    assert (target.read_text(), stat.S_IMODE(target.stat().st_mode)) == ("new", 0o640)


@posix
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    write(tmp_path / "pipe")
    assert os.read(reader, 9) == b"new"
    os.close(reader)


def test_the_longest_name_can_be_written(tmp_path):
    path = tmp_path / ("駅" * 85)
    write(path)
    assert path.read_text() == "new"


@pytest.mark.parametrize("name", ["absent/file", ".", "folder/", "nul\0"])
def test_a_path_that_cannot_be_a_file_is_named(tmp_path, name):
    with pytest.raises(fg.FGFilterError, match="Cannot write"):
        write(f"{tmp_path}/{name}")
    assert not list(tmp_path.iterdir())
