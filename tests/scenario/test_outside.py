"""Fetching, against a server of the test's own on the loopback interface."""

import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

from tests.scenario.cases import NETWORKS, on_motorway, two_routes
from trafficeq.errors import InputError, TrafficWarning
from trafficeq.scenario import outside
from trafficeq.sweep import run_sweep

LINKS = (NETWORKS / "two-route-toll/links.csv").read_bytes()
CHECKSUM = hashlib.sha256(LINKS).hexdigest()


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.delenv("TRAFFICEQ_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(outside, "_cache_folder", lambda: tmp_path / "cache")
    return tmp_path / "cache" / CHECKSUM[:16] / "links.csv"


@pytest.fixture
def server():
    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            server.requests += 1
            if not server.hangs_up:
                super().do_GET()

        def log_message(self, *words):
            pass

    handler = partial(Handler, directory=NETWORKS / "two-route-toll")
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        server.requests, server.hangs_up = 0, False
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def served(server, name="links.csv", checksum=CHECKSUM):
    url = f"http://127.0.0.1:{server.server_port}/{name}"
    file = {"url": url, "sha256": checksum, "licence": "Free to all"}
    return two_routes().replace({"network.file": file})


def test_a_file_is_fetched_once_and_credited(server, capsys):
    result = served(server).run()
    assert on_motorway(result) == 1200
    assert "Free to all" in result.summary()
    served(server).build()
    assert server.requests == 1
    assert capsys.readouterr().err.count("links.csv (Free to all)") == 1


def test_a_damaged_copy_is_fetched_again(server, cache):
    served(server).build()
    cache.write_bytes(LINKS[:-20])
    served(server).build()
    assert cache.read_bytes() == LINKS


def test_a_download_with_another_checksum_is_discarded(server, tmp_path):
    with pytest.raises(InputError, match="does not have the checksum"):
        served(server, checksum="0" * 64).build()
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_a_missing_file_says_so(server):
    with pytest.raises(InputError, match=r"gone.csv could not be fetched \(HTTP 404\)"):
        served(server, "gone.csv").build()


def test_offline_the_error_says_which_file_to_put_where(server, cache):
    server.hangs_up = True
    with pytest.raises(InputError, match=r"Download http.*links\.csv.*TRAFFICEQ_DATA") as error:
        served(server).build()
    assert f"save it as {cache}," in str(error.value)
    cache.write_bytes(LINKS)
    assert on_motorway(served(server).run()) == 1200


def test_a_file_is_found_at_any_depth_of_the_data_folder(server, tmp_path, monkeypatch):
    for folder, content in (("a", b"another version"), ("b/deep", LINKS)):
        (tmp_path / "data" / folder).mkdir(parents=True)
        (tmp_path / "data" / folder / "links.csv").write_bytes(content)
    monkeypatch.setenv("TRAFFICEQ_DATA", str(tmp_path / "data"))
    with pytest.warns(TrafficWarning, match="passed over"):
        assert on_motorway(served(server).run()) == 1200
    assert server.requests == 0


def test_a_data_folder_that_is_not_there(server, tmp_path, monkeypatch):
    monkeypatch.setenv("TRAFFICEQ_DATA", str(tmp_path / "nowhere"))
    with pytest.raises(InputError, match="not a folder"):
        served(server).build()


def test_a_sweep_tries_a_failed_download_once(server, tmp_path):
    with pytest.warns(TrafficWarning, match="10 of 10 runs failed.*could not be fetched"):
        run_sweep(served(server, "gone.csv"), out=tmp_path)
    assert server.requests == 1
