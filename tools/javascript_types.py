"""Type-checks the JavaScript files with `tsc --checkJs`, except those that biome.json exempts.

The files that biome.json lists with `!` are older than these checks. Add no file to that list.

tsc cannot exempt a file by itself: it also checks every file that a checked file imports. So this
script drops the errors that tsc finds inside exempt files.
"""

import json
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
TSC = (
    *(ROOT / "node_modules/.bin/tsc", "--allowJs", "--checkJs", "--strict", "--noEmit"),
    *("--target", "es2023", "--module", "preserve", "--moduleDetection", "force"),
    *("--pretty", "false"),
)


def main() -> int:
    patterns = json.loads((ROOT / "biome.json").read_text())["files"]["includes"]
    exempt = {pattern[1:] for pattern in patterns if pattern.startswith("!")}
    files = _javascript_files()
    if gone := sorted(exempt - files):
        print("biome.json exempts files that do not exist:", *gone, sep="\n  ")
        return 1
    checked = sorted(files - exempt)
    errors = [each for each in _tsc_errors(checked) if each.partition("(")[0] not in exempt]
    print(*errors, f"tsc: {len(errors)} errors in {len(checked)} files", sep="\n")
    return int(bool(errors))


def _javascript_files() -> set[str]:
    """Every JavaScript file that git does not ignore, whether or not it is committed."""
    command = ["git", "ls-files", "-co", "--exclude-standard", "*.js", "*.mjs", "*.cjs"]
    names = subprocess.check_output(command, cwd=ROOT, text=True).splitlines()
    return {name for name in names if (ROOT / name).exists()}


def _tsc_errors(files: list[str]) -> list[str]:
    """Each error with its indented detail, such as `a.js(3,1): error TS2304: ...`."""
    if not files:
        return []
    done = subprocess.run([*TSC, *files], cwd=ROOT, stdout=subprocess.PIPE, text=True)
    errors = re.findall(r"^\S.*(?:\n .*)*", done.stdout, re.MULTILINE)
    if not errors:
        done.check_returncode()  # A crash must not pass for a clean run.
    return errors


if __name__ == "__main__":
    sys.exit(main())
