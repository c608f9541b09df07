"""The command line, as its users run it."""

import json
import os
import re
import signal
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from idaes_men.case.reader import shipped_cases
from idaes_men.cli import app

COMMAND = [sys.executable, "-m", "idaes_men"]
COPPER = shipped_cases()["copper"].read_text(encoding="utf-8")


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    return result.exit_code, result.stdout, result.stderr


def edited_copper(folder, old, new):
    assert old in COPPER
    path = folder / "plant.toml"
    path.write_text(COPPER.replace(old, new, 1), encoding="utf-8")
    return path


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    """A whole process, with nothing on its PATH."""
    path = tmp_path_factory.mktemp("solved") / "design.json"
    command = [*COMMAND, "solve", "benzene_network", "--json", path, "--time-limit", "600"]
    environment = os.environ | {"PATH": ""}
    return subprocess.run(
        command, capture_output=True, text=True, env=environment, check=True
    ), path


def test_solve_prints_a_confirmed_network_whose_costs_add_up(solved):
    result, path = solved
    tac = json.loads(path.read_text())["tac"]
    assert tac < 41_560
    assert f"Total annual cost: {tac:,.0f}" in result.stdout
    assert re.search(r"Confirmed: .*(pounce|ipopt)", result.stdout)
    assert re.search(r"Supertarget: .*estimate", result.stdout)
    rows = result.stdout.split("\nCosts")[1].splitlines()
    *items, total = (
        int(m[1].replace(",", "")) for r in rows if (m := re.search(r" ([\d,]+)\s*$", r))
    )
    assert sum(items) == total == round(tac)


def test_progress_goes_to_standard_error(solved):
    result, _ = solved
    assert "best so far" in result.stderr
    assert "best so far" not in result.stdout


def test_check_passes_the_design_and_finds_a_fault(solved, tmp_path):
    _, path = solved
    status, output, _ = run("check", "benzene_network", path, "--review")
    assert (status, output[:5]) == (0, "Sound")
    assert "against a minimum" in output
    design = json.loads(path.read_text())
    design["exchangers"][0]["height"] /= 2
    (tmp_path / "short.json").write_text(json.dumps(design))
    status, output, _ = run("check", "benzene_network", tmp_path / "short.json")
    assert status == 1
    assert "E1: its installed size gives" in output


@pytest.mark.skipif(os.name != "posix", reason="sends a signal to a process group")
def test_ctrl_c_returns_the_best_design_so_far(tmp_path):
    path = tmp_path / "design.json"
    command = [*COMMAND, "solve", "site_10x5", "--json", path, "--time-limit", "600"]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # Tests run as a background job would pass on their deafness to Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert "best so far" in process.stderr.readline()
        os.killpg(process.pid, signal.SIGINT)
        output, errors = process.communicate()
    assert process.returncode == 0
    assert "interrupted" in errors
    assert "Traceback" not in errors
    assert "Confirmed" in output
    assert run("check", "site_10x5", path)[0] == 0


def test_target_prints_and_saves_without_importing_idaes(tmp_path):
    script = (
        "import sys; from idaes_men.cli import app; app(sys.argv[1:], standalone_mode=False);"
        "assert not {'idaes', 'pyomo'} & set(sys.modules)"
    )
    command = [sys.executable, "-c", script, "target", "toluene", "--json", tmp_path / "t.json"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "312,080" in result.stdout
    assert json.loads((tmp_path / "t.json").read_text())["operating_cost"] == pytest.approx(312_080)


def test_help_imports_no_numerical_library():
    script = (
        "import sys; from idaes_men.cli import app; app(['--help'], standalone_mode=False);"
        "assert not {'numpy', 'pydantic', 'matplotlib', 'openpyxl'} & set(sys.modules)"
    )
    result = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert all(name in result.stdout for name in ("solve", "target", "check", "example"))


def test_example_lists_and_prints():
    assert all(name in run("example")[1] for name in shipped_cases())
    assert run("example", "copper") == (0, COPPER, "")
    status, _, errors = run("example", "coper")
    assert status == 2
    assert "Did you mean 'copper'?" in errors


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("supply = 0.13", "suply = 0.13", r"rich\[R1\]\.suply: .*Did you mean 'supply'"),
        ('name = "R2"', 'name = "R1"', r"name: is a duplicate"),
        ("target = 0.10", "target = 0.2", r"rich\[R1\]\.target: .*above its supply"),
        ("flow = 0.25", "flow = -0.25", r"rich\[R1\]\.flow: .*above 0"),
        ("flow = 0.25", "flow = nan", r"rich\[R1\]\.flow: .*finite"),
        ("supply = 0.13", "supply = 13", r"rich\[R1\]\.supply: .*over 100%"),
        ('"kg/s"', '"kg/sec"', r"units\.flow: .*Did you mean 'kg/s'"),
        ('"mass fraction"', '"mole fraction"', r"units\.composition: .*molar"),
        (
            "equilibrium = { slope = 0.734, intercept = 0.001 }",
            "",
            r"lean\[S1\]\.equilibrium: is missing",
        ),
        ("stages = 1 }", "volume = 1 }", r"equipment\.plate_column\.cost: .*volume"),
        ("[units]", "[units", r"not valid TOML.*line"),
        ("format = 1", "format = 99", r"format: .*Upgrade"),
        ('equipment = "plate_column"', "", r"lean\[S1\]\.equipment: is missing"),
    ],
)
def test_bad_input_exits_2_with_the_file_the_field_and_the_remedy(tmp_path, old, new, message):
    status, output, errors = run("solve", edited_copper(tmp_path, old, new))
    assert (status, output) == (2, "")
    assert re.search(r"plant\.toml: .*" + message, errors), errors


@pytest.mark.parametrize("command", ["solve", "target"])
def test_an_infeasible_case_exits_3_and_says_why(tmp_path, command):
    status, output, errors = run(command, edited_copper(tmp_path, "target = 0.02", "target = 0.01"))
    assert (status, output) == (3, "")
    assert re.search(
        r"R2 cannot get below 0\.013\d* with these agents; its target is 0\.01", errors
    )


def test_no_network_within_the_limit_exits_4():
    status, output, errors = run("solve", "so2", "--time-limit", "1e-9", "--workers", "1")
    assert (status, output) == (4, "")
    assert "Allow more time" in errors


@pytest.mark.parametrize(
    "options",
    [["--time-limit", "0"], ["--time-limit", "nan"], ["--workers", "0"], ["--seed", "-1"]],
)
def test_a_bad_option_exits_2(options):
    status, _, errors = run("solve", "copper", *options)
    assert status == 2
    assert options[0] in errors


def test_an_output_that_would_fail_or_overwrite_the_case_is_refused_first(tmp_path):
    case = edited_copper(tmp_path, "format", "format")
    for output in (case, tmp_path, tmp_path / "missing" / "design.json"):
        status, _, errors = run("solve", case, "--json", output)
        assert status == 2
        assert str(output) in errors
    assert case.read_text(encoding="utf-8") == COPPER
