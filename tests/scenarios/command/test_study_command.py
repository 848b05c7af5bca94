import contextlib
import os
import signal
import subprocess
import sys
import time

import pytest

from scenarios.cli import main
from scenarios.studies import runner

STUDY = ["study", "lqr50", "--seeds", "12", "--seed", "5", "--steps", "10", "--policy", "fixed,greedy"]


def saved(folder):
    return {file.name: (file.stat().st_ino, file.read_bytes()) for file in folder.glob("runs/*.json")}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    assert main([*STUDY, "--jobs", "1", "--out", str(folder)]) == 0
    return folder


def test_the_outputs(whole):
    lines = (whole / "runs.csv").read_text().splitlines()
    assert lines[0].startswith("seed,policy,cost,diverged,switches,") and "seconds" not in lines[0]
    assert [int(line.split(",")[0]) for line in lines[1::2]] == list(range(5, 17))
    assert (whole / "timings.csv").read_text().startswith("seed,policy,seconds")
    assert {file.name for file in whole.glob("*.png")} == {"costs.png", "ratios.png"}


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
def test_a_study_resumes_after_ctrl_c_and_kills(whole, tmp_path, monkeypatch, capsys):
    command, kept = [*STUDY, "--jobs", "1", "--out", str(tmp_path)], {}
    for send, number in ((os.killpg, signal.SIGINT), (os.killpg, signal.SIGKILL), (os.kill, signal.SIGKILL)):
        with subprocess.Popen(
            [sys.executable, "-m", "scenarios", *command],
            start_new_session=True,
            stderr=subprocess.PIPE,
            text=True,
        ) as process:
            try:
                while len(saved(tmp_path)) < len(kept) + 3:
                    assert process.poll() is None
                    time.sleep(0.005)
                send(process.pid, number)
                errors = process.communicate(timeout=30)[1]  # ends only once every worker has gone
            except BaseException:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                raise
        if number == signal.SIGINT:
            assert process.returncode == 130 and "Repeat the same command" in errors
            assert "Traceback" not in errors
        assert kept.items() <= saved(tmp_path).items()
        kept = saved(tmp_path)
    assert len(kept) < 24

    draft = tmp_path / "runs" / ".16-0-1.json.0123abcd.part"
    draft.write_text('{"format": 1, "co')
    monkeypatch.setattr(runner, "write_plots", lambda *_: None)
    assert main(command) == 0
    assert f"{len(kept)} of 24 runs were already saved" in capsys.readouterr().out
    assert kept.items() <= saved(tmp_path).items() and not draft.exists()
    for name in ("runs.csv", "summary.json"):
        assert (tmp_path / name).read_bytes() == (whole / name).read_bytes()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--policy gredy", "Did you mean 'greedy'"),
        ("--actuators 99", "99"),
        ("--sweep actuators=2,99", "With actuators=99"),
        ("--sweep actuator=1,2", "Did you mean 'actuators'"),
        ("--sweep actuators=a", "give int values"),
        ("--sweep actuators", "PARAM=V1,V2"),
        ("--sweep policy=fixed,greedy", "list them all at once"),
        ("--seeds 0", "--seeds must be"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, capsys, flags, message):
    assert main(["study", "lqr50", "--seeds", "2", "--out", str(tmp_path / "out"), *flags.split()]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_study_and_a_run_never_share_a_folder(whole, tmp_path, capsys):
    before = (whole / "summary.json").read_bytes()
    assert main(["run", "lqr50", "--out", str(whole)]) == 2
    assert "holds a study" in capsys.readouterr().err
    assert (whole / "summary.json").read_bytes() == before

    (tmp_path / "summary.json").write_text("{}")
    assert main([*STUDY, "--out", str(tmp_path)]) == 2
    assert "holds other results" in capsys.readouterr().err
    assert os.listdir(tmp_path) == ["summary.json"]
