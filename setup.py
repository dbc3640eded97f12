"""Lists the packages, which setuptools cannot discover: four folders make up one package."""

from pathlib import Path

from setuptools import setup

FOLDERS = {
    "anycone": "framework",
    "anycone.backends": "backends",
    "anycone.experiments": "experiments",
    "anycone.precision": "precision",
}

setup(
    package_dir=FOLDERS,
    packages=[
        ".".join((package, *path.relative_to(folder).parent.parts))
        for package, folder in FOLDERS.items()
        for path in sorted(Path(folder).rglob("__init__.py"))
    ],
)
