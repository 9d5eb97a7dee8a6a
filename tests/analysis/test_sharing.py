"""Commands and notebooks that meet on one saved fit, and files that cannot be written."""

import errno
import os
import re
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import bifrost_fit as bf
from bifrost_fit.analysis import outputs
from bifrost_fit.cli import main
from bifrost_fit.cli.saved import add_to
from bifrost_fit.core.files import locked
from tests.fits import example_data

pytestmark = pytest.mark.long

SPEC = 'model = "maturation"\ndata = "tables"\nyears = [1972, {}]\n[parameters.maturation_slope]\nfixed = 0.6\n'
RUN = Path("run")


@pytest.fixture(scope="module", autouse=True)
def plain_reports():
    """Drawing is most of a command's time, and is tested elsewhere."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(outputs, "report_of", lambda fit: f"{fit.model.years} {sorted(fit.studies)}")
        yield


@pytest.fixture(scope="module")
def saved(tmp_path_factory, plain_reports):
    folder, data = tmp_path_factory.mktemp("shared"), example_data()
    survey = data["capelin_survey"].query("replicate == 0 and age in (2, 3)")
    bf.Data({"capelin_survey": survey, "capelin_catch": data["capelin_catch"]}).write(folder / "tables")
    (folder / "long.toml").write_text(SPEC.format(2010))
    (folder / "short.toml").write_text(SPEC.format(2008))
    assert main(["run", str(folder / "long.toml"), "--out", str(folder / "run")]) == 0
    return folder


@pytest.fixture(autouse=True)
def in_a_copy(saved, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(saved, tmp_path / "copy"))


def contents():
    return {name: (RUN / name).read_bytes() for name in outputs.FILES}


def rescued(message):
    return bf.load(re.search(r"result is in (\S+\.nc)", message)[1])


def while_it_runs(command, check="residuals", **settings):
    """A command on the fit, during which another starts and ends."""

    def study(fit):
        assert main(command) == 0
        return fit.diagnose([check], **settings)

    add_to(RUN, study)


def test_two_commands_keep_both_studies():
    while_it_runs(["diagnose", "run", "--check", "identifiability"])
    assert sorted(bf.load(RUN).studies) == ["identifiability", "residuals"]
    assert "['identifiability', 'residuals']" in (RUN / "report.html").read_text()
    assert sorted(path.name for path in RUN.iterdir()) == sorted(outputs.FILES)


def test_a_new_run_is_not_undone_by_a_study_of_the_old():
    with pytest.raises(bf.InputError, match="another fit has been saved") as raised:
        while_it_runs(["run", "short.toml", "--out", "run", "--overwrite"])
    assert (bf.load(RUN).model.years, bf.load(RUN).studies) == ((1972, 2008), {})
    assert list(rescued(str(raised.value)).studies) == ["residuals"]


def test_two_studies_of_one_name_are_both_kept():
    command = ["diagnose", "run", "--check", "jitter", "--starts", "2", "--seed"]
    while_it_runs([*command, "1"], "jitter", starts=2, seed=1)
    with pytest.raises(bf.InputError, match="its own jitter") as raised:
        while_it_runs([*command, "2"], "jitter", starts=2, seed=3)
    assert [fit.studies["jitter"].attrs["seed"] for fit in (bf.load(RUN), rescued(str(raised.value)))] == [2, 3]


def test_the_second_of_two_runs_into_one_folder_is_refused():
    fit = bf.load(RUN)
    outputs.check_folder(Path("new"), overwrite=False)
    assert main(["run", "short.toml", "--out", "new"]) == 0
    with pytest.raises(bf.InputError, match="already holds") as raised:
        outputs.write_outputs(fit, Path("new"), overwrite=False)
    assert (bf.load("new").model.years[1], rescued(str(raised.value)).model.years[1]) == (2008, 2010)


def test_notebooks_that_save_at_once_keep_every_study():
    fits = [bf.load(RUN) for _ in range(3)]
    for fit, check in zip(fits, ("residuals", "identifiability", "leave_out"), strict=True):
        fit.diagnose([check])
    threads = [threading.Thread(target=fit.save, args=[RUN / "fit.nc"]) for fit in fits]
    for step in (threading.Thread.start, threading.Thread.join):
        list(map(step, threads))
    assert sorted(bf.load(RUN).studies) == ["identifiability", "leave_out", "residuals"]


def test_a_lock_holds_against_another_process_but_not_after_its_death():
    code = "from pathlib import Path; from bifrost_fit.core.files import locked\n"
    code += "with locked(Path('run/fit.nc')): print(flush=True); input()"
    taken = threading.Event()

    def take():
        with locked(RUN / "fit.nc"):
            taken.set()

    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        (waiter := threading.Thread(target=take)).start()
        assert not taken.wait(0.3)
        holder.kill()
    waiter.join(60)
    assert taken.is_set()


@pytest.mark.parametrize("name", ["estimates.csv", "history.csv", "report.html"])
def test_a_file_that_is_open_in_excel_leaves_the_folder_as_it_was(monkeypatch, capsys, name):
    """Windows is stood in for by the error that it gives."""
    before, move = contents(), Path.replace

    def refusing(self, target):
        if Path(target).name == name:
            raise PermissionError(errno.EACCES, "Access is denied")
        return move(self, target)

    monkeypatch.setattr(Path, "replace", refusing)
    assert main(["run", "short.toml", "--out", "run", "--overwrite"]) == 2
    message = capsys.readouterr().err.splitlines()[-1]
    assert (name in message, "close it" in message, "space" in message) == (True, True, False)
    assert contents() == before
    assert rescued(message).model.years == (1972, 2008)
    assert len(list(RUN.iterdir())) == len(before) + 1


def test_a_report_or_a_later_check_that_fails_does_not_cost_a_study(monkeypatch, capsys):
    def broken(*arguments):
        raise ImportError("no such library")

    monkeypatch.setattr(outputs, "report_of", broken)
    assert main(["diagnose", "run", "--check", "residuals"]) == 2
    assert "is saved, but its report failed" in capsys.readouterr().err
    monkeypatch.setattr(outputs, "report_of", str)
    monkeypatch.setattr("bifrost_fit.studies.checks.diagnose.jitter", broken)
    with pytest.raises(ImportError):
        main(["diagnose", "run", "--check", "identifiability", "--check", "jitter"])
    assert sorted(bf.load(RUN).studies) == ["identifiability", "residuals"]


def test_sampling_does_not_start_without_arviz(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "arviz", None)
    monkeypatch.setattr("bifrost_fit.studies.draws.sampling.run_chains", lambda *_: pytest.fail("it sampled"))
    assert main(["sample", "run"]) == 2
    assert "ArviZ cannot be imported" in capsys.readouterr().err


def test_two_jobs_may_import_arviz_at_the_same_moment(tmp_path):
    code = """
