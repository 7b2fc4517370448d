"""The site's pages that have no file in docs/: the README as its home, and the reference."""

import json
import re
from pathlib import Path

from griffe import Extension
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
PACKAGES = ("operators", "timesteppers", "mol", "mol.plot", "mol.products", "mol.testing")


class AsWritten(Extension):
    """What the reader of the source would otherwise get wrong."""

    def on_class_members(self, *, cls, **_):
        """A private field is no argument of a dataclass, and nor is a bare ClassVar."""
        for name, member in list(cls.members.items()):
            if re.match(r"_[a-z]", name) or str(getattr(member, "annotation", "")) == "ClassVar":
                del cls.members[name]

    def on_instance(self, *, obj, **_):
        """Docstrings are plain text with code spans, so generator[i][j] is not a link.

        numpydoc's examples and starred parameters are left for its parser.
        """
        if obj.docstring:
            obj.docstring.value = re.sub(
                r"(`[^`]*`|^(?:>>>|\.\.\.) .*(?:\n.+)*|^\*+\w+)|[\[*]",
                lambda found: found[1] or "\\" + found[0],
                obj.docstring.value,
                flags=re.MULTILINE,
            )


def public_names():
    """The pinned API: by package and then by name, the members that are public.

    An interface is pinned without a signature. It gets None, which shows all its members.
    """
    found = {package: {} for package in PACKAGES}
    for line in (ROOT / "tests" / "public_api.txt").read_text("utf-8").splitlines():
        package, name, member = re.match(
            r"(mol\.(?:plot|products|testing)(?=\.)|\w+)\.(\w+)\.?(\w*)", line
        ).groups()
        if member:
            found[package][name].append(member)
        else:
            found[package][name] = [] if "(" in line else None
    return found


def reference(package, names, repeated):
    """A name that is `repeated` from a package below is only linked to."""
    lines = [f"# {package}\n"]
    if repeated:
        links = ", ".join(f"[`{name}`][{source}.{name}]" for name, source in repeated.items())
        lines.append(f"It also has {links}.\n")
    for name, members in names.items():
        if name not in repeated:
            lines.append(
                f"::: {package}.{name}\n    options:\n      members: {json.dumps(members)}\n"
            )
    return "\n".join(lines)


def on_files(files, config):
    pages = {"index.md": (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")}
    sources = {}
    for package, names in public_names().items():
        # The names in mol.plot are its own, even where they are spelled like others.
        repeated = {n: sources[n] for n in names if n in sources and package != "mol.plot"}
        pages[f"reference/{package}.md"] = reference(package, names, repeated)
        sources = dict.fromkeys(names, package) | sources
    for path, content in pages.items():
        files.append(File.generated(config, path, content=content))
    return files
