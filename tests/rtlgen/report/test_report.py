import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from html import unescape
from html.parser import HTMLParser
from xml.etree.ElementTree import Element, SubElement

import pytest

from rtlgen.cli.main import main
from rtlgen.report.drawings import movement_graph
from rtlgen.report.page import Program, report_page
from tests.support.command import ROOT
from tests.support.running import TARGETS, backend, compile_text
from tiler.pipeline import Compilation
from tiler.target.shapes import tile_shapes

EXAMPLE = ROOT / "examples/factorial.cmm"
SMALL = ROOT / "tests/support/small.rtl"


class Page(HTMLParser):
    """The page as an HTML parser reads it."""

    def __init__(self, data):
        super().__init__()
        self.root = Element("root")
        self.open = [self.root]
        self.feed(data.decode())

    def handle_starttag(self, tag, attributes):
        element = SubElement(self.open[-1], tag, dict(attributes))
        if tag not in ("meta", "input"):
            self.open.append(element)

    def handle_endtag(self, tag):
        assert self.open.pop().tag == tag

    def handle_data(self, data):
        SubElement(self.open[-1], "data").text = data

    def texts(self, path):
        return ["".join(each.itertext()) for each in self.root.iterfind(path)]


@pytest.mark.parametrize("target", TARGETS)
def test_the_page_shows_the_whole_back_end_and_loads_nothing(target):
    built = backend(target)
    page = Page(report_page(built))
    shapes = tile_shapes(built.storage.word, built.conventions, built.tiles)
    assert page.texts(".//table[@class='tiles']/tbody/tr/th/data") == list(shapes)
    assert len(page.texts(".//span[@class='badge proved']")) == len(built.tiles)
    assert len(page.texts(".//table[@class='grid']/tbody/tr")) == len(built.summary.location_sets)
    assert len(page.texts(".//g[@class='move']")) == len({(a, b) for a, b, _ in built.summary.moves if a is not b})
    assert page.texts(".//*[@id='pool']//text")[::2] == list(map(str, built.summary.pool_sizes))
    links = [each.get(name) for each in page.root.iter() for name in ("href", "src") if name in each.attrib]
    assert {each[0] for each in links} == {"#"}


def test_a_procedure_is_shown_after_every_pass_and_as_assembly():
    built, text = backend(TARGETS[0]), EXAMPLE.read_text()
    page = Page(report_page(built, Program(text, "test.cmm", 1)))
    assembly = compile_text(text, TARGETS[0], 1)
    first, *others = page.root.iterfind(".//div[@class='passes scrolls']")
    names = [next(column.itertext()).removesuffix(" (no change)") for column in first]
    assert names == [*(each.name for each in Compilation(built, 1).passes()), "assembly"]
    assert first.find(".//mark") is not None
    assert {"".join(each.itertext()) for each in first.iterfind(".//small")} == {"proved"}
    for procedure in (first, *others):
        assert "".join(procedure[-1].find("pre").itertext()) in assembly


def test_missing_and_unproved_tiles_say_why():
    built = backend(str(SMALL))
    doubted = replace(built.tiles["move"], proved=False, evidence="too hard for Z3")
    rows = Page(report_page(replace(built, tiles=built.tiles | {"move": doubted}))).texts(".//tbody/tr")
    assert [row for row in rows if row.startswith("move") and row.endswith("unprovedtoo hard for Z3")]
    assert [
        row for row in rows if row.startswith("sub") and "nothing computes t1 + neg" in row and row.endswith("missing")
    ]


def test_text_from_the_user_stays_text():
    markup = "</title></pre>\"'><b>&amp;"
    built = backend(TARGETS[0])
    spaces = {name: replace(space, title=markup) for name, space in built.storage.spaces.items()}
    tiles = {name: replace(tile, laws=(markup,), evidence=markup) for name, tile in built.tiles.items()}
    odd = replace(built, name=markup, storage=replace(built.storage, spaces=spaces), tiles=tiles)
    page = Page(report_page(odd, Program(EXAMPLE.read_text(), markup + "\udcff", 0)))
    assert page.root.find(".//b") is None
    for path in (".//h1", ".//h3", ".//ol/li", ".//td/small", ".//summary/small"):
        assert any(markup in text for text in page.texts(path)), path


def test_a_machine_with_no_moves_has_an_empty_drawing():
    assert movement_graph([]).find("g") is None


def test_a_bad_program_leaves_the_old_page(tmp_path, capsys):
    page, program = tmp_path / "page.html", tmp_path / "bad.cmm"
    page.write_text("old")
    program.write_text("f() { return (nothing); }")
    assert main(["report", TARGETS[0], str(program), "-o", str(page)]) == 1
    assert "bad.cmm:1:15: error" in capsys.readouterr().err
    assert page.read_text() == "old"
    assert main(["report", TARGETS[0], str(program), "-o", str(program)]) == 1
    assert "would overwrite an input" in capsys.readouterr().err


USER = """<!DOCTYPE html>
<output id="seen"></output>
<iframe src="page.html" width="1200" height="800" onload="look(this.contentDocument)"></iframe>
<script>
function look(page) {
  const shown = () => [...page.querySelectorAll(".tiles tbody th")].filter((each) => each.offsetHeight);
  const type = (words) => {
    const search = page.getElementById("search");
    search.value = words;
    search.dispatchEvent(new Event("input"));
    return [shown().map((each) => each.firstChild.data), page.getElementById("count").value];
  };
  const [first, second] = page.querySelectorAll(".passes > details");
  const [left, right] = [first, second].map((each) => each.getBoundingClientRect());
  first.querySelector("summary").click();
  seen.value = JSON.stringify({
    sideBySide: left.top === right.top && left.right <= right.left,
    folds: first.offsetWidth < left.width / 3,
    fits: page.documentElement.scrollWidth <= 1200,
    searched: type("COUNT_BITS popcnt"),
    cleared: type("")[1],
  });
}
</script>
"""


def test_in_a_browser(tmp_path):
    """A second page plays the user, so the report runs as it is written, under its own policy."""
    browser = shutil.which("chromium")
    assert browser, "install the Debian package chromium"
    assert main(["report", TARGETS[0], str(EXAMPLE), "-o", str(tmp_path / "page.html")]) == 0
    (tmp_path / "user.html").write_text(USER)
    command = [browser, "--headless", "--no-first-run", f"--user-data-dir={tmp_path / 'profile'}"]
    command += [f"--disable-{each}" for each in ("gpu", "quic", "background-networking", "component-update", "sync")]
    command += ["--no-sandbox"] if os.geteuid() == 0 else []
    command += ["--allow-file-access-from-files", "--dump-dom", (tmp_path / "user.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=180, check=True).stdout
    count = len(backend(TARGETS[0]).tiles)
    assert json.loads(unescape(re.search(r'<output id="seen">(.*)</output>', dom)[1])) == {
        "sideBySide": True,
        "folds": True,
        "fits": True,
        "searched": [["popcnt"], f"1 of {count} tiles"],
        "cleared": f"{count} tiles",
    }
