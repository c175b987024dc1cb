import subprocess
import sys

import pytest

import fishstan
from fishstan._files import bundled
from fishstan.cli.commands import main
from fishstan.priors import LogNormal

SHORT = ["--draws", "100", "--chains", "2", "--tune", "100", "--seed", "1", "--quiet"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "stock.csv").write_bytes((bundled("datasets") / "albacore.csv").read_bytes())
    return tmp_path


def test_list_and_help_import_nothing_heavy():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "fishstan", "list"], capture_output=True, text=True, check=True
    )
    assert "yellowfin_dd" in result.stdout and "pella_tomlinson" in result.stdout
    assert not {"numpy", "pandas", "pymc"} & {line.split("|")[-1].strip() for line in result.stderr.splitlines()}


def test_read_fit_repeat_and_report(folder, capsys):
    assert main(["read", "stock.csv", "--last-year", "1980"]) == 0
    assert "1980" in (shown := capsys.readouterr().out) and "34.01" not in shown
    flags = [
        "--prior",
        "r=LogNormal(median=0.3, cv=0.5)",
        "--prior",
        "psi=1",
        "--option",
        "errors=student_t",
        "--catch-unit",
        "kt",
    ]
    assert (
        main(["fit", "schaefer", "--data", "stock.csv", "--out", "fit.nc", "--card", "fit.toml", *flags, *SHORT]) == 0
    )
    first = capsys.readouterr()
    assert "Warning:" in first.err and "NOT CONVERGED" in first.out
    fit = fishstan.load("fit.nc")
    assert fit._assessment.priors["r"] == LogNormal(median=0.3, cv=0.5) and fit.options["errors"] == "student_t"
    assert main(["fit", "fit.toml"]) == 0
    assert capsys.readouterr().out == first.out
    assert main(["report", "fit.nc", "--quiet"]) == 0
    assert "(kt)" in (folder / "fit.html").read_text(encoding="utf-8")


def test_batch(folder, capsys):
    rows = (folder / "stock.csv").read_text().splitlines()
    (folder / "many.csv").write_text(
        "\n".join([f"stock,{rows[0]}", *(f"good,{row}" for row in rows[1:]), "bad,2000,-1,3", "bad,2001,1,3"])
    )
    assert main(["batch", "schaefer", "many.csv", "--out", "runs", "--workers", "1", "--seed", "1", "--quiet"]) == 0
    assert "bad: " in (shown := capsys.readouterr().out) and "1 of 2 stocks converged" in shown


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("fly", "invalid choice"),
        ("fit", "required"),
        ("fit nothing", "yellowfin_dd"),
        ("fit missing.toml", "Cannot read the card"),
        ("fit schaefer", "needs data"),
        ("fit schaefer --data missing.csv", "missing.csv"),
        ("fit schaefer --data stock.csv --out stock.csv", "would be lost"),
        ("fit yellowfin_dd --draws many", "invalid int"),
        ("fit yellowfin_dd --draws -5", "draws must be"),
        ("fit yellowfin_dd --sampler gibbs", "arms"),
        ("fit yellowfin_dd --out nowhere/fit.nc", "does not exist"),
        ("fit yellowfin_dd --prior r", "NAME=VALUE"),
        ("fit yellowfin_dd --prior r=exit(1)", "Give a number or a prior"),
        ("fit yellowfin_dd --prior r=1 --prior r=2", "twice"),
        ("fit yellowfin_dd --option colour=red", "states"),
        ("read", "catch"),
        ("report stock.csv", "not a netCDF file"),
        ("batch schaefer stock.csv", "--out"),
        ("batch schaefer stock.csv --out runs --option table=1", "table"),
    ],
)
def test_bad_input_is_one_line_and_a_failing_status(arguments, words, capsys):
    assert main(arguments.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("fishstan: ") and words in line
