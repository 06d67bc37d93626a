"""Run a benchmark: python -m benchmarks [FOLDER/NAME] [ITS ARGUMENTS].

With no name it runs all_methods/suite, which times every method and needs no data. --help lists the others.
"""

import ast
import runpy
import sys
from pathlib import Path

SUITE = "all_methods/suite"
_NOT_STUDIES = ("imf/peer", "populations/survey_peer")  # which others start, in the peer's own environment


def studies() -> dict[str, str]:
    """Each script's name, and the first line of its description. None is imported, since some need other packages."""
    found = {}
    for path in sorted(Path(__file__).parent.glob("*/*.py")):
        name = f"{path.parent.name}/{path.stem}"
        source = path.read_text("utf-8")
        if 'if __name__ == "__main__"' in source and name not in _NOT_STUDIES:
            found[name] = (ast.get_docstring(ast.parse(source)) or "").partition("\n")[0]
    return found


def main(arguments: list[str]) -> int:
    known = studies()
    if arguments[:1] in (["-h"], ["--help"]):
        print(__doc__, *(f"{name}\n    {purpose}" for name, purpose in known.items()), sep="\n")
        return 0
    name, *rest = arguments if arguments and not arguments[0].startswith("-") else [SUITE, *arguments]
    if name not in known:
        print(f"There is no benchmark {name}. There are {', '.join(known)}.", file=sys.stderr)
        return 2
    sys.argv[1:] = rest
    runpy.run_module(f"benchmarks.{name.replace('/', '.')}", run_name="__main__", alter_sys=True)
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
