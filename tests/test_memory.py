"""Too large a request is refused before anything is allocated."""

import subprocess
import sys

import pytest
from scipy import sparse

import mgadsgd_jax as mg
from mgadsgd_jax.base import host, memory


@pytest.mark.parametrize(
    ("line", "root", "names"),
    [
        ("0::/job/step", ".", memory.VERSION_2),
        ("4:cpu,memory:/job/step", "memory", memory.VERSION_1),
    ],
)
def test_an_enclosing_groups_limit_and_use_count(tmp_path, monkeypatch, line, root, names):
    (tmp_path / "own").write_text(f"3:pids:/other\n{line}\n")
    for group, limit in (("job", "9000"), ("job/step", "max")):
        (folder := tmp_path / root / group).mkdir(parents=True)
        (folder / names[0]).write_text(limit)
        (folder / names[1]).write_text("5000")
        (folder / "memory.stat").write_text(f"anon 1\n{names[2]} 300\n")
    monkeypatch.setattr(host, "OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(host, "GROUPS", tmp_path)
    assert memory.free_bytes() == 4300


@pytest.mark.parametrize(
    ("line", "files", "expected"),
    [
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 3),
        ("0::/", {"cpu.max": "50000 100000"}, 1),
        ("4:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "400", "cpu/cpu.cfs_period_us": "100"}, 4),
        ("4:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, 64),
    ],
)
def test_a_containers_quota_limits_the_cores(tmp_path, monkeypatch, line, files, expected):
    for name, text in (files | {"own": line}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(host, "OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(host, "GROUPS", tmp_path)
    monkeypatch.setattr(host, "_quotas", host._quotas.__wrapped__)
    monkeypatch.setattr(host.os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert host.cores() == expected


def test_huge_problems_are_refused(monkeypatch):
    monkeypatch.setattr(memory, "free_bytes", lambda: 2e9)
    with pytest.raises(mg.InputError, match=r"GB of memory.*smaller dimension"):
        mg.problems.random_quadratic(32, 10**6)
    wide = sparse.csr_array(([1.0, 1.0], ([0, 1], [0, 49_000_000])))
    with pytest.raises(mg.InputError, match=r"GB of memory.*renumber"):
        mg.problems.logistic(wide, [0, 1], 2)


UNDER_A_CAP = """
import resource, sys
import jax, psutil
from mgadsgd_jax.cli import main
jax.numpy.ones(1)  # JAX reserves far more address space than it uses
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2 * 10**9,) * 2)
for line in sys.argv[1:]:
    print(main(["run", *line.split()]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
def test_under_a_real_cap_each_is_a_one_line_refusal(tmp_path):
    (tmp_path / "wide").write_text("1 1:1\n-1 2:1\n1 3:1\n-1 49000000:1\n")
    lines = {
        "--data quadratic:dimension=1000000": "smaller dimension",
        "--records 1000000000 --rounds 1000000000 --data quadratic --method dsgd": "use fewer",
        "--data wide --graph ring:4": "renumber",
    }
    command = [sys.executable, "-c", UNDER_A_CAP, *lines]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.split() == ["2"] * 3, done.stderr
    errors = [line for line in done.stderr.splitlines() if line.startswith("error: ")]
    assert all(words in error for words, error in zip(lines.values(), errors, strict=True))
