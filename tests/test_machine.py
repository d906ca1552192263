import pytest

from jaxde import machine

VERSION_2 = {"own": "0::/pod/job", "pod/cpu.max": "50000 100000", "pod/job/cpu.max": "max 100000"}
VERSION_1 = {"own": "4:cpu,cpuacct:/job\n3:memory:/job", "cpu,cpuacct/job/cpu.cfs_quota_us": "900"}


@pytest.mark.parametrize(
    "files",
    [
        VERSION_2 | {"pod/job/memory.max": "5000000", "pod/memory.max": "max"},
        VERSION_1
        | {"cpu,cpuacct/job/cpu.cfs_period_us": "1000", "memory/memory.limit_in_bytes": "5000000"},
    ],
)
def test_the_quotas_of_a_container_count(files, tmp_path, monkeypatch):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    assert (machine.core_count(), machine.machine_memory()) == (1, 5_000_000)
