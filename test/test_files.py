import os
import stat
import threading

import pytest

from rcoa_nmpc.errors import InputError
from rcoa_nmpc.files import check_writable, read_text, replacing, write_atomically


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_text_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    (tmp_path / "f").write_bytes(f"a: 30°{line_end}b: Düse{line_end}".encode(encoding))
    assert read_text(tmp_path / "f", 1000) == "a: 30°\nb: Düse\n"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"x" * 101, "larger than"),
        (b"PK\3\4\0\0", "not a text file"),
        ("ab".encode("utf-16")[:-1], "cut short"),
    ],
)
def test_unreadable_content_is_named(tmp_path, content, cause):
    (tmp_path / "f").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "f", 100)


def test_an_interrupted_write_keeps_the_old_file_and_leaves_nothing(tmp_path):
    def write_half():
        with replacing(tmp_path / "out") as scratch:
            scratch.write_text("ha")
            raise KeyboardInterrupt

    write_atomically(tmp_path / "out", "old")
    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("out", "old")]


def test_writing_keeps_links_and_permissions_and_makes_directories(tmp_path):
    real, link = tmp_path / "a" / "b" / "real", tmp_path / "link"
    write_atomically(real, "old")
    real.chmod(0o640)
    link.symlink_to(real)
    write_atomically(link, b"new")
    assert (link.is_symlink(), real.read_text(), stat.S_IMODE(real.stat().st_mode)) == (True, "new", 0o640)


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    pipe, received = tmp_path / "pipe", []
    os.mkfifo(pipe)
    reader = threading.Thread(target=lambda: received.append(pipe.read_text()), daemon=True)
    reader.start()
    write_atomically(pipe, "through")
    reader.join(30)
    assert (received, pipe.is_fifo()) == (["through"], True)


def test_impossible_outputs_are_refused_beforehand(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="is a directory"):
        check_writable(tmp_path)
    with pytest.raises(InputError, match="is not a directory"):
        check_writable(tmp_path / "file" / "below" / "out.csv")
