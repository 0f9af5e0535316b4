"""Finding sets in a folder, and downloading them from a server on this machine."""

import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from socket import create_server

import pytest

from teaser_torch.data import ucr
from teaser_torch.data.ucr import find_ucr

TOY = {"Toy/Toy_TRAIN.ts": "train", "Toy/Toy_TEST.ts": "test"}


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("TEASER_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return tmp_path / "cache" / "ucr"


@pytest.fixture
def site(tmp_path, monkeypatch, cache):
    """The folder that a local archive serves."""
    folder = tmp_path / "site"
    folder.mkdir()
    handler = partial(SimpleHTTPRequestHandler, directory=folder)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        monkeypatch.setenv("TEASER_UCR_URL", f"http://127.0.0.1:{server.server_port}/")
        yield folder
        server.shutdown()


def publish(site, members):
    with zipfile.ZipFile(site / "Toy.zip", "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return site / "Toy.zip"


def texts(files):
    return [file.read_text() for file in files]


@pytest.mark.parametrize("suffix", ucr.SUFFIXES)
def test_finds_a_set_under_a_root(tmp_path, suffix):
    (tmp_path / "Toy").mkdir()
    files = tuple(tmp_path / "Toy" / f"Toy_{split}{suffix}" for split in ("TRAIN", "TEST"))
    for file in files:
        file.touch()
    assert find_ucr("Toy", str(tmp_path)) == files


@pytest.mark.parametrize(
    ("name", "root", "message"),
    [
        ("gunpoin", "", "did you mean GunPoint"),
        ("GunPoint", "", "lacks GunPoint_TRAIN"),
        ("GunPoint", "absent", "not a folder"),
        ("../GunPoint", "", "not the name of a set"),
    ],
)
def test_explains_an_absent_set(tmp_path, name, root, message):
    (tmp_path / "GunPoint").mkdir()
    with pytest.raises(ValueError, match=message):
        find_ucr(name, str(tmp_path / root))


def test_downloads_once_with_a_progress_bar(site, capsys):
    archive = publish(site, TOY)
    files = find_ucr("Toy", None)
    assert texts(files) == ["train", "test"]
    assert "Toy: 100%" in capsys.readouterr().err
    archive.unlink()
    assert find_ucr("Toy", None) == files


def test_parallel_jobs_see_whole_files(site, cache):
    publish(site, TOY)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: texts(find_ucr("Toy", None)), range(4)))
    assert results == [["train", "test"]] * 4
    assert [path.name for path in cache.iterdir()] == ["Toy"]


def test_member_names_never_choose_a_path(site, cache, tmp_path):
    members = {"../../Toy_TRAIN.ts": "train", "Toy_TEST.ts": "test", f"{tmp_path}/stray": ""}
    archive = publish(site, members)
    files = find_ucr("Toy", None)
    assert {file.parent for file in files} == {cache / "Toy"}
    assert {path for path in tmp_path.rglob("*") if path.is_file()} == {archive, *files}


def test_failed_downloads_leave_nothing(site, cache):
    with pytest.raises(ValueError, match="no set of that name"):
        find_ucr("Toy", None)
    archive = publish(site, {"Toy_TRAIN.ts": "train"})
    with pytest.raises(ValueError, match="lacks the training or the test file"):
        find_ucr("Toy", None)
    archive.write_bytes(archive.read_bytes()[:40])
    with pytest.raises(ValueError, match="not a whole zip"):
        find_ucr("Toy", None)
    assert not list(cache.iterdir())


def test_a_silent_server_times_out_and_the_message_says_what_to_do(cache, monkeypatch):
    monkeypatch.setattr(ucr, "TIMEOUT_SECONDS", 0.05)
    with create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setenv("TEASER_UCR_URL", f"http://127.0.0.1:{silent.getsockname()[1]}")
        with pytest.raises(ValueError, match=r"timed out.*by hand") as refusal:
            find_ucr("Toy", None)
    assert str(cache / "Toy") in str(refusal.value)
