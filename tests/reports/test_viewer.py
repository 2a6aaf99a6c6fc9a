"""A report behind a service worker, which is how view.qiime2.org serves one."""

import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from browsers import start_chromium
from helpers import export, numeric_model, run

# As on that site, the server knows nothing of /view/: only the worker answers there.
WORKER = """
addEventListener("activate", event => event.waitUntil(clients.claim()));
addEventListener("fetch", event => {
  const path = new URL(event.request.url).pathname;
  if (path.startsWith("/view/"))
    event.respondWith(fetch(path.replace("/view/", "/report/")).then(
      async file => new Response(await file.blob(), {status: file.status})));
});
"""
VIEWER = """<body><script>
navigator.serviceWorker.oncontrollerchange = () => {
  document.body.innerHTML = '<iframe src="/view/index.html" width=700 height=400>';
};
navigator.serviceWorker.register("worker.js");
</script>"""


@pytest.fixture
def site(tmp_path):
    """Yield the viewer's address, and the paths that reach its server."""
    export(run("plot_loadings", numeric_model()).visualization, tmp_path / "report")
    (tmp_path / "worker.js").write_text(WORKER)
    (tmp_path / "index.html").write_text(VIEWER)
    requested = []

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *_):
            requested.append(self.path)

    handler = partial(Handler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}/", requested
        server.shutdown()


@pytest.fixture
def chromium(tmp_path):
    loopback = "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    saved = {"download.default_directory": str(tmp_path / "saved")}
    with start_chromium(loopback, prefs=saved) as browser:
        browser.implicitly_wait(60)
        yield browser


def test_links_to_files_go_through_the_service_worker(site, chromium, tmp_path):
    from selenium.webdriver.support.wait import WebDriverWait

    address, requested = site
    chromium.get(address)
    chromium.switch_to.frame(chromium.find_element("tag name", "iframe"))
    links = chromium.find_elements("css selector", "main .downloads a")
    assert not chromium.execute_script("return document.querySelector('a[download]')")
    by_name = {link.get_dom_attribute("href"): link for link in links}

    wait = WebDriverWait(chromium, 60, poll_frequency=0.1)
    for name in ("features.tsv", "loadings-1.tsv", "loadings-1.svg", "loadings-1.pdf"):
        requested.clear()
        chromium.execute_script("arguments[0].click()", by_name[name])
        paths = wait.until(lambda _, end=name: [p for p in requested if end in p])
        assert paths == [f"/report/{name}"]

    saved = tmp_path / "saved" / "features.tsv"
    expected = (tmp_path / "report" / "features.tsv").read_bytes()
    wait.until(lambda _: saved.exists() and saved.read_bytes() == expected)
