"""Fetching, against a server of our own on loopback."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

from bifrost_fit import datasets
from bifrost_fit.core.errors import InputError
from bifrost_fit.data.public import sources as module
from bifrost_fit.data.public.barents import FILES
from bifrost_fit.data.public.sources import Pin, excerpt, fetch, manifest

CONTENT = b"year value\n" * 500


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        fault = self.server.passing.pop(0) if self.server.passing else self.server.fault
        if fault == "hangs up":
            return
        self.send_response({"absent": 404, "busy": 503}.get(fault, 200))
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()
        self.wfile.write({"cut": CONTENT[:100], "changed": CONTENT.upper()}.get(fault, CONTENT))

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path):
    with HTTPServer(("127.0.0.1", 0), Handler) as httpd:
        httpd.requests, httpd.fault, httpd.passing, httpd.pauses = [], None, [], []
        monkeypatch.setattr("pooch.core.time", SimpleNamespace(sleep=httpd.pauses.append))
        digest = hashlib.sha256(CONTENT).hexdigest()
        pins = {name: Pin(f"http://127.0.0.1:{httpd.server_port}/{name}", digest) for name in ("a/x.dat", "b/y.dat")}
        monkeypatch.setattr(module, "manifest", lambda: pins)
        monkeypatch.delenv("BIFROST_SOURCES", raising=False)
        monkeypatch.setenv("BIFROST_CACHE", str(tmp_path))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        thread = threading.Thread(target=httpd.serve_forever, args=(0.01,))
        thread.start()
        yield httpd
        httpd.shutdown()
        thread.join()


def test_only_what_is_needed_is_downloaded_and_only_once(server):
    assert fetch(["a/x.dat"])["a/x.dat"].read_bytes() == CONTENT
    fetch(["a/x.dat"])
    assert server.requests == ["/a/x.dat"]


def test_a_damaged_cache_is_repaired(server):
    fetch(["a/x.dat"])["a/x.dat"].write_text("damaged")
    assert fetch(["a/x.dat"])["a/x.dat"].read_bytes() == CONTENT


@pytest.mark.parametrize("fault", ["hangs up", "busy", "cut", "changed"])
def test_a_download_is_tried_again_after_a_pause(server, fault):
    server.passing = [fault] * 3
    assert fetch(["a/x.dat"])["a/x.dat"].read_bytes() == CONTENT
    assert server.pauses == [1, 2, 3]


@pytest.mark.parametrize(
    ("fault", "cause"),
    [("changed", "wrong SHA-256"), ("cut", "could not"), ("absent", "failed"), ("hangs up", "failed")],
)
def test_a_failed_download_keeps_nothing_and_says_what_to_do(server, tmp_path, fault, cause):
    server.fault = fault
    with pytest.raises(InputError, match=cause) as caught:
        fetch(["a/x.dat", "b/y.dat"])
    assert server.requests == ["/a/x.dat"] * 4
    assert str(tmp_path) in str(caught.value)
    assert f"b/y.dat: http://127.0.0.1:{server.server_port}/b/y.dat" in str(caught.value)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
    server.fault = None
    assert fetch(["a/x.dat"])["a/x.dat"].read_bytes() == CONTENT


def test_a_folder_is_verified_and_never_filled_by_download(server, tmp_path, monkeypatch):
    folder = tmp_path / "own"
    (folder / "a").mkdir(parents=True)
    (folder / "a/x.dat").write_bytes(CONTENT)
    monkeypatch.setenv("BIFROST_SOURCES", str(folder))
    assert fetch(["a/x.dat"]) == {"a/x.dat": folder / "a/x.dat"}
    with pytest.raises(InputError, match="does not exist"):
        fetch(["a/x.dat"], tmp_path / "other")
    (folder / "a/x.dat").write_bytes(CONTENT + b"\n")
    with pytest.raises(InputError, match=r"(?s)x\.dat \(differs from the published file\).*y\.dat: http"):
        fetch(["a/x.dat", "b/y.dat"])
    assert server.requests == []


def test_an_empty_folder_lists_every_file_of_the_builder(tmp_path):
    with pytest.raises(InputError) as caught:
        datasets.barents(sources=tmp_path)
    assert str(caught.value).count("https://") == len(FILES)


def test_every_pin_matches_its_file(sources):
    assert len(fetch(manifest(), sources)) == len(manifest()) > 40
    with pytest.raises(InputError, match=r"Did you mean 'capelin/cap\.dat'"):
        fetch(["capelin/cap.txt"], sources)


def test_an_excerpt_is_kept_and_used_only_with_its_checksum(tmp_path, monkeypatch):
    monkeypatch.setenv("BIFROST_CACHE", str(tmp_path))
    pin = hashlib.sha256(b"right").hexdigest()
    kept = tmp_path / "excerpts" / pin
    assert excerpt(pin, lambda: b"other") == b"other"
    assert not kept.exists()
    assert excerpt(pin, lambda: b"right") == excerpt(pin, pytest.fail) == b"right"
    kept.write_bytes(b"wrong")
    assert excerpt(pin, lambda: b"right") == kept.read_bytes() == b"right"
    monkeypatch.setenv("BIFROST_CACHE", str(kept))  # a file, so nothing can be written under it
    assert excerpt(pin, lambda: b"right") == b"right"
