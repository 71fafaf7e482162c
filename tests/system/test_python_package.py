"""The package as it is installed."""
import shutil
import subprocess
import sys

from daemon import PATIENCE_S, ROOT
from python_client import PACKAGE, environment

WITHOUT_NUMPY = """
import kalmand
room = kalmand.connect().open("room", "level")
print(room.push(value=21.4).level)

import sys
print(kalmand.__file__, {"numpy", "pandas"} & set(sys.modules))
sys.modules["numpy"] = None
print([row.level for row in room.history()])
try:
    room.feed([1])
except ImportError as error:
    print(error)
"""


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_shipped_schema_is_current(tmp_path):
    run("protoc", "-I", "proto", "-o", tmp_path / "fresh", "kalmand/v1/kalmand.proto", cwd=ROOT)
    assert (PACKAGE / "kalmand/schema.binpb").read_bytes() == (tmp_path / "fresh").read_bytes(), (
        "run: protoc -I proto -o client/python/kalmand/schema.binpb kalmand/v1/kalmand.proto")


def test_a_wheel_installs_offline_and_works_without_numpy(daemon, tmp_path):
    source = shutil.copytree(PACKAGE, tmp_path / "source")
    site = tmp_path / "site"
    # With nothing on the PATH there is no compiler and no protoc.
    bare = environment(daemon, PATH=str(tmp_path / "nothing"), PYTHONPATH=str(site),
                       PIP_NO_INDEX="1", PIP_DISABLE_PIP_VERSION_CHECK="1", PIP_NO_CACHE_DIR="1")
    pip = sys.executable, "-m", "pip"
    run(*pip, "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path, source, env=bare)
    wheel, = tmp_path.glob("kalmand-*-py3-none-any.whl")
    run(*pip, "install", "--no-deps", "--target", site, wheel, env=bare)
    assert (site / "kalmand/py.typed").exists()

    # The other tests use protobuf's compiled runtime.
    bare["PROTOCOL_BUFFERS_PYTHON_IMPLEMENTATION"] = "python"
    assert run(sys.executable, "-c", WITHOUT_NUMPY, env=bare, cwd=tmp_path).splitlines() == [
        "21.4", f"{site}/kalmand/__init__.py set()", "[21.4]",
        "this call needs numpy: pip install numpy"]