import os, pathlib
from bifrost_fit.studies.draws.export import arviz

def after_another_job(path, target):
    os.replace(path, target)
    os.replace(path, target)

pathlib.Path.replace = after_another_job
assert callable(arviz().rhat)
"""
    no_cache_yet = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    assert subprocess.run([sys.executable, "-c", code], env=no_cache_yet).returncode == 0


def test_the_lock_of_a_job_that_died_on_another_machine_expires(monkeypatch, caplog):
    code = "import os, pathlib, socket; socket.gethostname = lambda: 'node17'\nfrom bifrost_fit.core import files\n"
    code += "files._LEASE = 1\nwith files.locked(pathlib.Path('run/fit.nc')): os._exit(9)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 9
    monkeypatch.setattr("bifrost_fit.core.files._LEASE", 1)
    monkeypatch.setattr("bifrost_fit.core.files._PATIENCE", 30)
    with caplog.at_level("INFO", "bifrost_fit"), locked(RUN / "fit.nc"):
        assert "on node17" in caplog.text
        assert ".fit.nc.lock" in caplog.text


def test_a_holder_that_lives_keeps_its_lock_beyond_the_lease(monkeypatch):
    def take():
        with locked(RUN / "fit.nc"):
            pass

    monkeypatch.setattr("bifrost_fit.core.files._LEASE", 1)
    monkeypatch.setattr("bifrost_fit.core.files._PATIENCE", 2)
    with locked(RUN / "fit.nc"), ThreadPoolExecutor(1) as other, pytest.raises(bf.InputError, match="has been writing"):
        other.submit(take).result()
