"""Lists the public names that a release defines. After a release, from its checkout:

python tests/released/names.py apnea_tf > tests/released/VERSION/names.txt
"""

import ast
import sys
from pathlib import Path


def defined_names(package):
    """By module, the public names that its own top level defines."""
    found = {}
    for path in sorted(package.rglob("*.py")):
        module = ".".join(path.relative_to(package.parent).with_suffix("").parts)
        names = set()
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                names.add(node.name)
            elif isinstance(node, ast.Assign | ast.AnnAssign):
                targets = getattr(node, "targets", None) or [node.target]
                parts = (part for target in targets for part in ast.walk(target))
                names |= {part.id for part in parts if isinstance(part, ast.Name)}
        if public := sorted(name for name in names if not name.startswith("_")):
            found[module.removesuffix(".__init__")] = public
    return found


if __name__ == "__main__":
    for module, names in defined_names(Path(sys.argv[1])).items():
        print(module, *names)
