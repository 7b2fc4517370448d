"""The manual runs as it is printed, prints what it shows, and its links lead somewhere."""

import re
import sys
from pathlib import Path
from types import ModuleType

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(
    r"^```python\n(.*?)^```\n(?:\n```output\n(.*?)^```)?", re.DOTALL | re.MULTILINE
)
DECIMAL = re.compile(r"(-?\d+\.\d*)")


def examples(page):
    """Each block of Python, with the output that is shown below it, if any."""
    return [match.groups() for match in EXAMPLE.finditer(page.read_text("utf-8"))]


def agree(printed, shown):
    """The same words, and the same decimals but for the last digit, which rounding may flip."""
    ours, theirs = DECIMAL.split(printed), DECIMAL.split(shown)
    if [text.split() for text in ours[::2]] != [text.split() for text in theirs[::2]]:
        return False
    return all(
        abs(float(a) - float(b)) < 1.5 * 0.1 ** max(len(x.partition(".")[2]) for x in (a, b))
        for a, b in zip(ours[1::2], theirs[1::2], strict=True)
    )


def test_only_the_last_digit_of_an_output_may_differ():
    assert agree("value 8.8949\n", "value 8.8948\n")
    assert not agree("value 8.8949\n", "value 8.8947\n")
    assert not agree("value 8.8949\n", "delta 8.8949\n")
    assert not agree("value 8.8949\n", "")


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    plt.switch_backend("agg")
    monkeypatch.chdir(tmp_path)
    script = ModuleType("manual")
    monkeypatch.setitem(sys.modules, "manual", script)
    for code, shown in examples(page):
        exec(compile(code, page.name, "exec"), vars(script))
        plt.close("all")
        printed = capsys.readouterr().out
        assert not re.search(r"\bnan\b", printed)
        assert shown is None or agree(printed, shown), f"{code}\nprinted\n{printed}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_resolve(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
