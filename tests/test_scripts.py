"""The scripts that users run first, and the paths that releases gave them."""

import os
import subprocess

import pytest
from conftest import ROOT

RELEASED = """bench-cluster bench-coordinator bench-delivery bench-encoder bench-memory-growth
    bench-motion bench-stereo build-deb check-conformance check-containers fit-gates fuzz-decoder
    install-deps make-sample make-stand-ins new-ffmpeg plot-performance run test test-operations"""


@pytest.fixture
def system(tmp_path):
    """A system whose FFmpeg and apt the test describes. Its apt-get only notes its arguments."""

    class System:
        apt_log = tmp_path / "apt.log"

        def program(self, name, body):
            (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
            (tmp_path / name).chmod(0o755)

        def has_libavcodec(self, version):
            (tmp_path / "libavcodec.pc").write_text(
                f"Name: libavcodec\nDescription: codecs\nVersion: {version}\n"
            )

        def run(self, script):
            env = os.environ | {
                "PATH": f"{tmp_path}:{os.environ['PATH']}",
                "PKG_CONFIG_LIBDIR": str(tmp_path),
                "PKG_CONFIG_PATH": "",
                "FFMPEG_DIR": "",
            }
            command = ROOT / "scripts" / script
            return subprocess.run(
                command, env=env, capture_output=True, text=True, check=False
            )

    system = System()
    system.program("apt-get", f'echo "$@" >>{system.apt_log}')
    system.program("sudo", 'exec "$@"')
    system.program("cargo", "echo cargo 1.95.0")
    return system


@pytest.mark.parametrize("script", ["install-deps", "run", "test"])
@pytest.mark.parametrize("libavcodec", ["58.134.100", "59.18.100"])
def test_installed_ffmpeg_before_5_1_is_refused_at_once(system, script, libavcodec):
    system.has_libavcodec(libavcodec)
    done = system.run(script)
    assert (done.returncode, done.stdout) == (1, "")
    assert "FFmpeg 5.1 or later" in done.stderr and libavcodec in done.stderr
    assert not system.apt_log.exists()


def test_packaged_ffmpeg_4_is_refused_before_it_is_installed(system):
    system.program("apt-cache", "echo '  Candidate: 7:4.4.2-0ubuntu0.22.04.1'")
    done = system.run("install-deps")
    assert done.returncode == 1 and "have FFmpeg 4.4.2." in done.stderr
    assert not system.apt_log.exists()


def test_fresh_system_is_judged_once_it_has_a_list_of_packages(system):
    system.program(
        "apt-cache", f"test -e {system.apt_log} && echo '  Candidate: 7:4.3.9-0'; true"
    )
    done = system.run("install-deps")
    assert done.returncode == 1 and "have FFmpeg 4.3.9." in done.stderr
    assert "install" not in system.apt_log.read_text()


@pytest.mark.parametrize("candidate", ["7:5.1.9-0+deb12u1", "7:9.0.2-4", "7:10.0-1"])
def test_ffmpeg_from_5_1_on_is_installed(system, candidate):
    system.program("apt-cache", f"echo '  Candidate: {candidate}'")
    assert system.run("install-deps").returncode == 0
    assert "libavcodec-dev" in system.apt_log.read_text()


def test_old_rust_is_refused_at_once(system):
    system.program("cargo", "echo cargo 1.85.0")
    done = system.run("install-deps")
    assert done.returncode == 1 and "1.95 or later, and this is 1.85.0" in done.stderr


@pytest.mark.parametrize("name", RELEASED.split())
def test_released_script_keeps_its_path(name):
    assert os.access(ROOT / "scripts" / name, os.X_OK)
