"""The commands that run notebooks, on a small notebook and real kernels."""

import json
import re
import signal
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from nbformat.v4 import new_code_cell, new_notebook

from l2graph.cli import main
from l2graph.experiments._parameters import notebook_defaults
from l2graph.experiments._workspace import MARKER

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"
PARAMETERS = 'full = False\nalpha = 1.0\nks = [2]\nflag = True\noutput_dir = ""'
BODY = """\
import sys
from l2graph.experiments import Experiment
run = Experiment("demo", globals(), alpha=float, ks=list[int], flag=bool)
print("a progress bar", file=sys.stderr)
def product(alpha, k):
    return k / alpha
score = run.cached("cell", product, alpha, ks[0])
run.save_scores("scores", [{"setting": "toy", "method": "L2-Graph", "score": score}])
run.finish()
print(run.is_default)
"""


def write_notebook(path, body, parameters=PARAMETERS):
    cells = [new_code_cell(parameters, metadata={"tags": ["parameters"]}), new_code_cell(body)]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    nbformat.write(new_notebook(cells=cells, metadata={"kernelspec": kernel}), path)


def record(folder):
    return json.loads((folder / "run.json").read_text(encoding="utf-8"))


@pytest.fixture
def home(tmp_path, monkeypatch):
    folder = tmp_path / "my {own} folder"
    (folder / "notebooks").mkdir(parents=True)
    (folder / MARKER).touch()
    write_notebook(folder / "notebooks/demo.ipynb", BODY)
    monkeypatch.setenv("L2GRAPH_WORKSPACE", str(folder))
    monkeypatch.chdir(tmp_path)
    return folder


def test_plain_papermill_delivers_a_list_a_boolean_and_a_number(home, tmp_path):
    source = (home / "notebooks/demo.ipynb").rename(tmp_path / "demo.ipynb")
    options = ["-p", "ks", "[3,5]", "-p", "flag", "false", "-y", "alpha: 1e-3"]
    subprocess.run([sys.executable, "-m", "papermill", source, "out.ipynb", *options], check=True)
    parameters = record(home / "results/quick/demo")["parameters"]
    assert parameters == {"full": False, "alpha": 0.001, "ks": [3, 5], "flag": False}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("reproduce demo -p alpah 1", "Did you mean 'alpha'"),
        ("sweep demo -p alpah 1,2", "Did you mean 'alpha'"),
        ("reproduce dmeo", "Did you mean 'demo'"),
        ("sweep demo -p alpha ,", "has no values"),
        ("sweep demo -p ks [1,2", "has no partner"),
        ("reproduce --replace", "needs --full"),
        ("reproduce --in-place --full", "default run"),
    ],
)
def test_a_mistake_is_refused_in_one_line_before_anything_runs(home, capsys, arguments, message):
    assert main(arguments.split()) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (home / "results").exists()


