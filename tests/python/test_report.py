"""The report, in a real browser."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pytest
from browser import Page, browser
from program import ball_case, succeed

CLOCK = "document.getElementById('clock').value"
PICTURES = "[...document.querySelectorAll('#panels canvas')].map(canvas => canvas.toDataURL())"


@pytest.fixture(scope="module")
def page() -> Iterator[Page]:
    with browser() as page:
        yield page


@pytest.fixture(autouse=True)
def _is_quiet_and_offline(page: Page) -> Iterator[None]:
    page.complaints.clear()
    page.requests.clear()
    yield
    assert page.complaints == []
    assert {url.rsplit("/", 1)[-1] for url in page.requests if not url.startswith("data:")} == {"report.html"}


def open_report(page: Page, where: Path, case: str, name: str = "run") -> None:
    (where / "case.toml").write_text(case)
    succeed(where, "run", "case.toml", "-o", name)
    succeed(where, "report", name)
    # The page must need nothing that lies beside it.
    page.open((where / name / "report.html").rename(where / "report.html"))


@pytest.mark.parametrize(("dim", "cells", "panels"), [(2, 32, 1), (3, 12, 4)])
def test_the_slider_moves_a_true_picture(page: Page, tmp_path: Path, dim: int, cells: int, panels: int) -> None:
    open_report(page, tmp_path, ball_case(dim, cells))
    page.wait_until(f"{CLOCK} === 't = 1, slab 4'")
    last = page.evaluate(PICTURES)
    page.click("#time", 0.25)
    page.wait_until(f"{CLOCK} === 't = 0.25, slab 1'")
    first = page.evaluate(PICTURES)
    assert len(first) == panels
    assert all(a != b for a, b in zip(first, last, strict=True))

    def pixel_and_readout(x: float, y: float) -> tuple[list[int], str]:
        page.mouse(".slice", x, y, "mouseMoved")
        pixel = page.evaluate(f"""{{
            const canvas = document.querySelector(".slice"), copy = new OffscreenCanvas(1, 1).getContext("2d");
            copy.drawImage(canvas, -Math.floor({x} * canvas.width), -Math.floor({y} * canvas.height));
            [...copy.getImageData(0, 0, 1, 1).data];
        }}""")
        return pixel, page.evaluate("document.getElementById('readout').textContent")

    brightness = []
    for across, down in (0.35, 0.4), (0.5, 0.3), (0.65, 0.55):
        pixel, text = pixel_and_readout(across, down)
        u, x, y, *z = map(float, re.findall(r"-?[\d.]+(?:e-?\d+)?", text))
        assert u == pytest.approx(2 + x + ((x - 1 / 16) ** 2 + y**2 + sum(z) ** 2 - 0.36) * np.cos(x + y), abs=0.01)
        assert pixel[3] == 255
        brightness.append((u, pixel[0] + pixel[1]))
    assert sorted(brightness) == sorted(brightness, key=lambda pair: pair[1])
    pixel, text = pixel_and_readout(0.9, 0.1)
    assert pixel[3] == 0
    assert "≈" not in text

    page.click("#play")
    page.wait_until(f"{CLOCK} === 't = 0, initial data'")
    page.click("#play")
    titles = page.evaluate("[...document.querySelectorAll('h2, svg title')].map(title => title.textContent)")
    assert {"u at the probes", "Heat, ∫ C u", "Iterations in a slab", "Time by phase"} <= set(titles)
    if dim == 3:
        page.wait_until("!busy")
        before = page.evaluate(PICTURES)
        page.click("figcaption input", 0.7)
        page.wait_until(f"{PICTURES}[1] !== {before[1]!r}")


def test_text_stays_text(page: Page, tmp_path: Path) -> None:
    comment = "# </pre></script><b id=bold>{body} &lt; <!-- <script>document.title = 'ran'</script>\n"
    open_report(page, tmp_path, comment + ball_case(2, 8), name="<i id=italic>")
    page.wait_until(CLOCK)
    assert comment in page.evaluate("document.querySelector('pre').textContent")
    assert page.evaluate("document.querySelectorAll('#bold, #italic').length") == 0
    assert page.evaluate("document.title") == "<i id=italic> · phiheat"


def test_a_domain_that_vanishes_and_its_warning(page: Page, tmp_path: Path) -> None:
    open_report(page, tmp_path, ball_case(2, 16, radius2="0.3 - 0.57*t"))
    page.wait_until(f"{CLOCK} === 't = 1, slab 4, empty'")
    assert "does not resolve" in page.evaluate("document.getElementById('warnings').textContent")


def test_a_run_without_checkpoints_has_its_plots(page: Page, tmp_path: Path) -> None:
    open_report(page, tmp_path, ball_case(2, 8) + "[checkpoint]\nevery = 0")
    assert "no checkpoint" in page.evaluate("document.getElementById('warnings').textContent")
    assert page.evaluate("document.querySelectorAll('svg').length") == 6
