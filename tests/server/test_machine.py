"""Limits are read from folders laid out as Linux lays out its cgroups."""

import os
import resource

import pytest

from howfar_model.machine import memory_in_words, usable_cores, usable_memory

GB = 10**9


@pytest.fixture
def process(tmp_path, monkeypatch):
    """Makes a process's folder of /proc, on a machine of 64 cores and 256 GB."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(os, "sysconf", {"SC_PAGE_SIZE": 256, "SC_PHYS_PAGES": GB}.get)
    monkeypatch.setattr(resource, "getrlimit", lambda _: (resource.RLIM_INFINITY,) * 2)

    def make(memberships, mounts, files):
        (tmp_path / "cgroup").write_text(memberships)
        (tmp_path / "mountinfo").write_text(
            "".join(
                f"33 32 0:30 {root} {tmp_path}/{folder} rw shared:1 - {kind} cgroup rw,{options}\n"
                for root, folder, kind, options in mounts
            )
        )
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        return tmp_path

    return make


def test_the_tightest_of_nested_groups_counts(process):
    files = {
        "a b/pods/cpu.max": "250000 100000",
        "a b/pods/memory.max": 8 * GB,
        "a b/pods/ours/cpu.max": "800000 100000",
        "a b/pods/ours/memory.max": 2 * GB,
        "a b/pods/ours/main/cpu.max": "max 100000",
        "a b/pods/ours/main/memory.max": "max",
        "a b/pods/theirs/cpu.max": "100000 100000",
    }
    folder = process("0::/pods/ours/main\n", [("/", r"a\040b", "cgroup2", "nsdelegate")], files)
    assert (usable_cores(folder), usable_memory(folder)) == (3, 2 * GB)


def test_version_1_in_a_container_that_sees_only_its_own_groups(process):
    mounts = [("/docker/7", "cpu", "cgroup", "cpu,cpuacct"), ("/docker/7", "memory", "cgroup", "memory")]
    files = {
        "cpu/cpu.cfs_quota_us": 20_000,
        "cpu/cpu.cfs_period_us": 50_000,
        "cpu/job/cpu.cfs_quota_us": -1,
        "cpu/job/cpu.cfs_period_us": 100_000,
        "memory/memory.limit_in_bytes": 9223372036854771712,
        "memory/job/memory.limit_in_bytes": GB,
    }
    folder = process("4:memory:/docker/7/job\n2:cpu,cpuacct:/docker/7/job\n0::/\n", mounts, files)
    assert (usable_cores(folder), usable_memory(folder)) == (1, GB)


def test_the_machine_counts_where_no_limit_is_tighter(process, tmp_path):
    files = {"groups/cpu.max": "9900000 100000", "groups/memory.max": 999 * GB}
    for folder in (process("0::/\n", [("/", "groups", "cgroup2", "")], files), tmp_path / "not-linux"):
        assert (usable_cores(folder), usable_memory(folder)) == (64, 256 * GB)


def test_ulimit_counts_and_is_named(process, monkeypatch):
    folder = process("0::/\n", [], {"statm": f"{3 * GB // 256} 0 0 0 0 {2 * GB // 256} 0"})
    limits = {resource.RLIMIT_DATA: 5 * GB, resource.RLIMIT_AS: resource.RLIM_INFINITY}
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (limits[kind], resource.RLIM_INFINITY))
    assert (usable_memory(folder), memory_in_words(folder)) == (5 * GB, "ulimit -d allows 5GB")
    limits[resource.RLIMIT_AS] = 5 * GB  # of which libraries and files have taken 1
    assert (usable_memory(folder), memory_in_words(folder)) == (4 * GB, "ulimit -v leaves 4GB")