def test_reproduce_lists_what_ran_what_lacked_data_and_what_failed(home, capsys):
    missing = "class MissingDataError(Exception): ...\nraise MissingDataError('Fetch it.')"
    write_notebook(home / "notebooks/absent.ipynb", missing)
    write_notebook(home / "notebooks/broken.ipynb", "1 / 0")
    write_notebook(home / "notebooks/tutorial.ipynb", "", "seed = 0")
    assert main(["reproduce", "--full"]) == 1
    output = capsys.readouterr()
    for line in ("lacked data absent: Fetch it.", "failed +broken: ZeroDivision", "ran +demo"):
        assert re.search(line, output.out)
    assert re.search("skipped +tutorial", output.out)
    assert "[1] cell: " in output.err
    assert record(home / "figures/demo")["n_cells_from_cache"] == 0

    assert main(["reproduce", "demo", "--full", "--replace", "-p", "flag", "no"]) == 0
    replaced = record(home / "figures/demo")
    assert (replaced["parameters"]["flag"], replaced["n_cells_from_cache"]) == (False, 1)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_an_interrupt_stops_all_notebooks_and_the_next_run_resumes(home):
    pause = 'if flag:\n    import time\n    print("waiting", file=sys.stderr)\n    time.sleep(60)\n'
    write_notebook(home / "notebooks/demo.ipynb", BODY.replace("run.save", f"{pause}run.save"))
    write_notebook(home / "notebooks/later.ipynb", "")
    with subprocess.Popen(
        [sys.executable, "-m", "l2graph", "reproduce", "--full"],
        stderr=subprocess.PIPE,
        text=True,
        # A shell's background job inherits an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert any("waiting" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        assert process.communicate()[1].splitlines() == ["l2graph: interrupted"]
    assert process.returncode == 130
    assert not (home / "results/full/later").exists()
    assert not (home / "figures").exists()

    assert main(["reproduce", "demo", "--full", "-p", "flag", "no"]) == 0
    assert record(home / "figures/demo")["n_cells_from_cache"] == 1


@pytest.mark.parametrize(
    ("package", "arguments", "extra"),
    [
        ("papermill", "reproduce", "notebooks"),
        ("distributed", "sweep demo -p alpha 1 --scheduler unused", "dask"),
    ],
)
def test_a_missing_extra_is_named_with_its_packages(
    home, monkeypatch, capsys, package, arguments, extra
):
    monkeypatch.setitem(sys.modules, package, None)
    monkeypatch.delitem(sys.modules, "l2graph.experiments._notebooks", raising=False)
    assert main(arguments.split()) == 1
    assert re.search(f"'{extra}' extra, or run: pip install .*{package}", capsys.readouterr().err)


def test_in_place_stores_outputs_without_the_traces_of_a_run(home):
    assert main(["reproduce", "demo", "--in-place"]) == 0
    notebook = nbformat.read(home / "notebooks/demo.ipynb", as_version=4)
    nbformat.validate(notebook)
    printed = [output.text for output in notebook.cells[1].outputs if "text" in output]
    assert printed == ["True\n"]
    assert [cell.metadata for cell in notebook.cells] == [{"tags": ["parameters"]}, {}]
    assert not (home / "figures/demo").exists()


def test_in_place_refuses_a_path_of_this_machine(home, capsys):
    path = home / "notebooks/demo.ipynb"
    write_notebook(path, "import sys\nprint(sys.executable)")
    before = path.read_bytes()
    assert main(["reproduce", "demo", "--in-place"]) == 1
    assert "a path of this machine" in capsys.readouterr().out
    assert path.read_bytes() == before


def check_sweep(folder):
    table = pd.read_csv(folder / "sweep.csv")
    assert table["alpha"].tolist() == [0, -4]
    assert table["ks"].tolist() == ["[8,9]", "[8,9]"]
    assert table["error"][0].startswith("ZeroDivisionError")
    assert table["value"][1] == -2
    assert (folder / "sweep.png").read_bytes().startswith(b"\x89PNG")
    assert (folder / "run_000/demo.ipynb").is_file()


SWEEP = ["sweep", "demo", "-p", "alpha", "0,-4", "-p", "ks", "[8,9]"]


def test_a_failed_run_of_a_sweep_does_not_lose_the_others(home):
    command = [sys.executable, "-m", "l2graph", *SWEEP, "--jobs", "2"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 1
    assert "run 0 (alpha=0, ks=[8,9]) failed" in result.stderr
    check_sweep(home / "results/sweeps/demo_1")


KILL_THE_WORKER_ONCE = """\
import os, pathlib, psutil
witness = pathlib.Path(os.environ["L2GRAPH_WORKSPACE"], "a worker died")
if float(alpha) < 0 and not witness.exists():
    witness.touch()
    psutil.Process().parent().kill()
    os._exit(1)
"""


def test_a_sweep_runs_on_dask_workers_with_their_own_folders_even_if_one_dies(home, tmp_path):
    distributed = pytest.importorskip("distributed")
    write_notebook(home / "notebooks/demo.ipynb", KILL_THE_WORKER_ONCE + BODY)
    remote = tmp_path / "remote"
    remote.mkdir()
    (remote / MARKER).touch()
    with distributed.LocalCluster(
        n_workers=2,
        processes=True,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        env={"L2GRAPH_WORKSPACE": str(remote)},
    ) as cluster:
        assert main([*SWEEP, "--scheduler", cluster.scheduler_address, "--output", "out"]) == 1
    check_sweep(tmp_path / "out")
    assert (remote / "a worker died").exists()
    assert list((remote / "results/cache").iterdir())
    assert not (home / "results").exists()


def test_a_handed_over_notebook_writes_to_its_folder_from_anywhere(tmp_path, monkeypatch):
    monkeypatch.delenv("L2GRAPH_WORKSPACE", raising=False)
    monkeypatch.chdir(tmp_path)
    assert main(["notebooks", "mine"]) == 0
    assert (tmp_path / "mine/figures/README.md").is_file()
    source = "mine/notebooks/table_2_data.ipynb"
    command = [sys.executable, "-m", "papermill", source, "out.ipynb", "-p", "seed", "7"]
    subprocess.run(command, check=True)
    assert record(tmp_path / "mine/results/quick/table_2_data")["seeds"] == [7]

    Path(source).write_text("my edits")
    assert main(["notebooks", "mine"]) == 0
    assert Path(source).read_text() == "my edits"


@pytest.mark.parametrize("path", sorted(NOTEBOOKS.glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_committed_notebook_is_executed_indexed_and_has_parameters(path):
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    (parameters,) = [cell for cell in code if "parameters" in cell.metadata.get("tags", ())]
    assert all(line.count("=") <= 1 for line in parameters.source.splitlines())
    assert "output_dir" in notebook_defaults(path)
    assert any("NBVAL_CHECK_OUTPUT" in cell.source for cell in code)
    assert notebook.metadata.kernelspec.name == "python3"
    assert f"({path.name})" in (NOTEBOOKS / "README.md").read_text(encoding="utf-8")
