"""Builds the Python client. The message classes come from ../../proto, by protoc."""
import re
import shutil
import subprocess
import sys
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py

ROOT = Path(__file__).resolve().parents[2]


class BuildWithMessages(build_py):  # type: ignore[misc]
    def run(self) -> None:
        super().run()
        protoc = ["protoc"]
        if shutil.which("protoc") is None:
            protoc = [sys.executable, "-m", "grpc_tools.protoc"]
        files = sorted(str(path) for path in (ROOT / "proto/kith/v1").glob("*.proto"))
        outputs = [f"--{kind}_out={self.build_lib}" for kind in ("python", "pyi")]
        if subprocess.call([*protoc, f"-I{ROOT / 'proto'}", *outputs, *files]) != 0:
            sys.exit("kith needs protoc and its .proto files: install Debian's protobuf-compiler "
                     "and libprotobuf-dev, or grpcio-tools")
        (Path(self.build_lib) / "kith/v1/__init__.py").touch()


setup(
    name="kith",
    version=re.findall(r"project\(kith VERSION (\S+)", (ROOT / "CMakeLists.txt").read_text())[0],
    description="The client of Kith, a sharded store for social graphs",
    packages=["kith"],
    package_data={"kith": ["py.typed"]},
    python_requires=">=3.10",
    install_requires=["grpcio>=1.51", "protobuf>=4.21"],
    cmdclass={"build_py": BuildWithMessages},
)
