"""An earlier release from git, to measure beside this version."""

import compileall
import subprocess
from pathlib import Path

ROOT = Path(__file__).parent.parent


def export_release(commit: str, folder: Path) -> dict[str, str] | None:
    """The environment in which Python imports that release. None without git or the commit."""
    package = folder / "gr_cqa"
    package.mkdir()
    try:
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x"], input=archive, cwd=package, check=True)
    except (OSError, subprocess.CalledProcessError):
        return None
    (package / "__init__.py").touch()  # else Python would join it with this version's folders
    compileall.compile_dir(package, quiet=2)
    return {"PYTHONPATH": str(folder)}
