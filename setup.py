"""The checkout is the package `sparclink`, a layout that pyproject.toml alone cannot describe."""

from setuptools import find_packages, setup
from setuptools.command.build_py import build_py


class BuildWithoutThisFile(build_py):
    def find_package_modules(self, package, package_dir):
        modules = super().find_package_modules(package, package_dir)
        return [module for module in modules if module[:2] != ("sparclink", "setup")]


below = find_packages(include=["blocks*", "flowgraphs*", "tools*"])
setup(
    package_dir={"sparclink": "."},
    packages=["sparclink", *(f"sparclink.{package}" for package in below)],
    cmdclass={"build_py": BuildWithoutThisFile},
)
