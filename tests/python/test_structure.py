"""The source is layered as docs/architecture.md says, and no files import each other in a circle."""

import graphlib
import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SOURCE = ROOT / "src"


def module_of(path):
    parts = path.relative_to(SOURCE).with_suffix("").parts
    return parts[:-1] if parts[-1] in ("mod", "lib") else parts


def code_of(path):
    text = re.split(r"#\[cfg\(test\)\]\s*mod \w+ \{", path.read_text())[0]
    return re.sub(r"//.*", "", text)


def expand(tree):
    """The paths of a `use` tree."""
    innermost = re.compile(r"([\w:]*)\{([^{}]*)\}")
    tree = re.sub(r"\s+", "", re.sub(r"\s+as\s+\w+", "", tree))
    while innermost.search(tree):
        tree = innermost.sub(lambda m: ",".join(m[1] + name for name in m[2].split(",") if name), tree)
    return [tuple(part for part in path.split("::") if part != "self") for path in tree.split(",")]


FILES = {
    module_of(path): code_of(path)
    for path in SOURCE.rglob("*.rs")
    if not {"tests", "main", "allocator"} & set(module_of(path))
}


def absolute(module, path):
    if path[0] == "crate":
        return path[1:]
    if path[0] != "super" and (*module, path[0]) not in FILES:
        return None
    while path and path[0] == "super":
        module, path = module[:-1], path[1:]
    return module + path


def uses(module, prefix=r"(?:pub\S* )?"):
    trees = re.findall(rf"^\s*{prefix}use ([^;]+);", FILES[module], re.MULTILINE)
    paths = (absolute(module, path) for tree in trees for path in expand(tree))
    return [path for path in paths if path]


def home(path):
    """The file that defines the item at `path`, through any re-exports."""
    module = max((path[:n] for n in range(len(path) + 1) if path[:n] in FILES), key=len)
    if module == path:
        return module
    name = path[len(module)]
    for other in uses(module):
        globbed = other[-1] == "*" and re.search(rf"pub \w+ {name}\b", FILES.get(other[:-1], ""))
        if other[-1] == name or globbed:
            return home((*other[:-1], name))
    return module


def imports(module):
    inline = re.findall(r"\b(?:crate|super)(?:::\w+)+", re.sub(r"\buse [^;]+;", "", FILES[module]))
    paths = uses(module, prefix="") + [absolute(module, tuple(path.split("::"))) for path in inline]
    return {home(path) for path in paths} - {module}


def test_no_files_import_each_other_in_a_circle():
    graph = {module: imports(module) for module in FILES}
    assert ("element", "lanes") in graph["scheme", "form"]
    graphlib.TopologicalSorter(graph).prepare()


def test_each_folder_uses_only_those_above_it():
    page = (ROOT / "docs/architecture.md").read_text()
    layers = re.findall(r"^\| `(\w+)` \|", page.split("\n## ")[0], re.MULTILINE)
    assert sorted(layers) == sorted(path.name for path in SOURCE.iterdir() if path.is_dir())
    order = ["error", "wide", *layers]
    for module in filter(None, FILES):
        for other in imports(module):
            assert order.index(other[0]) <= order.index(module[0]), f"{module} uses {other}"
