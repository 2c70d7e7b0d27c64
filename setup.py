"""The checkout is the package `sparclink`, a layout that pyproject.toml alone cannot describe."""

from setuptools import find_packages, setup

below = find_packages(include=["blocks*", "flowgraphs*", "tools*"])
setup(package_dir={"sparclink": "."}, packages=["sparclink", *(f"sparclink.{p}" for p in below)])
