"""Gather what Sphinx reads: the README as the home page, the manual, and the pinned API."""

import inspect
import re
import shutil
from functools import cached_property
from pathlib import Path
from pkgutil import resolve_name
from textwrap import indent
from types import UnionType

from pygments.lexers import TextLexer
from sphinx.ext.napoleon import Config, NumpyDocstring

ROOT = Path(__file__).parents[2]
# From the bottom up, since a name is described in the first package that has it.
PACKAGES = ("operators", "timesteppers", "mol", "mol.plot", "mol.products", "mol.testing")
# The sections that list names and types, each with an indented description.
LISTS = {"Parameters", "Other Parameters", "Attributes", "Returns", "Yields", "Raises", "Warns"}
NAPOLEON = Config(napoleon_use_param=False, napoleon_use_rtype=False, napoleon_use_ivar=True)


def navigation(readme):
    """A hidden toctree for each group of the table under "## Manual"."""
    table = re.search(r"^## Manual\n(.*?)(?=^## |\Z)", readme, re.M | re.S)[1]
    groups = {}
    for part, title, page in re.findall(r"^\|(.*?)\| *\[(.+?)\]\((.+?)\.md\)", table, re.M):
        if part.strip():
            group = groups.setdefault(part.strip("* "), [])
        group.append(f"{title.replace('`', '')} <{page}>")
    groups.setdefault("Reference", []).extend(f"reference/{name}" for name in sorted(PACKAGES))
    return "".join(
        "\n".join(["\n```{toctree}", ":hidden:", f":caption: {part}", "", *pages, "```\n"])
        for part, pages in groups.items()
    )


def public_names():
    """The pinned API: by package and then by name, the members that are public."""
    found = {package: {} for package in PACKAGES}
    for line in (ROOT / "tests" / "public_api.txt").read_text("utf-8").splitlines():
        path = line.partition("(")[0]
        package = max((p for p in PACKAGES if path.startswith(f"{p}.")), key=len)
        name, *member = path.removeprefix(f"{package}.").split(".")
        found[package].setdefault(name, []).extend(member)
    return found


def escape(text):
    """Plain text as reStructuredText: backticks mark code, and nothing else is markup."""
    text = re.sub(
        r"(`+)(.+?)\1|[*|\\`]|_(?!_*[^\W_])",
        lambda found: rf"\ ``{found[2]}``\ " if found[2] else "\\" + found[0],
        text,
        flags=re.S,
    )
    return re.sub(r"^( *[A-Za-z])\.(?=\s)", r"\1\\.", text)  # "y." begins no list


def docstring(value, links):
    """A numpydoc docstring as reStructuredText. Types that are among `links` are linked."""

    def link(found):
        return f":py:obj:`~{links[found[0]]}`" if found[0] in links else found[0]

    def convert(found):
        if found["formula"]:
            return f"\n{margin}::\n\n{found[0]}\n"
        if found["entry"] and title != "Warns":  # napoleon would show that link's source
            return re.sub(r"\b[A-Z]\w+\b(?!.* : )", link, found[0])
        return found["doctest"] or escape(found[0])

    summary, *rest = re.split(r"^(.+)\n-{3,}\n", f"{inspect.getdoc(value) or ''}\n", flags=re.M)
    text = ""
    for title, body in [("", summary), *zip(rest[::2], rest[1::2], strict=True)]:
        margin = "    " * (title in LISTS)
        blocks = (
            r"(?P<doctest>^>>> (?:.+\n)+)"
            rf"|(?P<formula>^(?:{margin}    .+\n+)+)"
            rf"|^(?:{margin}(?!    |>>> ).+\n)+"
            r"|(?P<entry>^.+\n)"
        )
        text += f"{title}\n{'-' * len(title)}\n" if title else ""
        text += re.sub(blocks, convert, body, flags=re.M)
    text = re.sub(r"\n{3,}", "\n\n", text)  # two blank lines would end a section
    return str(NumpyDocstring(text, NAPOLEON, what="function")).replace(" -- ", " – ")


def signature(function):
    """Without annotations, which the docstring gives in words, and without private fields."""
    shown = [
        parameter.replace(annotation=parameter.empty)
        for name, parameter in inspect.signature(function).parameters.items()
        if name != "self" and not name.startswith("_")
    ]
    text = re.sub(r"<function (\w+) at \w+>", r"\1", str(inspect.Signature(shown)))
    return re.sub(r"<factory>|<function \S+ at \w+>", "...", text)


def describe(owner, name, links, members=()):
    """The entry of a name in a package, or of a member of a class."""
    value, static = getattr(owner, name), inspect.getattr_static(owner, name, None)
    if isinstance(value, UnionType):  # its docstring is Python's own
        kinds = {kind.__name__: inspect.getdoc(kind) for kind in value.__args__}
        items = "".join(f"   - ``{kind}``: {escape(doc)}\n" for kind, doc in kinds.items())
        return f".. py:type:: {name}\n\n   Any of these.\n\n{items}\n"
    if getattr(value, "_is_protocol", False):  # an interface is pinned without its members
        head = f"class:: {name}"
        members = [m for m in vars(value) if m == "__call__" or not m.startswith("_")]
    elif inspect.isclass(value):
        error = issubclass(value, Exception)
        head = f"exception:: {name}" if error else f"class:: {name}{signature(value)}"
    elif isinstance(value, property | cached_property):
        head = f"property:: {name}"
    elif not callable(value):
        head = f"data:: {name}\n   :value: {value!r}"
    else:
        head = f"{'method' if inspect.isclass(owner) else 'function'}:: {name}{signature(value)}"
        if isinstance(static, classmethod | staticmethod):
            head += f"\n   :{type(static).__name__}:"
    parts = [docstring(value, links), *(describe(value, member, links) for member in members)]
    body = indent("\n\n".join(parts), "   ")
    return f".. py:{head}\n\n{body}\n\n"


def reference():
    """Each package with its page. A name that is described elsewhere is only linked to."""
    api, homes, links = public_names(), {}, {}
    for package, names in api.items():
        for name in names:
            path = f"{package}.{name}"
            links.setdefault(name, homes.setdefault(id(resolve_name(path)), path))
    for package, names in api.items():
        module, repeated, entries = resolve_name(package), [], ""
        for name, members in names.items():
            home = homes[id(getattr(module, name))]
            if home == f"{package}.{name}" and home not in PACKAGES:
                entries += describe(module, name, links, members)
            else:
                repeated.append(f":py:obj:`~{home}`")
        head = f"{package}\n{'=' * len(package)}\n\n.. py:module:: {package}"
        also = f"It also has {', '.join(repeated)}." if repeated else ""
        yield package, "\n\n".join([head, docstring(module, links), also, entries])


def gather(app):
    source = Path(app.srcdir)
    shutil.copytree(ROOT / "docs" / "figures", source / "figures", dirs_exist_ok=True)
    readme = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    pages = {"index.md": readme + navigation(readme)}
    for page in (ROOT / "docs").glob("*.md"):
        pages[page.name] = page.read_text("utf-8").replace("](../README.md", "](index.md")
    pages |= {f"reference/{package}.rst": text for package, text in reference()}
    (source / "reference").mkdir(exist_ok=True)
    for name, text in pages.items():
        (source / name).write_text(text, "utf-8")


def setup(app):
    app.add_lexer("output", TextLexer)
    app.connect("builder-inited", gather)
