"""Finding sets in a folder, and downloading them from a server on this machine."""

import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from socket import create_server

import pytest

from teaser_torch.io.datasets import ucr, zenodo
from teaser_torch.io.datasets.ucr import find_ucr

TOY = {"Toy/Toy_TRAIN.ts": "train", "Toy/Toy_TEST.ts": "test"}


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("TEASER_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("TEASER_ZENODO_URL", raising=False)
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
        # So that no mistake in the code can reach the real sites.
        monkeypatch.setattr(ucr, "ARCHIVE_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setattr(zenodo, "RECORDS_URL", f"{ucr.ARCHIVE_URL}/records")
        yield folder
        server.shutdown()


def publish(site, members):
    with zipfile.ZipFile(site / "Toy.zip", "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return site / "Toy.zip"


@pytest.mark.parametrize(
    ("replies", "pauses", "succeeds"),
    [
        ([(429, "7"), (503, "Thu, 01 Jan 1970 00:00:00 GMT"), (503, "soon")], [7, 1, 8], True),
        ([(429, "60"), (429, "60")], [60], False),
        ([(500, "1")], [], False),
    ],
)
def test_a_busy_server_is_asked_again_as_it_says(site, monkeypatch, replies, pauses, succeeds):
    publish(site, TOY)
    serve, slept, clients = SimpleHTTPRequestHandler.do_GET, [], []

    def reply(handler):
        clients.append(handler.headers["User-Agent"])
        if len(clients) > len(replies):
            return serve(handler)
        status, pause = replies[len(clients) - 1]
        handler.send_response(status)
        handler.send_header("Retry-After", pause)
        return handler.end_headers()

    monkeypatch.setattr(SimpleHTTPRequestHandler, "do_GET", reply)
    monkeypatch.setattr(ucr.time, "sleep", slept.append)
    with nullcontext() if succeeds else pytest.raises(ValueError, match=str(replies[0][0])):
        assert texts(find_ucr("Toy", None)) == ["train", "test"]
    assert slept == pauses
    assert all(client.startswith("teaser-torch") for client in clients)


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


def test_downloads_once_with_a_progress_bar_on_a_terminal(site, capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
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


PAGE = "\n<!DOCTYPE html><html><body>Welcome</body></html>"


@pytest.fixture
def record(site):
    """The local folder that stands for GunPoint's record on Zenodo."""
    folder = site / "records" / str(zenodo.RECORDS["GunPoint"]) / "files"
    folder.mkdir(parents=True)
    for split in ucr.SPLITS:
        (folder / f"GunPoint_{split}.ts").write_text(split)
    return folder


def test_a_page_in_place_of_a_set_gives_the_hint_about_names(site, capsys):
    (site / "gunpoint.zip").write_text(PAGE)
    with pytest.raises(ValueError, match=r"no set of that name; case matters.*mean GunPoint"):
        find_ucr("gunpoint", None)
    assert "%" not in capsys.readouterr().err  # no bar in a pipe


@pytest.mark.parametrize("reply", [PAGE, "PK", None], ids=["page", "cut", "404"])
def test_zenodo_serves_a_set_when_the_site_fails(site, record, monkeypatch, reply):
    monkeypatch.delenv("TEASER_UCR_URL")
    if reply:
        (site / "GunPoint.zip").write_text(reply)
    assert texts(find_ucr("GunPoint", None)) == ["TRAIN", "TEST"]


def test_a_mirror_is_the_only_source_unless_a_second_is_named(record, monkeypatch):
    with pytest.raises(ValueError, match="404"):
        find_ucr("GunPoint", None)
    monkeypatch.setenv("TEASER_ZENODO_URL", zenodo.RECORDS_URL)
    assert texts(find_ucr("GunPoint", None)) == ["TRAIN", "TEST"]


def test_both_failures_are_named_and_a_page_is_never_cached(record, cache, monkeypatch):
    monkeypatch.delenv("TEASER_UCR_URL")
    (record / "GunPoint_TEST.ts").write_text(PAGE)
    with pytest.raises(ValueError, match=r"zip \(.*404.*\) or .*records/\d+ \(.*a web page\)\. To"):
        find_ucr("GunPoint", None)
    assert not list(cache.iterdir())


def test_a_file_that_breaks_off_is_never_cached(record, cache, monkeypatch):
    monkeypatch.delenv("TEASER_UCR_URL")
    monkeypatch.setattr(SimpleHTTPRequestHandler, "copyfile", lambda _, a, b: b.write(a.read(2)))
    with pytest.raises(ValueError, match="broke off after 2 of 5 bytes"):
        find_ucr("GunPoint", None)
    assert not list(cache.iterdir())
